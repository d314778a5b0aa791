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

pub(super) use records::{Records, put_varint, take_varint};
pub(super) use sequence::Sequence;
pub(super) use tree::{Leaf, Tree};
pub use walk::Direction;

/// An owned cell name, inline if it is no longer than a stream entry's.
pub type Name = smallvec::SmallVec<[u8; 24]>;
