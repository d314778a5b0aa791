//! The bytes of one leaf.

use std::ops::Range;

use smallvec::{Array, SmallVec};

/// Bounds the room to spare behind very long records.
const MAX_SPARE: usize = 1 << 14;

/// Records of any length, back to back, in an allocation that fits them closely.
#[derive(Clone, Debug, Default)]
pub struct Records {
    buffer: Box<[u8]>,
    spare: u16,
    pub count: u32,
    /// Its unused bit patterns let the enums around a leaf go without tags of their own.
    _niche: bool,
}

impl Records {
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[..self.buffer.len() - usize::from(self.spare)]
    }

    pub fn capacity(&self) -> usize {
        self.buffer.len()
    }

    /// Replaces the bytes in `old` with `parts`, joined.
    pub fn splice(&mut self, old: Range<usize>, parts: &[&[u8]]) {
        let added: usize = parts.iter().map(|part| part.len()).sum();
        let before = self.bytes().len();
        let after = before - old.len() + added;
        if after > self.capacity() {
            self.reallocate(after);
        }
        if added != old.len() {
            self.buffer.copy_within(old.end..before, old.start + added);
        }
        let mut at = old.start;
        for part in parts {
            self.buffer[at..at + part.len()].copy_from_slice(part);
            at += part.len();
        }
        if after < before && self.capacity() - after > after.min(MAX_SPARE) {
            self.reallocate(after);
        }
        self.spare = (self.capacity() - after) as u16;
    }

    /// Adds `count` records at the end.
    pub fn extend(&mut self, count: u32, parts: &[&[u8]]) {
        let end = self.bytes().len();
        self.splice(end..end, parts);
        self.count += count;
    }

    /// Keeps `count` records, which end at `cut`. Returns the others: `head`, then the bytes from
    /// `resume` on.
    pub fn split_off(&mut self, count: usize, cut: usize, head: &[u8], resume: usize) -> Self {
        let mut rest = Self::default();
        rest.extend(self.count - count as u32, &[head, &self.bytes()[resume..]]);
        self.reallocate(cut);
        self.count = count as u32;
        rest
    }

    /// Makes room to grow to `len` bytes.
    pub fn reserve(&mut self, len: usize) {
        let used = self.bytes().len();
        if (used..MAX_SPARE).contains(&len) {
            self.reallocate(len);
            self.spare = (self.capacity() - used) as u16;
        }
    }

    /// Rounds up as the allocator would anyway: to one of four sizes for each doubling.
    fn reallocate(&mut self, len: usize) {
        let capacity = len.next_multiple_of((len.next_power_of_two() / 8).clamp(16, MAX_SPARE));
        let mut buffer = std::mem::take(&mut self.buffer).into_vec();
        buffer.reserve_exact(capacity.saturating_sub(buffer.len()));
        buffer.resize(capacity, 0);
        self.buffer = buffer.into_boxed_slice();
        self.spare = (capacity - len) as u16;
    }
}

#[inline]
pub fn put_varint(bytes: &mut SmallVec<impl Array<Item = u8>>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

/// Reads a number off the front of `bytes`. `None` if they end first.
#[inline(always)]
pub fn take_varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}
