//! Keeps track of a walk that saves each key of a table once, as it was when the walk began.
//!
//! A cursor passes the table in hash order. A write to a key that the cursor has not reached first
//! saves the key as it was, and the cursor then skips that key.
//!
//! One step of the cursor passes many keys. Once the output is full the rest are *postponed*, so
//! that large keys are copied one at a time.

use hashbrown::HashSet;

use super::is_before;

pub struct Walk {
    /// The cursor is `None` once it has passed the whole table.
    cursor: Option<u64>,
    /// These keys lie ahead of the cursor, but are saved already.
    saved: HashSet<Box<[u8]>>,
    /// These keys lie behind the cursor, but are not saved yet.
    postponed: Vec<Box<[u8]>>,
}

impl Default for Walk {
    fn default() -> Self {
        Self { cursor: Some(0), saved: HashSet::new(), postponed: Vec::new() }
    }
}

impl Walk {
    pub fn cursor(&self) -> Option<u64> {
        self.cursor
    }

    /// Takes the cursor that a scan returned.
    pub fn move_to(&mut self, next: u64) {
        self.cursor = (next != 0).then_some(next);
    }

    /// Returns whether a key that is about to change has yet to be saved. From now on it counts as
    /// saved.
    pub fn claim(&mut self, key: &[u8], hash: u64) -> bool {
        if let Some(at) = self.postponed.iter().position(|it| **it == *key) {
            self.postponed.swap_remove(at);
            return true;
        }
        self.cursor.is_some_and(|cursor| !is_before(hash, cursor))
            && !self.saved.contains(key)
            && self.saved.insert(key.into())
    }

    /// Returns whether a key that the cursor has reached is to be saved now.
    pub fn reach(&mut self, key: &[u8], is_output_full: bool) -> bool {
        let is_unsaved = self.saved.is_empty() || !self.saved.remove(key);
        if is_unsaved && is_output_full {
            self.postponed.push(key.into());
            return false;
        }
        is_unsaved
    }

    /// Returns a postponed key, which the caller must save now.
    pub fn take_postponed(&mut self) -> Option<Box<[u8]>> {
        self.postponed.pop()
    }

    pub fn saved_len(&self) -> usize {
        self.saved.len()
    }

    pub fn postponed_len(&self) -> usize {
        self.postponed.len()
    }
}
