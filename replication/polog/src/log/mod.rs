//! The POLog: for each key, what is needed to merge operations that are not yet causally stable.
//!
//! It sits beside the keyspace and keeps that equal to the meaning of all operations delivered.
//! [`Polog::apply`] is the first phase of compaction: it drops what an operation cancels.
//! [`Polog::sweep`] is the second: it drops what has become stable, and never touches the keyspace,
//! so it cannot change a read. No long queue of operations is kept, so a key that is overwritten a
//! million times while a member is away still costs one entry.

mod arrival;
mod cell;
mod cells;
mod field_witnesses;
mod key;
mod lane;
mod pushes;
mod size;
mod slot;
#[cfg(test)]
mod tests;
mod trail;
mod undo;
mod unstable;
mod witnesses;

use causeway_trcb::Vector;

pub(crate) use arrival::Arrival;
pub(crate) use cell::Write;
pub(crate) use cells::CellId;
pub(crate) use field_witnesses::Witnessed;
pub(crate) use key::{Header, KeyLog};
pub(crate) use pushes::Push;
pub(crate) use size::Size;
pub(crate) use slot::{Slot, State};
pub(crate) use trail::Trail;
pub(crate) use witnesses::Witnesses;

use crate::conflict::Cause;
use crate::keyspace::{Database, Hasher, Table};
use crate::{Action, Garbage, Reach, Stamp};

/// The POLog of one database.
pub(crate) struct Polog {
    hasher: Hasher,
    slots: Table<Slot>,
    /// The latest flush, until it is stable.
    pub flushed: Option<Stamp>,
    /// Keys that await [`settle`](Self::settle).
    stale: Vec<Vec<u8>>,
    size: Size,
}

impl Polog {
    pub fn new(hasher: Hasher) -> Self {
        Self {
            hasher,
            slots: Table::default(),
            flushed: None,
            stale: vec![],
            size: Size::default(),
        }
    }

    pub fn size(&self) -> Size {
        self.size + Size { entries: self.flushed.iter().len(), bytes: 0 }
    }

    pub fn hasher(&self) -> Hasher {
        self.hasher
    }

    pub fn hash(&self, key: &[u8]) -> u64 {
        self.hasher.hash(key)
    }

    pub fn slots(&self) -> &Table<Slot> {
        &self.slots
    }

    pub fn get(&self, key: &[u8]) -> Option<&Slot> {
        self.slots.find(self.hash(key), |slot| *slot.key == *key)
    }

    /// Starts to load the log of a cell, if the key with this hash has many.
    #[inline]
    pub fn prefetch_cell(&self, hash: u64, name: &[u8]) {
        if let Some(Slot { state: State::Merging(log), .. }) = self.slots.find(hash, |_| true) {
            log.cells.prefetch(name);
        }
    }

    /// Returns whether the cell written existed.
    pub fn apply(&mut self, action: Action, op: &mut Arrival) -> bool {
        if let Some(flush) = self.flushed
            && op.stamp < flush
            && !slot::revokes(action)
        {
            if action.adds() {
                op.note_race(flush, Cause::Replaced);
            }
            return false;
        }
        let (key, hash) = (op.key, self.hash(op.key));
        let (slot, existed, was_stale) = match self.slots.find_mut(hash, |slot| *slot.key == *key) {
            Some(slot) => {
                self.size -= slot.size();
                let was_stale = slot.is_stale();
                let existed = slot.apply(action, op);
                (slot, existed, was_stale)
            }
            None if action == Action::Delete(Reach::Seen) && op.db.get(key).is_none() => {
                return false;
            }
            None => {
                let (slot, existed) = Slot::first(action, op);
                (self.slots.insert(hash, slot), existed, false)
            }
        };
        // Whoever has not seen the flush may still see a value here, and add to it under a deadline
        // that only this log remembers. So the log must last until the flush is stable.
        if let (Some(flush), State::Merging(log)) = (self.flushed, &mut slot.state)
            && !op.tag.has_seen(flush.dot)
        {
            log.header.unstable.note(flush.dot);
        }
        self.size += slot.size();
        if slot.is_stale() && !was_stale {
            self.stale.push(key.to_vec());
        }
        existed
    }

    /// Cuts every key at the operation's stamp. `op.db` is a new database, and the keys that have
    /// later writes move into it from `old`. `lost` hears of conflicts.
    pub fn flush(&mut self, old: &mut Database, op: Arrival, mut lost: impl FnMut(&Arrival)) {
        self.flushed = Some(op.stamp);
        self.stale.clear();
        self.size = Size::default();
        let Arrival { stamp, tag, db, garbage, .. } = op;
        self.slots.retain(0, usize::MAX, |slot| {
            let key = slot.key.clone();
            if let Some(entry) = old.remove(&key) {
                db.insert(entry);
            }
            let mut op = Arrival { stamp, tag, key: &key, db, garbage, loss: None };
            slot.apply(Action::Delete(Reach::Earlier), &mut op);
            lost(&op);
            let kept = !matches!(slot.state, State::Replaced(cut) if cut == stamp);
            if kept {
                self.size += slot.size();
                self.stale.extend(slot.is_stale().then(|| key.to_vec()));
            }
            kept
        });
    }

    pub fn is_settled(&self) -> bool {
        self.stale.is_empty()
    }

    /// Rebuilds the cells that late operations have left stale. Doing this once after many
    /// deliveries keeps the healing of a hot key linear.
    pub fn settle(&mut self, db: &mut Database) {
        while let Some(key) = self.stale.pop() {
            self.change(&key, |log| log.settle(db, &key));
        }
    }

    /// Runs `change` on the key's log, if it has one.
    pub fn change(&mut self, key: &[u8], change: impl FnOnce(&mut KeyLog)) -> Option<()> {
        let slot = self.slots.find_mut(self.hash(key), |slot| *slot.key == *key)?;
        let State::Merging(log) = &mut slot.state else { return None };
        self.size -= log.size();
        change(log);
        self.size += log.size();
        Some(())
    }

    /// Adds a slot from a snapshot, unless the key has one.
    pub fn restore(&mut self, slot: Slot) -> Option<()> {
        self.get(&slot.key).is_none().then(|| {
            self.size += slot.size();
            self.slots.insert(self.hash(&slot.key), slot);
        })
    }

    /// Folds what is stable in the keys from `cursor` on, until `budget` is spent. Returns the next
    /// cursor, or `None` at the end.
    pub fn sweep(
        &mut self,
        cursor: u64,
        stable: &Vector,
        budget: &mut usize,
        garbage: &mut Garbage,
    ) -> Option<u64> {
        self.flushed.take_if(|flush| stable.contains(flush.dot));
        let mut visited = 0;
        let next = self.slots.retain(cursor, *budget, |slot| {
            visited += 1;
            self.size -= slot.size();
            let done = match &mut slot.state {
                State::Replaced(cut) => stable.contains(cut.dot),
                State::Trail(trail) => stable.contains(trail.last),
                State::Merging(log) => log.fold(stable, budget),
            };
            if !done {
                self.size += slot.size();
            } else if let State::Merging(_) = slot.state {
                let old = std::mem::replace(&mut slot.state, State::Replaced(Stamp::default()));
                garbage.discard(old.size().entries, old);
            }
            !done
        });
        // A key that used up the budget may have more to fold.
        if *budget == 0 {
            return Some(cursor);
        }
        *budget = budget.saturating_sub(visited);
        (next != 0).then_some(next)
    }
}
