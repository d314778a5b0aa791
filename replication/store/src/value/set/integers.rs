//! A few integers in ascending order, each in as many bytes as the largest needs.

use crate::number::integer_width;

/// The width comes first, then the integers, little-endian.
#[derive(Clone, Debug, Default)]
pub(super) struct Integers(Box<[u8]>);

impl Integers {
    pub fn len(&self) -> usize {
        self.0.len().saturating_sub(1) / self.width()
    }

    pub fn heap_bytes(&self) -> usize {
        self.0.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = i64> {
        (0..self.len()).map(|index| self.get(index))
    }

    pub fn get(&self, index: usize) -> i64 {
        let (width, mut bytes) = (self.width(), [0; 8]);
        bytes[8 - width..].copy_from_slice(&self.0[1 + index * width..][..width]);
        i64::from_le_bytes(bytes) >> (64 - 8 * width)
    }

    /// Returns where the integer is, or else where it belongs.
    pub fn search(&self, integer: i64) -> Result<usize, usize> {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            match self.get(middle).cmp(&integer) {
                std::cmp::Ordering::Less => low = middle + 1,
                std::cmp::Ordering::Equal => return Ok(middle),
                std::cmp::Ordering::Greater => high = middle,
            }
        }
        Err(low)
    }

    pub fn insert(&mut self, index: usize, integer: i64) {
        let width = integer_width(integer).max(self.width());
        if self.0.is_empty() || width > self.width() {
            let widened = self.iter().flat_map(|held| held.to_le_bytes().into_iter().take(width));
            self.0 = std::iter::once(width as u8).chain(widened).collect();
        }
        let (before, after) = self.0.split_at(1 + index * width);
        self.0 = [before, &integer.to_le_bytes()[..width], after].concat().into();
    }

    pub fn remove(&mut self, index: usize) {
        let (before, rest) = self.0.split_at(1 + index * self.width());
        self.0 = [before, &rest[self.width()..]].concat().into();
    }

    fn width(&self) -> usize {
        self.0.first().map_or(1, |&width| width.into())
    }
}
