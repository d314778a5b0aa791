//! The unstable writes to one cell that nothing has cancelled.
//!
//! The cell's content is its *base*, which is all that has been folded, with these writes applied
//! in stamp order. The base is never stored. Whatever cancels one write cancels the base too, since
//! every later operation has seen it; then the content is rebuilt from the survivors alone. Only a
//! late edit needs the base back, and gets it by undoing the edits after it.

use causeway_trcb::{Time, Vector};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::lane::Lane;
use super::undo::Undo;
use crate::delta::number::parse_integer;
use crate::encoding::append;
use crate::keyspace::Database;
use crate::{Cell, Change, Delta, Stamp};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Write {
    pub stamp: Stamp,
    /// An encoded [`Change`].
    change: SmallVec<[u8; 16]>,
    undo: Undo,
}

impl Write {
    pub fn new(stamp: Stamp, change: Change) -> Self {
        // With its tag and its length, a content takes six bytes more at most.
        let room = if let Change::Set(content) = change { content.len() + 6 } else { 0 };
        let mut encoded = SmallVec::with_capacity(room);
        append(&mut encoded, &change);
        Self { stamp, change: encoded, undo: Undo::Nothing }
    }

    pub fn change(&self) -> Change<'_> {
        decode(&self.change)
    }

    /// Applies the write on top of `content`. Returns whether it took effect.
    fn apply(&mut self, content: &mut Vec<u8>, existed: bool) -> bool {
        match decode(&self.change) {
            Change::Set(new) => new.clone_into(content),
            Change::Edit(delta) => return self.undo.edit(delta, content, existed),
            Change::Remove | Change::Revoke => return false,
        }
        true
    }

    pub fn is_set(&self) -> bool {
        matches!(self.change(), Change::Set(_))
    }

    fn bytes(&self) -> usize {
        let spilled = if self.change.spilled() { self.change.len() } else { 0 };
        size_of::<Write>() + spilled + self.undo.heap_bytes()
    }
}

/// A write read from a damaged snapshot counts as one without effect.
fn decode(change: &[u8]) -> Change<'_> {
    postcard::from_bytes(change).unwrap_or(Change::Remove)
}

/// How far the content in the keyspace is behind the writes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Staleness {
    /// The base is cancelled.
    Whole,
    /// The writes from this time on must be undone and applied again.
    From(Time),
    #[default]
    Fresh,
}

#[derive(Debug, Default)]
pub(crate) struct CellLog {
    /// One queue per origin, none empty. Cancelling and folding both take from the fronts.
    lanes: SmallVec<[Lane; 1]>,
    staleness: Staleness,
    /// After this time there are only increments that succeeded.
    increments_after: Time,
    largest_increment: u64,
    bytes: usize,
}

impl CellLog {
    pub fn len(&self) -> usize {
        self.lanes.iter().map(|lane| lane.len()).sum()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn is_stale(&self) -> bool {
        self.staleness != Staleness::Fresh
    }

    /// The oldest write of each origin.
    pub fn fronts(&self) -> impl Iterator<Item = Stamp> + '_ {
        self.lanes.iter().filter_map(|lane| Some(lane.first()?.stamp))
    }

    pub fn newest(&self) -> Option<&Write> {
        self.lanes.iter().filter_map(|lane| lane.last()).max_by_key(|write| write.stamp)
    }

    /// In stamp order within each origin.
    pub fn writes(&self) -> impl Iterator<Item = &Write> {
        self.lanes.iter().flat_map(|lane| lane.iter())
    }

    /// In stamp order within each origin.
    pub fn for_each_write(&self, visit: impl FnMut(&Write)) {
        self.writes().for_each(visit);
    }

    /// Drops the base and the writes that `cancels` picks, which must be a prefix of each origin's.
    pub fn cancel(&mut self, mut cancels: impl FnMut(Stamp) -> bool) {
        for lane in &mut self.lanes {
            while let Some(write) = lane.pop_front_if(|write| cancels(write.stamp)) {
                self.bytes -= write.bytes();
            }
        }
        self.lanes.retain(|lane| !lane.is_empty());
        self.staleness = Staleness::Whole;
    }

