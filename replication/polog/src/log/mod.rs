//! The POLog: for each key, what is needed to merge the operations that are not yet stable.
//!
//! Members apply concurrent operations in different orders, and must still reach the same data. An
//! operation is *stable* once nothing concurrent with it can arrive. Until then the log keeps
//! enough of it to place a later arrival correctly. To *fold* a write is to forget it once it is
//! stable.
//!
//! A key is in one of four states. It has no [`Slot`] if all is stable. It is `Replaced` if one Put
//! or Delete cancelled all else, `SingleOrigin` if one origin made all its unstable operations, and
//! otherwise `Merging`, with a full [`KeyLog`]. A key is *stale* while a late edit waits to be
//! applied in stamp order.
//!
//! Invariants:
//! - Operations arrive in causal order.
//! - Except for stale keys, the keyspace equals the meaning of all operations delivered.
//! - [`Polog::apply`] drops at once what an operation cancels. So a key that is overwritten a
//!   million times while a member is away still costs one entry.
//! - [`Polog::sweep`] drops what is stable, and never touches the keyspace, so it cannot change a
//!   read.

mod cell;
mod cells;
mod deferred;
mod field_deadlines;
mod fronts;
mod header;
mod incoming;
mod key;
mod nodes;
mod pushes;
mod rebuild;
mod run;
mod seen_deadlines;
mod single_origin;
mod size;
mod slot;
#[cfg(test)]
mod tests;
mod undo;
mod unstable;
mod write_queue;

use causeway_trcb::Vector;

pub(crate) use cell::Write;
pub(crate) use deferred::DeferredMerges;
pub(crate) use field_deadlines::FieldSeenDeadlines;
pub(crate) use header::Header;
pub(crate) use incoming::Incoming;
pub(crate) use key::KeyLog;
pub(crate) use pushes::Push;
pub(crate) use seen_deadlines::SeenDeadlines;
pub(crate) use single_origin::SingleOriginLog;
pub(crate) use size::Size;
pub(crate) use slot::{Slot, State};

use causeway_store::Garbage;
use causeway_store::collections::{Hasher, Table};
use causeway_store::keyspace::Database;

use crate::conflict::Cause;
use crate::{Action, Reach, Stamp};

/// A rebuild that takes no more effort than this is done at once, whatever is left of the budget.
const SMALL_EFFORT: usize = 8;

/// The POLog of one database.
pub(crate) struct Polog {
    hasher: Hasher,
    slots: Table<Slot>,
    /// This is the latest flush, until it is stable.
    pub flushed: Option<Stamp>,
    /// These keys have become stale, and are listed until they are settled or [`DeferredMerges`]
    /// takes them.
    stale: Vec<Vec<u8>>,
    /// A write has reached a stale key since [`DeferredMerges`] last looked.
    has_late_edits: bool,
    size: Size,
}

impl Polog {
    pub fn new(hasher: Hasher) -> Self {
        Self {
            hasher,
            slots: Table::default(),
            flushed: None,
            stale: vec![],
            has_late_edits: false,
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

    /// Compares no key, as that would wait for the memory that is to be prefetched.
    #[inline]
    pub fn likely_key_log(&self, hash: u64) -> Option<&KeyLog> {
        match &self.slots.find(hash, |_| true)?.state {
            State::Merging(log) => Some(log),
            State::Replaced(_) | State::SingleOrigin(_) => None,
        }
    }

    /// Returns whether the cell written existed.
    pub fn apply(&mut self, action: Action, op: &mut Incoming) -> bool {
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
        self.has_late_edits |= was_stale;
        if slot.is_stale() && !was_stale {
            self.stale.push(key.to_vec());
        }
        existed
    }

    /// Cuts every key at the operation's stamp. `op.db` is a new database, and the keys that have
    /// later writes move into it from `old`. `lost` is called with each key's conflict.
    pub fn flush(&mut self, old: &mut Database, op: Incoming, mut lost: impl FnMut(&Incoming)) {
        self.flushed = Some(op.stamp);
        self.stale.clear();
        self.size = Size::default();
        let Incoming { stamp, tag, db, garbage, .. } = op;
        self.slots.retain(0, usize::MAX, |slot| {
            let key = slot.key.clone();
            if let Some(entry) = old.remove(&key) {
                db.insert(entry);
            }
            let mut op = Incoming { stamp, tag, key: &key, db, garbage, loss: None };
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

    pub fn has_new_stale_keys(&self) -> bool {
        !self.stale.is_empty()
    }

    /// Rebuilds the keys that have become stale.
    pub fn settle(&mut self, db: &mut Database) {
        while let Some(key) = self.stale.pop() {
            self.settle_key(db, &key);
        }
    }

    pub fn settle_key(&mut self, db: &mut Database, key: &[u8]) {
        self.change(key, |log| log.settle(db, key));
    }

    /// Rebuilds the key's stale cells that fit into `budget`. Returns the effort of any others.
    fn settle_if_cheap(
        &mut self,
        db: &mut Database,
        key: &[u8],
        budget: &mut usize,
    ) -> Option<usize> {
        let mut left = None;
        self.change(key, |log| {
            log.stale.retain(|id| {
                log.cells.update(id.cell(), |cell| {
                    let effort = cell.rebuild_effort(db, key, id.cell());
                    if effort <= SMALL_EFFORT.max(*budget) {
                        *budget = budget.saturating_sub(effort);
                        cell.rebuild(db, key, id.cell());
                    } else {
                        *left.get_or_insert(0) += effort;
                    }
                    cell.is_stale()
                })
            });
            after_rebuilds(log, db, key);
        });
        left
    }

    /// Rebuilds the key's stale cells until `budget` is spent. Returns whether none is left.
    fn settle_slice(&mut self, db: &mut Database, key: &[u8], budget: &mut usize) -> bool {
        let mut is_done = true;
        self.change(key, |log| {
            while let Some(id) = log.stale.last().filter(|_| *budget > 0) {
                let is_fresh = log.cells.update(id.cell(), |cell| {
                    cell.rebuild_slice(db, key, id.cell(), budget);
                    !cell.is_stale()
                });
                log.stale.pop_if(|_| is_fresh);
            }
            after_rebuilds(log, db, key);
            is_done = !log.is_stale();
        });
        is_done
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
                State::SingleOrigin(single) => stable.contains(single.last),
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

/// Does what follows a rebuild, such as giving a key that came back its deadline, and leaves the
/// cells that are still stale for later.
fn after_rebuilds(log: &mut KeyLog, db: &mut Database, key: &[u8]) {
    let stale = std::mem::take(&mut log.stale);
    log.settle(db, key);
    if !stale.is_empty() {
        log.stale = stale;
    }
}
