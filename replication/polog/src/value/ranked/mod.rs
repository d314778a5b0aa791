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

pub(super) use records::{Records, put_varint, take_varint};
pub(super) use sequence::Sequence;
pub(super) use tree::{Leaf, Tree};
pub use walk::Direction;

/// An owned cell name, inline if it is no longer than a stream entry's.
pub type Name = smallvec::SmallVec<[u8; 24]>;

/// Orders names by their bytes. Most differ in the first eight, which need no call to compare.
#[inline]
fn compare(name: &[u8], other: &[u8]) -> Ordering {
    match (name.first_chunk(), other.first_chunk()) {
        (Some(&a), Some(&b)) if a != b => u64::from_be_bytes(a).cmp(&u64::from_be_bytes(b)),
        _ => name.cmp(other),
    }
}