    /// Adds a write, and applies it at once if that gives what stamp order would. Returns whether
    /// the cell existed.
    pub fn add(
        &mut self,
        stamp: Stamp,
        change: Change,
        db: &mut Database,
        key: &[u8],
        cell: Cell,
    ) -> bool {
        let is_last = self.newest().is_none_or(|newest| newest.stamp < stamp);
        let mut write = Write::new(stamp, change);
        let existed = match change {
            Change::Set(content) if is_last => {
                self.staleness = Staleness::Fresh;
                db.set_cell(key, cell, content)
            }
            Change::Edit(delta)
                if !self.is_stale() && (is_last || self.commutes(&write, delta, db, key, cell)) =>
            {
                db.edit_cell(key, cell, |content, existed| write.undo.edit(delta, content, existed))
            }
            _ => {
                self.staleness = self.staleness.min(Staleness::From(write.stamp.time));
                true
            }
        };
        self.push(write);
        existed
    }

    /// Whether `write` is an increment among increments that cannot overflow in any order.
    fn commutes(&self, write: &Write, delta: Delta, db: &Database, key: &[u8], cell: Cell) -> bool {
        let Delta::Add(by) = delta else { return false };
        let sum = db.get(key).and_then(|entry| parse_integer(&entry.cell(cell)?));
        let swing = u128::from(self.largest_increment) * self.len() as u128;
        let reach =
            |sum: i64| u128::from(sum.unsigned_abs()) + u128::from(by.unsigned_abs()) + swing;
        write.stamp.time > self.increments_after
            && sum.is_some_and(|sum| reach(sum) <= i64::MAX as u128)
    }

    /// Appends a write as it is, applied or not.
    pub fn push(&mut self, write: Write) {
        self.bytes += write.bytes();
        note_order(&write, &mut self.increments_after, &mut self.largest_increment);
        let origin = write.stamp.dot.origin;
        match self.lanes.iter_mut().find(|lane| lane[0].stamp.dot.origin == origin) {
            Some(lane) => lane.push_back(write),
            None => self.lanes.push(Lane::new(write)),
        }
    }

    /// Brings the content in the keyspace up to date.
    pub fn rebuild(&mut self, db: &mut Database, key: &[u8], cell: Cell) {
        let (from, mut keeps_base) = match std::mem::take(&mut self.staleness) {
            Staleness::Fresh => return,
            Staleness::From(time) => (time, true),
            Staleness::Whole => (Time(0), false),
        };
        let mut writes: Vec<&mut Write> = Vec::new();
        for lane in &mut self.lanes {
            let start = lane.partition_point(|write| write.stamp.time < from);
            writes.extend(&mut lane[start..]);
        }
        // The stable sort merges the lanes, which are sorted runs, in linear time.
        writes.sort_by_key(|write| write.stamp);
        if let Some(last_set) = writes.iter().rposition(|write| write.is_set()) {
            writes.drain(..last_set);
            keeps_base = false;
        }
        if self.increments_after >= from {
            self.increments_after = from;
        }
        let mut exists = false;
        db.edit_cell(key, cell, |content, existed| {
            exists = existed;
            for write in writes.iter_mut().rev() {
                self.bytes -= write.undo.heap_bytes();
                let undo = std::mem::take(&mut write.undo);
                if keeps_base {
                    undo.revert(content, &mut exists);
                }
            }
            if !keeps_base {
                Undo::Remove.revert(content, &mut exists);
            }
            for write in writes {
                exists |= write.apply(content, exists);
                self.bytes += write.undo.heap_bytes();
                note_order(write, &mut self.increments_after, &mut self.largest_increment);
            }
            exists
        });
        if !exists {
            db.remove_cell(key, cell);
        }
    }

    /// Forgets stable writes in stamp order, up to the first that is not stable.
    pub fn fold(&mut self, stable: &Vector, budget: &mut usize) {
        while *budget > 0
            && let Some(at) = (0..self.lanes.len()).min_by_key(|&at| self.lanes[at][0].stamp)
            && let Some(write) =
                self.lanes[at].pop_front_if(|write| stable.contains(write.stamp.dot))
        {
            self.bytes -= write.bytes();
            *budget -= 1;
            if self.lanes[at].is_empty() {
                self.lanes.swap_remove(at);
            }
        }
    }
}

fn note_order(write: &Write, increments_after: &mut Time, largest_increment: &mut u64) {
    match write.undo {
        Undo::Subtract(by) => *largest_increment = by.unsigned_abs().max(*largest_increment),
        _ => *increments_after = write.stamp.time.max(*increments_after),
    }
}
