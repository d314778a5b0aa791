//! One range of a [`Table`](super::Table): open addressing with the slots kept in fingerprint order.
//!
//! An item sits at its home slot, or later with no gap between. Homes rise with fingerprints and probing
//! never wraps, so resizing, splitting and merging are each one pass that reads no key.

use std::num::NonZeroU32;

/// The high half of a hash.
pub(super) type Fingerprint = NonZeroU32;

type Slot<T> = Option<(Fingerprint, T)>;

/// A segment has this many slots beyond its last home slot, for the items that are pushed past the
/// end.
const SPARE_SLOTS: usize = 8;
/// A search makes this many probes one by one before it bisects. Only skewed fingerprints need
/// more.
const LINEAR_PROBES: usize = 16;

/// The items whose fingerprints share their first `depth` bits with `first`.
#[derive(Clone, Debug)]
pub(super) struct Segment<T> {
    slots: Vec<Slot<T>>,
    homes: u32,
    len: u32,
    pub first: u32,
    pub depth: u32,
}

impl<T> Segment<T> {
    /// Builds a segment from `len` items in fingerprint order, with room for about half as many
    /// again.
    pub fn new(
        first: u32,
        depth: u32,
        len: usize,
        items: impl Iterator<Item = (Fingerprint, T)>,
    ) -> Self {
        let homes = len + len * 3 / 4 + 4;
        let size = homes + SPARE_SLOTS.min(len);
        let mut slots = Vec::new();
        slots.reserve_exact(size);
        slots.resize_with(size, || None);
        let mut segment = Self { slots, homes: homes as u32, len: len as u32, first, depth };
        let mut free = 0;
        for item in items {
            let at = segment.home(item.0.get()).max(free);
            segment.reach(at);
            segment.slots[at] = Some(item);
            free = at + 1;
        }
        segment
    }

    pub fn len(&self) -> usize {
        self.len as usize
    }

    pub fn slots(&self) -> &[Slot<T>] {
        &self.slots
    }

    /// Returns one past the highest fingerprint of the range.
    pub fn end(&self) -> u64 {
        u64::from(self.first) + (1 << (32 - self.depth))
    }

    pub fn is_crowded(&self) -> bool {
        self.len() * 5 >= self.homes as usize * 4
    }

    pub fn is_sparse(&self) -> bool {
        self.len() * 5 + 8 < self.homes as usize
    }

    #[inline]
    pub fn home(&self, fingerprint: u32) -> usize {
        let within_range = (u64::from(fingerprint) << self.depth) as u32;
        ((u64::from(within_range) * u64::from(self.homes)) >> 32) as usize
    }

    /// Returns the slot from which on all fingerprints are at least `fingerprint`.
    #[inline]
    pub fn seek(&self, fingerprint: u32) -> usize {
        let is_lower =
            |slot: &Slot<T>| slot.as_ref().is_some_and(|(held, _)| held.get() < fingerprint);
        let home = self.home(fingerprint);
        let rest = &self.slots[home..];
        let near = rest.iter().take(LINEAR_PROBES).position(|slot| !is_lower(slot));
        home + near.unwrap_or_else(|| rest.partition_point(is_lower))
    }

    #[inline]
    pub fn position(
        &self,
        fingerprint: Fingerprint,
        mut is_match: impl FnMut(&T) -> bool,
    ) -> Option<usize> {
        let mut at = self.seek(fingerprint.get());
        loop {
            match self.slots.get(at)? {
                Some((held, item)) if *held == fingerprint && is_match(item) => return Some(at),
                Some((held, _)) if *held == fingerprint => at += 1,
                _ => return None,
            }
        }
    }

    #[inline]
    pub fn item_mut(&mut self, at: usize) -> Option<&mut T> {
        self.slots[at].as_mut().map(|(_, item)| item)
    }

    pub fn insert(&mut self, fingerprint: Fingerprint, item: T) -> &mut T {
        let at = self.seek(fingerprint.get());
        let free = at + self.slots[at..].iter().take_while(|slot| slot.is_some()).count();
        self.reach(free);
        if free > at {
            self.slots[at..=free].rotate_right(1);
        }
        self.len += 1;
        &mut self.slots[at].insert((fingerprint, item)).1
    }

    pub fn remove(&mut self, at: usize) -> Option<T> {
        let (_, item) = self.slots[at].take()?;
        self.len -= 1;
        self.close_gap(at, at + 1);
        Some(item)
    }

    /// Drops the items in `start..end` that `keep` rejects.
    pub fn retain(&mut self, start: usize, end: usize, mut keep: impl FnMut(&mut T) -> bool) {
        let mut free = start;
        for at in start..end {
            let Some((fingerprint, item)) = &mut self.slots[at] else { continue };
            let fingerprint = fingerprint.get();
            if keep(item) {
                free = self.home(fingerprint).max(free);
                self.slots.swap(free, at);
                free += 1;
            } else {
                self.slots[at] = None;
                self.len -= 1;
            }
        }
        self.close_gap(free, end);
    }

    /// Empties the segment, which must then be replaced.
    pub fn drain(&mut self) -> impl Iterator<Item = (Fingerprint, T)> + use<T> {
        std::mem::take(&mut self.slots).into_iter().flatten()
    }

    pub fn resize(&mut self) {
        *self = Self::new(self.first, self.depth, self.len(), self.drain());
    }

    /// Keeps the lower half of the range and returns the upper.
    pub fn split(&mut self) -> Self {
        let (depth, len) = (self.depth + 1, self.len());
        let middle = self.first | (1 << (32 - depth));
        let lower_len = self.slots[..self.seek(middle)].iter().flatten().count();
        let mut items = self.drain();
        *self = Self::new(self.first, depth, lower_len, items.by_ref().take(lower_len));
        Self::new(middle, depth, len - lower_len, items)
    }

    /// Moves the items from `next` on towards their homes, given that `free..next` is empty.
    fn close_gap(&mut self, mut free: usize, next: usize) {
        for at in next..self.slots.len() {
            let Some((fingerprint, _)) = &self.slots[at] else { return };
            free = self.home(fingerprint.get()).max(free);
            if free == at {
                return;
            }
            self.slots.swap(free, at);
            free += 1;
        }
    }

    /// Makes sure that slot `at` exists. It is at most one past the end.
    #[inline]
    fn reach(&mut self, at: usize) {
        if at == self.slots.len() {
            let more = SPARE_SLOTS.max(at - self.homes as usize);
            self.slots.reserve_exact(more);
            self.slots.resize_with(at + more, || None);
        }
    }
}
