//! Consecutive writes of one origin to one cell, packed into a few bytes each.
//!
//! Nothing is summed: a late SET may cut the run at any stamp, and an increment may overflow at its
//! own place. These bytes stay in memory; a snapshot spells the writes out.

use serde::{Deserialize, Serialize};

use super::cell::Write;
use crate::Stamp;
use crate::encoding::append;
use crate::record::Undo;

/// A run is unpacked whole, so it takes no more once it has this many writes or bytes.
const FULL_WRITES: usize = 256;
const FULL_BYTES: usize = 16 << 10;

/// A packed run of writes, which is never empty.
#[derive(Debug)]
pub(super) struct PackedRun {
    first: Write,
    last: Stamp,
    len: usize,
    /// This holds each [`Step`], and how many times in a row it is taken.
    steps: Vec<u8>,
    /// The write after `first` is encoded here.
    place: Place,
}

#[derive(Clone, Copy, Debug, Default)]
struct Place {
    offset: usize,
    /// The step at `offset` has been taken this many times.
    taken: u32,
}

/// How a write differs from the one before it.
#[derive(PartialEq, Serialize, Deserialize)]
struct Step<'a> {
    time: u64,
    seq: u64,
    index: i32,
    #[serde(borrow, with = "serde_bytes")]
    change: Option<&'a [u8]>,
    undo: Option<Undo>,
}

impl PackedRun {
    /// Returns `None` if there are no writes.
    pub fn pack(writes: &[Write]) -> Option<Self> {
        let (first, rest) = writes.split_first()?;
        let (first, last) = (first.clone(), first.stamp);
        let mut run = Self { first, last, len: 1, steps: Vec::new(), place: Place::default() };
        run.extend(rest);
        Some(run)
    }

    pub fn extend(&mut self, writes: &[Write]) {
        let mut before = None;
        let steps = writes.iter().map(|write| {
            let last = std::mem::replace(&mut self.last, write.stamp);
            Step::to(write, last, before.replace(write))
        });
        let mut steps = steps.peekable();
        while let Some(step) = steps.next() {
            let repeats = std::iter::from_fn(|| steps.next_if_eq(&step)).count();
            append(&mut self.steps, &(step, 1 + repeats as u32));
        }
        self.len += writes.len();
        if self.is_full() {
            self.steps.shrink_to_fit();
        }
    }

    pub fn unpack(&self) -> Vec<Write> {
        let (mut writes, mut place) = (Vec::with_capacity(self.len), self.place);
        writes.push(self.first.clone());
        while let Some(next) = writes.last().and_then(|last| place.read(&self.steps, last)) {
            writes.push(next);
        }
        writes
    }

    /// Drops the first write. Returns false instead if it is the only one.
    pub fn drop_first(&mut self) -> bool {
        let Some(next) = self.place.read(&self.steps, &self.first) else { return false };
        (self.first, self.len) = (next, self.len - 1);
        true
    }

    pub fn first(&self) -> &Write {
        &self.first
    }

    pub fn last_stamp(&self) -> Stamp {
        self.last
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_full(&self) -> bool {
        self.len >= FULL_WRITES || self.steps.len() >= FULL_BYTES
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.first.heap_bytes() + self.steps.capacity()
    }
}

impl Place {
    /// Returns the write that follows `before`, or `None` at the end.
    fn read(&mut self, steps: &[u8], before: &Write) -> Option<Write> {
        let ((step, count), rest) =
            postcard::take_from_bytes::<(Step, u32)>(&steps[self.offset..]).ok()?;
        self.taken += 1;
        if self.taken == count {
            *self = Self { offset: steps.len() - rest.len(), taken: 0 };
        }
        Some(step.after(before))
    }
}

impl<'a> Step<'a> {
    /// `before` is the write with the stamp `last`, if that is at hand.
    fn to(write: &'a Write, last: Stamp, before: Option<&Write>) -> Self {
        let Write { stamp, change, undo } = write;
        Self {
            time: stamp.time.0.wrapping_sub(last.time.0),
            seq: stamp.dot.seq.wrapping_sub(last.dot.seq),
            index: stamp.index.wrapping_sub(last.index) as i32,
            change: before.is_none_or(|before| before.change != *change).then_some(change),
            undo: before.is_none_or(|before| before.undo != *undo).then(|| undo.clone()),
        }
    }

    fn after(self, before: &Write) -> Write {
        let mut stamp = before.stamp;
        stamp.time.0 = stamp.time.0.wrapping_add(self.time);
        stamp.dot.seq = stamp.dot.seq.wrapping_add(self.seq);
        stamp.index = stamp.index.wrapping_add_signed(self.index);
        let change = smallvec::SmallVec::from_slice(self.change.unwrap_or(&before.change));
        Write { stamp, change, undo: self.undo.unwrap_or_else(|| before.undo.clone()) }
    }
}
