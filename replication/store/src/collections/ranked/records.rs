//! The bytes of one leaf.

use std::ops::Range;

use smallvec::{Array, SmallVec};

/// This bounds the room to spare around very long records.
const MAX_SPARE: usize = 1 << 14;

/// Records of any length, back to back, in an allocation that fits them closely. Its spare room
/// lies at the end that last needed some, so that work at either end moves nothing.
#[derive(Clone, Debug, Default)]
pub struct Records {
    buffer: Box<[u8]>,
    room_before: u16,
    room_after: u16,
    pub count: u16,
    /// The unused bit patterns of this field let the enums around a leaf go without a discriminant.
    _niche: bool,
}

impl Records {
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.span()]
    }

    pub fn capacity(&self) -> usize {
        self.buffer.len()
    }

    /// Replaces the bytes in `old` with `parts`, joined.
    #[inline]
    pub fn splice(&mut self, old: Range<usize>, parts: &[&[u8]]) {
        let added = parts.iter().map(|part| part.len()).sum();
        let mut gap = self.make_gap(old, added);
        for part in parts {
            let filled;
            (filled, gap) = gap.split_at_mut(part.len());
            filled.copy_from_slice(part);
        }
    }

    /// Adds `count` records at the end.
    #[inline]
    pub fn extend(&mut self, count: u16, parts: &[&[u8]]) {
        let end = self.span().len();
        self.splice(end..end, parts);
        self.count += count;
    }

    /// Keeps `count` records, which end at `cut`. Returns the others: `head`, then the bytes from
    /// `resume` on.
    pub fn split_off(&mut self, count: usize, cut: usize, head: &[u8], resume: usize) -> Self {
        let mut rest = Self::default();
        rest.extend(self.count - count as u16, &[head, &self.bytes()[resume..]]);
        let start = self.span().start;
        self.refit(start..start + cut, cut);
        self.count = count as u16;
        rest
    }

    /// Makes room to grow to `len` bytes.
    pub fn reserve(&mut self, len: usize) {
        if (self.span().len()..MAX_SPARE).contains(&len) {
            self.refit(self.span(), len);
        }
    }

    /// Puts `len` bytes, to be filled, in place of those in `old`.
    fn make_gap(&mut self, old: Range<usize>, len: usize) -> &mut [u8] {
        let Range { start, end } = self.span();
        let total = end - start - old.len() + len;
        if total > self.capacity() {
            self.reallocate(total);
        }
        let is_at_front = old.start == 0 && start + old.end < end;
        let mut new_start = match is_at_front {
            true => end.checked_sub(total).unwrap_or(self.capacity() - total),
            false if start + total <= self.capacity() => start,
            false => 0,
        };
        self.shift(start..start + old.start, new_start);
        self.shift(start + old.end..end, new_start + old.start + len);
        if len < old.len() && self.capacity() - total > total.min(MAX_SPARE) {
            self.refit(new_start..new_start + total, total);
            new_start = 0;
        } else {
            self.set_span(new_start..new_start + total);
        }
        &mut self.buffer[new_start + old.start..][..len]
    }

    /// Keeps only `bytes`, at the front of an allocation with room for `len`.
    fn refit(&mut self, bytes: Range<usize>, len: usize) {
        self.shift(bytes.clone(), 0);
        self.reallocate(len);
        self.set_span(0..bytes.len());
    }

    /// Rounds up as the allocator would anyway: to one of four sizes for each doubling.
    fn reallocate(&mut self, len: usize) {
        let capacity = len.next_multiple_of((len.next_power_of_two() / 8).clamp(16, MAX_SPARE));
        let mut buffer = std::mem::take(&mut self.buffer).into_vec();
        buffer.reserve_exact(capacity.saturating_sub(buffer.len()));
        buffer.resize(capacity, 0);
        self.buffer = buffer.into_boxed_slice();
    }

    #[inline]
    fn shift(&mut self, bytes: Range<usize>, to: usize) {
        if bytes.start != to && !bytes.is_empty() {
            self.buffer.copy_within(bytes, to);
        }
    }

    #[inline]
    fn span(&self) -> Range<usize> {
        self.room_before.into()..self.capacity() - usize::from(self.room_after)
    }

    #[inline]
    fn set_span(&mut self, span: Range<usize>) {
        self.room_before = span.start as u16;
        self.room_after = (self.capacity() - span.end) as u16;
    }
}

#[inline]
pub fn put_varint(bytes: &mut SmallVec<impl Array<Item = u8>>, number: u64) {
    let mut encoded = [0; 10];
    let len = write_varint(&mut encoded, 0, number);
    encoded[..len].iter().for_each(|&byte| bytes.push(byte));
}

/// Writes a number, of ten bytes at most, and returns where it ends.
#[inline(always)]
pub fn write_varint(bytes: &mut [u8], mut at: usize, mut number: u64) -> usize {
    while number >= 0x80 {
        bytes[at] = number as u8 | 0x80;
        (at, number) = (at + 1, number >> 7);
    }
    bytes[at] = number as u8;
    at + 1
}

/// Reads a number off the front of `bytes`. Returns `None` if they end first.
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

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    /// Edits fall mostly at the two ends, and are now and then longer than the counts of spare room
    /// could hold.
    fn edit() -> impl Strategy<Value = (usize, usize, usize)> {
        let len = || prop_oneof![30 => 0..50usize, 1 => 60_000..200_000usize];
        (prop_oneof![Just(0), Just(usize::MAX), 0..300usize], len(), len())
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(48))]

        #[test]
        fn splices_as_a_vector_does(edits in vec(edit(), 0..100)) {
            let (mut records, mut model) = (Records::default(), Vec::new());
            for (serial, (at, removed, added)) in (0u8..).zip(edits) {
                let start = at.min(model.len().saturating_sub(removed));
                let (old, new) = (start..model.len().min(start + removed), vec![serial; added]);
                records.splice(old.clone(), &[&new[..added / 2], &new[added / 2..]]);
                model = [&model[..old.start], &new, &model[old.end..]].concat();
                prop_assert!(records.bytes() == model);
                prop_assert!(records.capacity() <= model.len() + model.len().clamp(16, MAX_SPARE));
            }
        }
    }
}
