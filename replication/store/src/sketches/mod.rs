//! Bloom filters and count-min sketches, with the hashing and the sizes of RedisBloom, so that
//! either server can use what the other has filled.
//!
//! Each is one cell, and changes by edits that name the item. Members apply those in stamp order,
//! so they end with the value that one server would have made of all the commands. Combining the
//! bits of two filters instead would overfill them, and is impossible if their sizes differ.
//!
//! An edit of an item also carries the parameters that its origin saw. It uses them only where it
//! finds no value, as after a concurrent delete.

mod additions;
pub mod bloom;
pub mod count_min;
pub mod murmur;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

pub use self::additions::Additions;

/// No filter or sketch is larger. It is fixed, so that members agree whatever their settings.
pub const MAX_BYTES: usize = 512 << 20;

/// What an edit of an item needs, besides itself, to be taken back. It is empty if the edit changed
/// nothing. The words are a stored format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Trail(pub SmallVec<[u64; 1]>);

#[inline]
fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (taken, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*taken)
}

/// Adds to the little-endian count that starts at `at`.
#[inline]
fn add_to_count(content: &mut [u8], at: usize, by: u64) {
    if let Some(count) = content.get_mut(at..).and_then(<[u8]>::first_chunk_mut) {
        *count = u64::from_le_bytes(*count).wrapping_add(by).to_le_bytes();
    }
}

#[cfg(test)]
mod tests;
