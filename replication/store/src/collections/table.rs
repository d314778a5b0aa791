//! A hash table that never pauses for long and can be walked while it changes.
//!
//! This is extendible hashing. The high bits of a hash pick a [`Segment`], and segments grow,
//! split, shrink and merge one at a time. Items lie in hash order throughout, so a cursor is just a
//! point in hash space and means the same whatever happens to the table between two calls.

use super::prefetch::prefetch;
use super::segment::{Fingerprint, Segment};

/// A crowded segment with this many items splits.
const SPLIT_LEN: usize = if cfg!(test) { 32 } else { 1536 };
/// Two neighbours with no more items than this between them merge.
const MERGE_LEN: usize = SPLIT_LEN / 4;
const END_OF_FINGERPRINTS: u64 = 1 << 32;

/// Items addressed by a hash that the caller supplies, from a [`Hasher`](super::Hasher).
#[derive(Clone, Debug)]
pub struct Table<T> {
    /// This maps each prefix of `depth` bits to the index of its segment. It is empty until the
    /// first insert.
    directory: Vec<u32>,
    depth: u32,
    segments: Vec<Segment<T>>,
    len: usize,
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self { directory: Vec::new(), depth: 0, segments: Vec::new(), len: 0 }
    }
}

/// Returns whether a scan that returned `cursor`, and is not finished, has passed `hash`.
pub fn is_before(hash: u64, cursor: u64) -> bool {
    u64::from(fingerprint(hash).get()) < cursor
}

#[inline]
fn fingerprint(hash: u64) -> Fingerprint {
    Fingerprint::new((hash >> 32) as u32).unwrap_or(Fingerprint::MIN)
}

