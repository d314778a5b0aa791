//! The keys of one database.

use std::ops::Range;

use smallvec::SmallVec;

use super::changes::Touch;
use super::deadlines::{Deadlines, Due};
use super::record::Body;
use super::watchers::Watchers;
use super::{Entry, Expiry, SlotIndex, Usage};
use crate::collections::{Hasher, Table};
use crate::value::{DataType, Stored};
use crate::{Cell, Delta};

/// A larger buffer is not kept from one edit to the next.
const MAX_SCRATCH: usize = 4096;
/// A scan prefetches this many entries before it visits the first.
const SCAN_AHEAD: usize = 32;
/// This many random keys are tried before one with a deadline is taken from the index, which is
/// less fair.
const EXPIRING_DRAWS: usize = 16;

/// The keys of one database. Expired keys stay until an operation reclaims (deletes) them, so
/// callers check [`Entry::is_live`].
#[derive(Default)]
pub struct Database {
    entries: Table<Entry>,
    hasher: Hasher,
    deadlines: Deadlines,
    usage: Usage,
    scratch: Vec<u8>,
    pub(super) watchers: Option<Box<Watchers>>,
    pub(super) slots: Option<Box<SlotIndex>>,
}

impl Database {
    /// `seed` keys the hash function.
    pub fn new(seed: [u64; 4]) -> Self {
        Self::with_hasher(Hasher::new(seed))
    }

    pub fn with_hasher(hasher: Hasher) -> Self {
        Self { hasher, ..Self::default() }
    }

