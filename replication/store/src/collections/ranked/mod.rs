//! Ordered collections that find an element by key or by rank in logarithmic time.
//!
//! Lists, sorted sets and streams are all a [`Tree`] whose leaves pack their elements into bytes. A
//! small collection is a single leaf, so there is no second encoding to convert to.

mod chunk;
mod records;
mod sequence;
mod step;
mod tree;
mod walk;

use std::cmp::Ordering;

pub(crate) use records::{Records, put_varint, take_varint, write_varint};
pub(crate) use sequence::Sequence;
use tree::Edge;
pub(crate) use tree::{Leaf, Tree};
pub use walk::Direction;

/// An owned cell name, inline if it is no longer than a stream entry's.
pub type Name = smallvec::SmallVec<[u8; 24]>;

/// Orders names by their bytes. They are short, so a call to `memcmp` would cost more than this.
#[inline]
pub(crate) fn compare(mut name: &[u8], mut other: &[u8]) -> Ordering {
    while let Some(((a, rest), (b, other_rest))) =
        name.split_first_chunk().zip(other.split_first_chunk())
    {
        if a != b {
            return u64::from_be_bytes(*a).cmp(&u64::from_be_bytes(*b));
        }
        (name, other) = (rest, other_rest);
    }
    name.iter().cmp(other)
}