impl<T> Table<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn find(&self, hash: u64, is_match: impl FnMut(&T) -> bool) -> Option<&T> {
        let segment = &self.segments[self.segment_of(fingerprint(hash).get())?];
        let at = segment.position(fingerprint(hash), is_match)?;
        segment.slots()[at].as_ref().map(|(_, item)| item)
    }

    #[inline]
    pub fn find_mut(&mut self, hash: u64, is_match: impl FnMut(&T) -> bool) -> Option<&mut T> {
        let index = self.segment_of(fingerprint(hash).get())?;
        let segment = &mut self.segments[index];
        segment.item_mut(segment.position(fingerprint(hash), is_match)?)
    }

    /// Adds an item that the caller knows to be absent.
    pub fn insert(&mut self, hash: u64, item: T) -> &mut T {
        let index = self.make_room(fingerprint(hash).get());
        self.len += 1;
        self.segments[index].insert(fingerprint(hash), item)
    }

    pub fn remove(&mut self, hash: u64, is_match: impl FnMut(&T) -> bool) -> Option<T> {
        let index = self.segment_of(fingerprint(hash).get())?;
        let segment = &mut self.segments[index];
        let item = segment.remove(segment.position(fingerprint(hash), is_match)?);
        self.len -= 1;
        self.release_room(index);
        item
    }

    /// Starts to load the slots where a search for `hash` begins.
    #[inline]
    pub fn prefetch(&self, hash: u64) {
        if let Some(index) = self.segment_of(fingerprint(hash).get()) {
            let segment = &self.segments[index];
            let home = segment.slots().as_ptr().wrapping_add(segment.home(fingerprint(hash).get()));
            prefetch(home);
            prefetch(home.wrapping_byte_add(64));
            if size_of::<T>() > 32 {
                prefetch(home.wrapping_byte_add(128));
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        self.segments.iter().flat_map(|segment| segment.slots().iter().flatten()).map(|(_, it)| it)
    }

    /// Returns any item, each about as likely as another.
    pub fn random(&self, random: &mut fastrand::Rng) -> Option<&T> {
        // Drawing slots of equally wide segments until one is occupied favours none.
        let width = if self.segments.len() > 1 { SPLIT_LEN * 3 } else { 0 };
        while !self.is_empty() {
            let slots = self.segments[random.usize(..self.segments.len())].slots();
            if let Some(Some((_, item))) = slots.get(random.usize(..width.max(slots.len()))) {
                return Some(item);
            }
        }
        None
    }

    /// Visits about `count` items from `cursor` on, and returns the next cursor. A walk starts and
    /// ends at 0, and visits exactly once every item that is present throughout.
    pub fn scan<'a>(&'a self, mut cursor: u64, count: usize, mut visit: impl FnMut(&'a T)) -> u64 {
        let mut budget = count.max(1);
        while let Some(range) = self.next_slots(cursor, &mut budget) {
            let slots = &self.segments[range.segment].slots()[range.start..range.end];
            slots.iter().flatten().for_each(|(_, item)| visit(item));
            cursor = range.next_cursor;
        }
        self.resume_at(cursor)
    }

    /// Works like [`scan`](Self::scan), but may change the items, and drops those that `keep`
    /// rejects.
    pub fn retain(
        &mut self,
        mut cursor: u64,
        count: usize,
        mut keep: impl FnMut(&mut T) -> bool,
    ) -> u64 {
        let mut budget = count.max(1);
        while let Some(range) = self.next_slots(cursor, &mut budget) {
            let segment = &mut self.segments[range.segment];
            let before = segment.len();
            segment.retain(range.start, range.end, &mut keep);
            self.len -= before - segment.len();
            self.release_room(range.segment);
            cursor = range.next_cursor;
        }
        self.resume_at(cursor)
    }

    /// Returns the table's own memory, without what its items point to.
    pub fn heap_bytes(&self) -> usize {
        let slots: usize = self.segments.iter().map(|segment| size_of_val(segment.slots())).sum();
        slots + size_of_val(&self.segments[..]) + size_of_val(&self.directory[..])
    }

    /// Returns the memory of the table and its items, judged by a few of them.
    pub fn estimate_bytes(&self, item_bytes: impl Fn(&T) -> usize) -> usize {
        let sample = self.len.min(64);
        let sampled: usize = self.iter().take(sample).map(item_bytes).sum();
        size_of::<Self>() + self.heap_bytes() + sampled * self.len / sample.max(1)
    }

    #[inline]
    fn segment_of(&self, fingerprint: u32) -> Option<usize> {
        self.directory.get(self.prefix(fingerprint.into())).map(|&index| index as usize)
    }

    #[inline]
    fn prefix(&self, fingerprint: u64) -> usize {
        (fingerprint >> (32 - self.depth)) as usize
    }

    /// Returns the next slots of a walk, within one segment. Items with equal fingerprints stay
    /// together.
    fn next_slots(&self, cursor: u64, budget: &mut usize) -> Option<SlotRange> {
        let from = u32::try_from(cursor).ok().filter(|_| *budget > 0)?;
        let index = self.segment_of(from)?;
        let segment = &self.segments[index];
        let (start, mut last) = (segment.seek(from), None);
        for (end, slot) in segment.slots().iter().enumerate().skip(start) {
            let Some((fingerprint, _)) = slot else { continue };
            if *budget == 0 && last != Some(fingerprint) {
                return Some(SlotRange {
                    segment: index,
                    start,
                    end,
                    next_cursor: fingerprint.get().into(),
                });
            }
            *budget = budget.saturating_sub(1);
            last = Some(fingerprint);
        }
        let end = segment.slots().len();
        Some(SlotRange { segment: index, start, end, next_cursor: segment.end() })
    }

    fn resume_at(&self, cursor: u64) -> u64 {
        if cursor >= END_OF_FINGERPRINTS || self.is_empty() { 0 } else { cursor }
    }

    /// Returns the segment for `fingerprint`, with room for one more item.
    fn make_room(&mut self, fingerprint: u32) -> usize {
        let Some(index) = self.segment_of(fingerprint) else {
            self.segments = vec![Segment::new(0, 0, 0, std::iter::empty())];
            self.directory = vec![0];
            return 0;
        };
        let segment = &mut self.segments[index];
        if !segment.is_crowded() {
            return index;
        }
        // However skewed the hashes are, the directory stays in proportion to the items.
        let may_deepen = self.directory.len() < self.len * 16 && self.depth < 32;
        if segment.len() < SPLIT_LEN || (segment.depth == self.depth && !may_deepen) {
            segment.resize();
            return index;
        }
        let upper = segment.split();
        if upper.depth > self.depth {
            self.directory = self.directory.iter().flat_map(|&index| [index; 2]).collect();
            self.depth += 1;
        }
        let home = if fingerprint < upper.first { index } else { self.segments.len() };
        self.segments.push(upper);
        self.enter(self.segments.len() - 1);
        home
    }

    fn release_room(&mut self, mut index: usize) {
        if self.is_empty() {
            *self = Self::default();
            return;
        }
        while let Some(other) = self.mergeable_neighbour(index) {
            index = self.merge(index.min(other), index.max(other));
        }
        if self.segments[index].is_sparse() {
            self.segments[index].resize();
        }
    }

    fn mergeable_neighbour(&self, index: usize) -> Option<usize> {
        let segment = &self.segments[index];
        if segment.depth == 0 || segment.len() > MERGE_LEN {
            return None;
        }
        let other = self.segment_of(segment.first ^ (1 << (32 - segment.depth)))?;
        let neighbour = &self.segments[other];
        let fits = neighbour.len() + segment.len() <= MERGE_LEN;
        (neighbour.depth == segment.depth && fits).then_some(other)
    }

    /// Returns `kept`, the lower index, which then holds both ranges.
    fn merge(&mut self, kept: usize, removed: usize) -> usize {
        let mut other = self.segments.swap_remove(removed);
        let segment = &mut self.segments[kept];
        if other.first < segment.first {
            std::mem::swap(segment, &mut other);
        }
        let (len, items) = (segment.len() + other.len(), segment.drain().chain(other.drain()));
        *segment = Segment::new(segment.first, segment.depth - 1, len, items);
        self.enter(kept);
        if removed < self.segments.len() {
            self.enter(removed);
        }
        if self.segments.iter().all(|segment| segment.depth < self.depth) {
            self.directory = self.directory.iter().copied().step_by(2).collect();
            self.depth -= 1;
        }
        kept
    }

    /// Points the directory at a segment, for all of its range.
    fn enter(&mut self, index: usize) {
        let segment = &self.segments[index];
        let prefixes = self.prefix(segment.first.into())..self.prefix(segment.end());
        self.directory[prefixes].fill(index as u32);
    }
}

struct SlotRange {
    segment: usize,
    start: usize,
    end: usize,
    next_cursor: u64,
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    /// These masks make hashes uniform, crowded into a narrow range, and often equal in their
    /// fingerprints.
    const SPREADS: [u64; 3] = [u64::MAX, u64::MAX >> 9, 0xfc00_0000_ffff_ffff];

    fn filled(hashes: impl IntoIterator<Item = u64>) -> Table<u64> {
        let mut table = Table::default();
        for hash in hashes {
            table.insert(hash, hash);
        }
        table
    }

    /// Makes a few random changes, mostly inserts or mostly removals. Returns what it removed.
    fn churn(
        table: &mut Table<u64>,
        model: &mut BTreeSet<u64>,
        random: &mut fastrand::Rng,
        (spread, growing): (u64, bool),
    ) -> Vec<u64> {
        let mut removed = Vec::new();
        for _ in 0..20 {
            let hash = random.u64(..) & spread;
            if (random.u8(..10) > 0) == growing {
                assert_eq!(table.find(hash, |&it| it == hash), None);
                table.insert(hash, hash);
                model.insert(hash);
            } else if let Some(&victim) = table.random(random) {
                assert_eq!(table.remove(victim, |&it| it == victim), Some(victim));
                assert!(model.remove(&victim));
                removed.push(victim);
            }
        }
        removed
    }

    #[test]
    fn holds_what_a_set_holds_while_it_grows_and_shrinks() {
        for spread in SPREADS {
            let mut random = fastrand::Rng::with_seed(spread);
            let (mut table, mut model) = (Table::default(), BTreeSet::new());
            for round in 0..300 {
                churn(&mut table, &mut model, &mut random, (spread, round % 150 < 70));
                assert_eq!(table.len(), model.len());
                assert!(model.iter().all(|&hash| table.find(hash, |&it| it == hash).is_some()));
            }
            assert_eq!(table.iter().copied().collect::<BTreeSet<_>>(), model);
            assert!(table.segments.len() <= 1 && table.directory.len() <= 1);
        }
    }

    #[test]
    fn a_scan_visits_lasting_items_once_and_knows_what_it_has_passed() {
        for (spread, growing) in SPREADS.into_iter().flat_map(|it| [(it, true), (it, false)]) {
            let mut random = fastrand::Rng::with_seed(7);
            let mut model: BTreeSet<u64> = (0..1000).map(|_| random.u64(..) & spread).collect();
            let (mut table, mut lasting) = (filled(model.clone()), model.clone());
            let (mut cursor, mut seen) = (0, BTreeSet::new());
            loop {
                cursor = table.scan(cursor, 25, |&hash| assert!(seen.insert(hash)));
                if cursor == 0 {
                    break;
                }
                assert!(lasting.iter().all(|&it| is_before(it, cursor) == seen.contains(&it)));
                for hash in churn(&mut table, &mut model, &mut random, (spread, growing)) {
                    lasting.remove(&hash);
                }
            }
            assert!(lasting.is_subset(&seen));
        }
    }

    #[test]
    fn retain_drops_exactly_the_rejected() {
        for (spread, one_in) in SPREADS.into_iter().flat_map(|it| [(it, 2), (it, 50)]) {
            let mut random = fastrand::Rng::with_seed(3);
            let hashes: Vec<u64> = (0..2000).map(|_| random.u64(..) & spread).collect();
            let mut table = filled(hashes.clone());
            let keep = |hash: &mut u64| hash.is_multiple_of(one_in);
            let mut cursor = table.retain(0, 7, keep);
            while cursor != 0 {
                cursor = table.retain(cursor, 7, keep);
            }
            for &hash in &hashes {
                assert_eq!(table.find(hash, |&it| it == hash).is_some(), hash % one_in == 0);
            }
            assert_eq!(table.iter().count(), table.len());
            assert_eq!(table.retain(0, usize::MAX, |_| false), 0);
            assert_eq!(table.heap_bytes(), 0);
        }
    }

    #[test]
    fn random_is_fair() {
        let mut random = fastrand::Rng::with_seed(1);
        let table = filled((0..200).map(|n| random.u64(..) << 8 | n).collect::<Vec<_>>());
        let mut draws = [0; 200];
        (0..40_000).for_each(|_| draws[*table.random(&mut random).unwrap() as u8 as usize] += 1);
        assert!(draws.iter().all(|count| (130..270).contains(count)), "{draws:?}");
    }
}
