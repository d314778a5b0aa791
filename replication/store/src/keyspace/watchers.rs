//! Lets others follow a database: as a copy of one instant, or change by change. A database that
//! nobody follows pays one test for each write.

use super::changes::Touch;
use super::copy::InstantCopy;
use super::{Changes, CopySink, Database, SlotSet, slot_of};
use crate::{Cell, Delta};

#[derive(Default)]
pub(super) struct Watchers {
    changes: Option<Changes>,
    /// These slots are being copied to another shard.
    slot_changes: Option<(SlotSet, Changes)>,
    copies: Vec<InstantCopy>,
}

impl Database {
    /// Starts to record changes. `db` is the number of this database.
    pub fn record_changes(&mut self, db: u8) {
        self.watchers.get_or_insert_default().changes = Some(Changes::new(db));
    }

    pub fn stop_recording(&mut self) {
        self.with_watchers(|watchers, _| watchers.changes = None);
    }

    /// Returns `None` unless changes are being recorded.
    pub fn changes(&self) -> Option<&Changes> {
        self.watchers.as_ref()?.changes.as_ref()
    }

    /// Records a cell as changed, so that whoever follows the changes hears of it again.
    pub fn restate(&mut self, key: &[u8], cell: Cell) {
        self.note(key, Touch::Cell(cell, None));
    }

    /// Records an edit that has arrived late, and that a [`rebuild`](Self::rebuild) will apply.
    pub fn note_late_edit(&mut self, key: &[u8], cell: Cell, delta: Delta) {
        self.note(key, Touch::Cell(cell, Some(delta)));
    }

    /// Runs a write that makes a cell anew from its edits. If it `only_reorders`, it cancels none.
    pub fn rebuild(&mut self, only_reorders: bool, write: impl FnOnce(&mut Self)) {
        let mark = |database: &mut Self, is_reordering| {
            if let Some(changes) = database.watchers.as_mut().and_then(|it| it.changes.as_mut()) {
                changes.is_reordering = is_reordering;
            }
        };
        mark(self, only_reorders);
        write(self);
        mark(self, false);
    }

    /// Starts a second record of changes, for the keys of some slots.
    pub fn record_slot_changes(&mut self, slots: &SlotSet) {
        self.watchers.get_or_insert_default().slot_changes =
            Some((slots.clone(), Changes::default()));
    }

    /// Returns what has been recorded for the slots, and goes on recording.
    pub fn take_slot_changes(&mut self) -> Option<Changes> {
        Some(std::mem::take(&mut self.watchers.as_mut()?.slot_changes.as_mut()?.1))
    }

    pub fn stop_recording_slots(&mut self) {
        self.with_watchers(|watchers, _| watchers.slot_changes = None);
    }

    /// Starts a copy of this instant, under an `id` of the caller's choice.
    pub fn begin_copy(&mut self, id: u64, db: u8) {
        self.watchers.get_or_insert_default().copies.push(InstantCopy::new(id, db));
    }

    /// Hands out a few keys, expired ones too. Returns false if none were left, and `None` if no
    /// such copy was begun.
    pub fn continue_copy(&mut self, id: u64, sink: CopySink) -> Option<bool> {
        self.with_watchers(|watchers, database| {
            Some(watchers.copies.iter_mut().find(|copy| copy.id == id)?.step(database, sink))
        })?
    }

    pub fn end_copy(&mut self, id: u64) {
        self.with_watchers(|watchers, _| watchers.copies.retain(|copy| copy.id != id));
    }

    /// Empties the database, and returns what it held.
    pub fn flush(&mut self) -> Self {
        self.with_watchers(|watchers, database| {
            watchers.copies.iter_mut().for_each(|copy| copy.preserve_all(database));
            let of_slots = watchers.slot_changes.as_mut().map(|(_, changes)| changes);
            for changes in watchers.changes.iter_mut().chain(of_slots) {
                *changes = Changes { is_flushed: true, ..Changes::new(changes.former_db) };
            }
        });
        let mut old = std::mem::replace(self, Self::with_hasher(self.hasher()));
        self.watchers = old.watchers.take();
        self.slots = old.slot_index().map(|index| Box::new(index.emptied()));
        old
    }

    /// Every write calls this before it changes the key.
    #[inline(always)]
    pub(super) fn note(&mut self, key: &[u8], touch: Touch) {
        if self.watchers.is_some() {
            self.tell_watchers(key, touch);
        }
    }

    #[cold]
    fn tell_watchers(&mut self, key: &[u8], touch: Touch) {
        self.with_watchers(|watchers, database| {
            let (hash, entry) = (database.hash(key), database.get(key));
            watchers.copies.iter_mut().for_each(|copy| copy.preserve(key, hash, entry));
            if let Some(changes) = &mut watchers.changes {
                changes.note(key, entry, touch);
            }
            if let Some((slots, changes)) = &mut watchers.slot_changes
                && slots.contains(slot_of(key))
            {
                changes.note(key, entry, touch);
            }
        });
    }

    fn with_watchers<T>(&mut self, work: impl FnOnce(&mut Watchers, &Self) -> T) -> Option<T> {
        let mut watchers = self.watchers.take()?;
        let result = work(&mut watchers, self);
        let is_in_use = watchers.changes.is_some()
            || watchers.slot_changes.is_some()
            || !watchers.copies.is_empty();
        self.watchers = is_in_use.then_some(watchers);
        Some(result)
    }
}
