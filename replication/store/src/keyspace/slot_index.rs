//! Finds the keys of a slot, and says what this shard may do with them. Only a member of a cluster
//! keeps this.

use std::ops::RangeInclusive;

use hashbrown::HashTable;

use super::slots::{SLOTS, Slot, SlotSet, slot_of};
use super::{Database, Entry};

/// This key of the system database holds what a shard knows of its cluster.
pub const SHARDS_KEY: &[u8] = b"shards";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SlotUse {
    Served,
    /// The slot is this shard's, but is being handed over and must not change.
    Fenced,
    /// Another shard owns the slot, and is copying it to this one.
    Arriving,
    /// All of the slot has arrived, and its owner is about to hand it over.
    Arrived,
    Foreign,
}

pub struct SlotIndex {
    /// These are the hashes of each slot's keys.
    hashes: Vec<HashTable<u64>>,
    uses: Vec<SlotUse>,
    has_arrivals: bool,
}

impl SlotIndex {
    pub(super) fn new(uses: Vec<SlotUse>) -> Self {
        let has_arrivals = has_arrivals(&uses);
        Self { hashes: vec![HashTable::new(); SLOTS.into()], uses, has_arrivals }
    }

    pub(super) fn emptied(&self) -> Self {
        Self::new(self.uses.clone())
    }

    pub fn uses(&self) -> &[SlotUse] {
        &self.uses
    }

    /// Returns the hashes of a slot's keys, for [`Database::with_hash`].
    pub fn hashes(&self, slot: Slot) -> impl ExactSizeIterator<Item = u64> {
        self.hashes[usize::from(slot)].iter().copied()
    }

    pub(super) fn add(&mut self, key: &[u8], hash: u64) {
        self.hashes[usize::from(slot_of(key))].insert_unique(hash, hash, |&hash| hash);
    }

    pub(super) fn remove(&mut self, key: &[u8], hash: u64) {
        let hashes = &mut self.hashes[usize::from(slot_of(key))];
        if let Ok(entry) = hashes.find_entry(hash, |&held| held == hash) {
            entry.remove();
        }
        if hashes.len() * 8 <= hashes.capacity() {
            hashes.shrink_to(hashes.len() * 2, |&hash| hash);
        }
    }
}

fn has_arrivals(uses: &[SlotUse]) -> bool {
    uses.iter().any(|it| it.is_incoming())
}

impl SlotUse {
    pub fn is_owned(self) -> bool {
        matches!(self, Self::Served | Self::Fenced)
    }

    fn is_incoming(self) -> bool {
        matches!(self, Self::Arriving | Self::Arrived)
    }
}

impl Database {
    /// Says what may be done with slots. Those not named are foreign, and of two words on a slot the
    /// later counts. The first call indexes every key. Returns whether anything has changed.
    pub fn set_slot_uses(&mut self, ranges: &[(RangeInclusive<Slot>, SlotUse)]) -> bool {
        let mut uses = vec![SlotUse::Foreign; SLOTS.into()];
        for (range, slot_use) in ranges {
            uses[usize::from(*range.start())..=usize::from(*range.end())].fill(*slot_use);
        }
        if self.slot_index().is_some_and(|index| index.uses == uses) {
            return false;
        }
        let mut index = self.slots.take().unwrap_or_else(|| {
            let mut index = Box::new(SlotIndex::new(Vec::new()));
            self.iter().for_each(|entry| index.add(entry.key(), self.hash(entry.key())));
            index
        });
        (index.has_arrivals, index.uses) = (has_arrivals(&uses), uses);
        self.slots = Some(index);
        true
    }

    #[inline]
    pub fn slot_index(&self) -> Option<&SlotIndex> {
        self.slots.as_deref()
    }

    /// Outside a cluster, every key is served.
    pub fn use_of(&self, key: &[u8]) -> SlotUse {
        self.slot_index().map_or(SlotUse::Served, |index| index.uses[usize::from(slot_of(key))])
    }

    /// Only its owner may remove a key that is on its way here, since later changes build on it.
    pub fn is_incoming(&self, key: &[u8]) -> bool {
        self.has_incoming_keys() && self.use_of(key).is_incoming()
    }

    pub fn has_incoming_keys(&self) -> bool {
        self.slot_index().is_some_and(|index| index.has_arrivals)
    }

    /// Returns those of the slots that hold keys.
    pub fn occupied(&self, slots: &SlotSet) -> Vec<Slot> {
        let has_keys = |&slot: &Slot| self.slot_index().is_some_and(|it| it.hashes(slot).len() > 0);
        slots.iter().filter(has_keys).collect()
    }

    /// Returns at most `count` keys of those `slots` that have this use.
    pub fn keys_with_use(&self, slots: &SlotSet, slot_use: SlotUse, count: usize) -> Vec<Vec<u8>> {
        let has_use = |&slot: &Slot| {
            self.slot_index().is_some_and(|it| it.uses[usize::from(slot)] == slot_use)
        };
        let entries = slots.iter().filter(has_use).flat_map(|slot| self.keys_in_slot(slot));
        entries.take(count).map(|entry| entry.key().to_vec()).collect()
    }

    /// Returns nothing outside a cluster. Expired keys are included.
    pub fn keys_in_slot(&self, slot: Slot) -> impl Iterator<Item = &Entry> {
        let hashes = self.slot_index().into_iter().flat_map(move |index| index.hashes(slot));
        hashes.filter_map(|hash| self.with_hash(hash))
    }
}
