//! One origin's writes to a cell, oldest first: a queue that holds a single write in place.

use std::ops::{Deref, DerefMut};

use smallvec::SmallVec;

use super::cell::Write;

#[derive(Debug)]
pub(super) struct Lane {
    writes: SmallVec<[Write; 1]>,
    /// How many at the front have been taken. They are cleared away once they are half of all.
    taken: usize,
}

impl Lane {
    pub fn new(first: Write) -> Self {
        Self { writes: SmallVec::from_buf([first]), taken: 0 }
    }

    pub fn push_back(&mut self, write: Write) {
        self.writes.push(write);
    }

    pub fn pop_front_if(&mut self, goes: impl FnOnce(&Write) -> bool) -> Option<Write> {
        let write = std::mem::take(self.first_mut().filter(|write| goes(write))?);
        self.taken += 1;
        if !self.is_empty() && self.taken >= self.len() {
            self.writes.drain(..std::mem::take(&mut self.taken));
        }
        Some(write)
    }
}

impl Deref for Lane {
    type Target = [Write];

    fn deref(&self) -> &[Write] {
        &self.writes[self.taken..]
    }
}

impl DerefMut for Lane {
    fn deref_mut(&mut self) -> &mut [Write] {
        &mut self.writes[self.taken..]
    }
}