    #[inline]
    pub fn hasher(&self) -> Hasher {
        self.hasher
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Returns the hash of a key, which is the same in all databases with one seed.
    #[inline]
    pub fn hash(&self, key: &[u8]) -> u64 {
        self.hasher.hash(key)
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<&Entry> {
        self.entries.find(self.hash(key), |entry| entry.key() == key)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter()
    }

    /// See [`Table::scan`].
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(&'a Entry)) -> u64 {
        let mut loading = SmallVec::<[&Entry; SCAN_AHEAD]>::new();
        let next = self.entries.scan(cursor, count, |entry| {
            entry.0.prefetch();
            loading.push(entry);
            if loading.len() == SCAN_AHEAD {
                loading.drain(..).for_each(&mut visit);
            }
        });
        loading.into_iter().for_each(visit);
        next
    }

    pub fn random(&self, random: &mut fastrand::Rng) -> Option<&Entry> {
        self.entries.random(random)
    }

    /// Takes the first step of prefetching a batch of keys, by their [`hash`](Self::hash).
    #[inline]
    pub fn prefetch_slot(&self, hash: u64) {
        self.entries.prefetch(hash);
    }

    /// Takes the second step of prefetching, once the first has been taken for the whole batch.
    #[inline]
    pub fn prefetch_entry(&self, hash: u64) {
        if let Some(entry) = self.entries.find(hash, |_| true) {
            entry.0.prefetch();
        }
    }

    /// Takes the third step of prefetching, for a field or member of a large collection.
    #[inline]
    pub fn prefetch_element(&self, hash: u64, element: &[u8]) {
        if let Some(Body::Value(stored)) = self.entries.find(hash, |_| true).map(|it| it.0.body()) {
            stored.prefetch(element);
        }
    }

    #[inline]
    pub fn usage(&self) -> &Usage {
        &self.usage
    }

    /// Returns the memory of the table itself, without its entries.
    pub fn overhead_bytes(&self) -> usize {
        self.entries.heap_bytes()
    }
}

/// These methods read the deadlines.
impl Database {
    /// Counts the keys that clients see. This takes time in proportion to the hashes not yet
    /// reclaimed.
    pub fn live_len(&self, now_ms: u64) -> usize {
        let expired = self.deadlines.keys.count_before(now_ms);
        let emptied = self.with_fields_due(now_ms).filter(|hash| {
            hash.deadline_ms().is_none_or(|deadline| now_ms <= deadline) && !hash.is_live(now_ms)
        });
        self.len() - expired - emptied.count()
    }

    /// Returns how many keys have a deadline.
    #[inline]
    pub fn expiring_len(&self) -> usize {
        self.deadlines.keys.len()
    }

    /// Returns how many keys have a deadline in this span of milliseconds.
    pub fn expiring_between(&self, span: Range<u64>) -> usize {
        let (keys, span) = (&self.deadlines.keys, (span.start, 0)..(span.end.max(span.start), 0));
        keys.announced.range(span.clone()).count() + keys.pending.range(span).count()
    }

    /// Returns how many hashes have a field with a deadline.
    #[inline]
    pub fn expiring_hashes_len(&self) -> usize {
        self.deadlines.fields.len()
    }

    pub fn mean_ttl_ms(&self, now_ms: u64) -> u64 {
        self.deadlines.mean_key_ms().saturating_sub(now_ms)
    }

    /// Returns the keys that have a deadline, soonest first.
    pub fn by_deadline(&self) -> impl Iterator<Item = &Entry> {
        self.deadlines.keys.iter().filter_map(|&(_, hash)| self.with_hash(hash))
    }

    /// Returns the hashes with a field that was due before `time_ms`, and the keys whose cells show
    /// nothing.
    pub fn with_fields_due(&self, time_ms: u64) -> impl Iterator<Item = &Entry> {
        self.deadlines.fields.range(..(time_ms, 0)).filter_map(|&(_, hash)| self.with_hash(hash))
    }

    /// Returns any key that has a deadline.
    pub fn random_expiring(&self, random: &mut fastrand::Rng) -> Option<&Entry> {
        let index = &self.deadlines.keys;
        let (first, last) = (index.first()?, index.last()?);
        let mut draws = (0..EXPIRING_DRAWS).filter_map(|_| self.random(random));
        draws.find(|entry| entry.deadline_ms().is_some()).or_else(|| {
            let from = (random.u64(first.0..=last.0), random.u64(..));
            self.with_hash(index.pending.range(from..).next().unwrap_or(first).1)
        })
    }

    /// Finds a key by its [`hash`](Self::hash).
    pub fn with_hash(&self, hash: u64) -> Option<&Entry> {
        self.entries.find(hash, |entry| self.hash(entry.key()) == hash)
    }
}

/// These methods track which expiries this member has announced to its clients. They change no
/// data.
impl Database {
    #[inline]
    pub fn has_to_announce(&self, time_ms: u64) -> bool {
        let Deadlines { keys, pending_fields, .. } = &self.deadlines;
        keys.pending.len() + pending_fields.len() > 0
            && self.deadlines.next_pending(time_ms).is_some()
    }

    /// Returns the key with the oldest expiry that is not announced.
    pub fn next_to_announce(&self, time_ms: u64) -> Option<&[u8]> {
        self.with_hash(self.deadlines.next_pending(time_ms)?).map(Entry::key)
    }

    /// Marks and returns what had expired of a key at `time_ms`. Of a hash's fields it takes the
    /// one named and the oldest `limit`.
    pub fn announce(
        &mut self,
        key: &[u8],
        time_ms: u64,
        field: Option<&[u8]>,
        limit: usize,
    ) -> Expiry {
        let (hash, mut expiry) = (self.hash(key), Expiry::default());
        let Some(entry) = self.entries.find_mut(hash, |entry| entry.key() == key) else {
            return expiry;
        };
        let key_ms = entry.deadline_ms().filter(|&deadline_ms| deadline_ms < time_ms);
        let (before, end_ms) = (Due::of(entry), key_ms.unwrap_or(time_ms));
        let mut has_fields_left = false;
        if let Body::Value(Stored::Hash(fields)) = entry.0.body_mut() {
            // A field that was to outlive its key went with the key, and has no event of its own.
            fields.announce(time_ms, field, limit, |deadline_ms| {
                if deadline_ms < end_ms {
                    expiry.fields += 1;
                    expiry.deadline_ms = expiry.deadline_ms.max(deadline_ms);
                }
            });
            has_fields_left = fields.first_pending_ms().is_some_and(|due_ms| due_ms < end_ms);
            self.deadlines.update(hash, before, Due::of(entry));
        }
        if has_fields_left {
            return expiry;
        }
        expiry.is_emptied = expiry.fields > 0 && !entry.is_live(end_ms);
        if key_ms.is_some()
            && self.deadlines.keys.announce(&(end_ms, hash))
            && entry.is_live(end_ms)
        {
            (expiry.is_whole, expiry.deadline_ms) = (true, end_ms);
        }
        expiry
    }

    /// Marks deadlines from `now_ms` on as not announced. A key that shows again, as when the clock
    /// is set back, will then expire again.
    pub fn reopen_deadlines(&mut self, now_ms: u64) {
        let keys = &mut self.deadlines.keys;
        while keys.announced.last().is_some_and(|&(deadline_ms, _)| deadline_ms >= now_ms) {
            keys.pending.extend(keys.announced.pop_last());
        }
    }
}

/// These methods change data. Only the application of an operation may call them, or members
/// diverge.
impl Database {
    /// Replaces the key with a string. Returns the old entry unless its memory was reused.
    pub fn put(&mut self, key: &[u8], text: &[u8], deadline_ms: Option<u64>) -> Option<Entry> {
        self.note(key, Touch::Whole);
        let hash = self.hash(key);
        let Some(entry) = self.entries.find_mut(hash, |entry| entry.key() == key) else {
            self.add(hash, Entry::string(key, text, deadline_ms));
            return None;
        };
        let before = Due::of(entry);
        let old = if entry.overwrite(text) {
            entry.0.set_deadline(deadline_ms);
            None
        } else {
            Some(entry.replace_with(Entry::string(key, text, deadline_ms)))
        };
        self.deadlines.update(hash, before, Due::of(entry));
        self.usage.touch(entry);
        old
    }

    pub fn insert(&mut self, entry: Entry) -> Option<Entry> {
        let old = self.remove(entry.key());
        self.add(self.hash(entry.key()), entry);
        old
    }

    pub fn remove(&mut self, key: &[u8]) -> Option<Entry> {
        self.note(key, Touch::Whole);
        let hash = self.hash(key);
        let entry = self.entries.remove(hash, |entry| entry.key() == key)?;
        self.deadlines.update(hash, Due::of(&entry), Due::default());
        if let Some(slots) = &mut self.slots {
            slots.remove(key, hash);
        }
        Some(entry)
    }

    /// Sets the key's deadline, unless the key is absent.
    #[inline]
    pub fn set_deadline(&mut self, key: &[u8], deadline_ms: Option<u64>) {
        self.note(key, Touch::Deadline);
        self.change(self.hash(key), key, |entry| entry.0.set_deadline(deadline_ms));
    }

    /// Sets a cell, and creates the key if it is absent. A key of another kind is left alone.
    /// Returns whether the cell existed.
    pub fn set_cell(&mut self, key: &[u8], cell: Cell, content: &[u8]) -> bool {
        self.note(key, Touch::Cell(cell, None));
        let hash = self.hash(key);
        self.change(hash, key, |entry| entry.set_cell(cell, content)).unwrap_or_else(|| {
            self.create(hash, key, cell, content);
            false
        })
    }

    /// Removes a cell, and the key too if that was its last. Returns whether the cell existed.
    pub fn remove_cell(&mut self, key: &[u8], cell: Cell) -> bool {
        self.note(key, Touch::Cell(cell, None));
        let remove = |entry: &mut Entry| (entry.remove_cell(cell), entry.cell_count() == 0);
        let (existed, emptied) = self.change(self.hash(key), key, remove).unwrap_or_default();
        if emptied {
            self.remove(key);
        }
        existed
    }

    /// Lets `edit` change the cell's content, in place if that may be long. It is told whether
    /// the cell existed, and returns whether it changed anything. If all that it does is to apply one
    /// delta, `delta` names it. Returns whether the cell existed.
    pub fn edit_cell(
        &mut self,
        key: &[u8],
        cell: Cell,
        delta: Option<Delta>,
        edit: impl FnOnce(&mut Vec<u8>, bool) -> bool,
    ) -> bool {
        self.note(key, Touch::Cell(cell, delta));
        let (hash, mut content) = (self.hash(key), std::mem::take(&mut self.scratch));
        let mut unused_edit = Some(edit);
        let existed = self.change(hash, key, |entry| {
            unused_edit.take().is_some_and(|edit| edit_entry(entry, cell, &mut content, edit))
        });
        if unused_edit.is_some_and(|edit| edit(&mut content, false)) {
            self.create(hash, key, cell, &content);
        }
        if content.capacity() <= MAX_SCRATCH {
            content.clear();
            self.scratch = content;
        }
        existed.unwrap_or(false)
    }

    /// Runs `change` on an entry, and updates its deadlines and use. Returns `None` if the key is
    /// absent.
    #[inline]
    fn change<R>(
        &mut self,
        hash: u64,
        key: &[u8],
        change: impl FnOnce(&mut Entry) -> R,
    ) -> Option<R> {
        let entry = self.entries.find_mut(hash, |entry| entry.key() == key)?;
        let before = Due::of(entry);
        let result = change(entry);
        self.deadlines.update(hash, before, Due::of(entry));
        self.usage.touch(entry);
        Some(result)
    }

    fn create(&mut self, hash: u64, key: &[u8], cell: Cell, content: &[u8]) {
        if cell == Cell::TEXT {
            return self.add(hash, Entry::string(key, content, None));
        }
        let mut entry = Entry::without_cells(key, cell.space.kind(), self.hasher);
        entry.set_cell(cell, content);
        if entry.cell_count() > 0 {
            self.add(hash, entry);
        }
    }

    #[inline]
    fn add(&mut self, hash: u64, entry: Entry) {
        self.deadlines.update(hash, Due::default(), Due::of(&entry));
        self.usage.record_new(&entry);
        if let Some(slots) = &mut self.slots {
            slots.add(entry.key(), hash);
        }
        self.entries.insert(hash, entry);
    }
}

/// Edits a cell by way of `scratch`, which must be empty. Returns whether the cell existed.
fn edit_entry(
    entry: &mut Entry,
    cell: Cell,
    scratch: &mut Vec<u8>,
    edit: impl FnOnce(&mut Vec<u8>, bool) -> bool,
) -> bool {
    if let Some(content) = entry.content_mut(cell) {
        edit(content, true);
        return true;
    }
    let existed = entry.cell(cell).map(|content| scratch.extend_from_slice(&content)).is_some();
    if edit(scratch, existed) {
        entry.set_cell(cell, scratch);
    }
    existed
}
