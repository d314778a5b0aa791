//! A count-min sketch: rows of counters, of which an item has one in each row.
//!
//! The content of the cell is the sum of all increments in 64 bits, and then the width, the depth
//! and the counters in 32 bits each, all little-endian. These bytes are a stored format.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::{MAX_BYTES, Trail, add_to_count, murmur, take};

/// Every increment visits each row.
pub const MAX_DEPTH: u32 = 1 << 16;

const HEAD_BYTES: usize = 16;
const COUNTER_BYTES: usize = 4;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dimensions {
    pub width: u32,
    pub depth: u32,
}

/// A view of a cell's content. One that is malformed has no counters.
#[derive(Clone, Copy, Default)]
pub struct CountMin<'a> {
    pub total: u64,
    pub dimensions: Dimensions,
    /// These are the counters, row by row, as RedisBloom saves them.
    pub bytes: &'a [u8],
}

/// The order of variants and fields is the stored format: add at the end, never reorder. A counter
/// that would overflow stays at its maximum.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Edit<'a> {
    /// This creates a sketch of zeros, unless there is one.
    Create(Dimensions),
    /// This adds to the count of an item.
    Count(Dimensions, u64, #[serde(with = "serde_bytes")] &'a [u8]),
    /// This adds the sketch with this content to one of the same dimensions.
    Sum(#[serde(with = "serde_bytes")] &'a [u8]),
}

impl Dimensions {
    /// Returns `None` if a sketch cannot have them.
    pub fn new(width: u64, depth: u64) -> Option<Self> {
        let dimensions = Self { width: width.try_into().ok()?, depth: depth.try_into().ok()? };
        dimensions.counter_bytes().map(|_| dimensions)
    }

    /// Makes the content of a sketch. Counters that are not given are zero.
    pub fn to_content(self, total: u64, counters: &[u8]) -> Option<Vec<u8>> {
        let mut content = vec![0; HEAD_BYTES + self.counter_bytes()?];
        let head = [total, u64::from(self.depth) << 32 | u64::from(self.width)];
        content[..HEAD_BYTES].copy_from_slice(head.map(u64::to_le_bytes).as_flattened());
        content[HEAD_BYTES..].get_mut(..counters.len())?.copy_from_slice(counters);
        Some(content)
    }

    pub fn counter_bytes(self) -> Option<usize> {
        let counters = usize::try_from(u64::from(self.width) * u64::from(self.depth)).ok()?;
        let bytes = counters.checked_mul(COUNTER_BYTES)?;
        (self.depth <= MAX_DEPTH && (1..=MAX_BYTES - HEAD_BYTES).contains(&bytes)).then_some(bytes)
    }

    /// Returns the index of the item's counter in each row.
    fn places(self, item: &[u8]) -> impl Iterator<Item = usize> {
        let Self { width, depth } = self;
        (0..depth).map(move |row| (row * width + murmur::hash32(item, row) % width) as usize)
    }
}

impl<'a> CountMin<'a> {
    pub fn of(content: &'a [u8]) -> Self {
        Self::read(content).unwrap_or_default()
    }

    /// Returns a count that is never below the true one.
    pub fn estimate(self, item: &[u8]) -> u32 {
        self.dimensions.places(item).map(|at| self.counter(at)).min().unwrap_or(0)
    }

    pub fn counters(self) -> impl Iterator<Item = u32> + use<'a> {
        self.bytes.as_chunks().0.iter().map(|counter| u32::from_le_bytes(*counter))
    }

    fn counter(self, at: usize) -> u32 {
        u32::from_le_bytes(self.bytes.as_chunks().0[at])
    }

    fn read(mut bytes: &'a [u8]) -> Option<Self> {
        let total = u64::from_le_bytes(take(&mut bytes)?);
        let mut word = || take(&mut bytes).map(u32::from_le_bytes);
        let dimensions = Dimensions { width: word()?, depth: word()? };
        (dimensions.counter_bytes()? == bytes.len()).then_some(Self { total, dimensions, bytes })
    }
}

impl Edit<'_> {
    /// Returns `None`, with `content` untouched, if the edit has no effect at this place.
    pub(crate) fn apply(self, content: &mut Vec<u8>, existed: bool) -> Option<()> {
        match self {
            Self::Create(_) if existed => return None,
            Self::Create(dimensions) => *content = dimensions.to_content(0, &[])?,
            Self::Count(dimensions, by, item) => {
                if !existed {
                    *content = dimensions.to_content(0, &[])?;
                }
                count(content, by, item)?;
            }
            Self::Sum(other) if !existed => {
                *content = CountMin::read(other).map(|_| other.into())?
            }
            Self::Sum(other) => {
                let other = CountMin::read(other)?;
                (CountMin::read(content)?.dimensions == other.dimensions).then_some(())?;
                for (counter, by) in counters_mut(content).iter_mut().zip(other.counters()) {
                    *counter = u32::from_le_bytes(*counter).saturating_add(by).to_le_bytes();
                }
                add_to_count(content, 0, other.total);
            }
        }
        Some(())
    }

    pub(crate) fn effort(self) -> usize {
        match self {
            Self::Create(_) => 1,
            Self::Count(Dimensions { depth, .. }, _, item) => {
                1 + depth as usize * (1 + item.len() / 64) / 4
            }
            Self::Sum(other) => 1 + other.len() / 64,
        }
    }

    /// Applies a count to a sketch that exists. Returns `None`, and does nothing, for other edits.
    pub(crate) fn apply_with_trail(self, content: &mut [u8]) -> Option<Trail> {
        let Self::Count(_, by, item) = self else { return None };
        Some(count(content, by, item).unwrap_or_default())
    }

    pub(crate) fn take_back(self, content: &mut [u8], trail: &[u64]) -> Option<()> {
        let Self::Count(_, by, item) = self else { return None };
        let places = CountMin::read(content)?.dimensions.places(item);
        let (counters, mut before_overflow) =
            (counters_mut(content), trail.iter().skip(1).peekable());
        for (row, at) in (0..).zip(places) {
            let old = match before_overflow.next_if(|&word| word >> 32 == row) {
                Some(&word) => word as u32,
                None => u32::from_le_bytes(counters[at]).wrapping_sub(by as u32),
            };
            counters[at] = old.to_le_bytes();
        }
        add_to_count(content, 0, by.wrapping_neg());
        Some(())
    }
}

/// The trail is a zero, and then the row and the old value of each counter that overflowed.
fn count(content: &mut [u8], by: u64, item: &[u8]) -> Option<Trail> {
    let places = CountMin::read(content)?.dimensions.places(item);
    let (counters, mut trail) = (counters_mut(content), SmallVec::from_buf([0]));
    for (row, at) in (0u64..).zip(places) {
        let old = u64::from(u32::from_le_bytes(counters[at]));
        let new = u32::try_from(old.saturating_add(by)).unwrap_or_else(|_| {
            trail.push(row << 32 | old);
            u32::MAX
        });
        counters[at] = new.to_le_bytes();
    }
    add_to_count(content, 0, by);
    Some(Trail(trail))
}

fn counters_mut(content: &mut [u8]) -> &mut [[u8; COUNTER_BYTES]] {
    content[HEAD_BYTES..].as_chunks_mut().0
}
