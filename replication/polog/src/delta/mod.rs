//! Edits that depend on what a cell holds, and so are applied in stamp order.

pub mod number;

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// The order of variants and fields is the stored format: add at the end, never reorder.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Delta<'a> {
    /// Adds to a decimal integer.
    Add(i64),
    /// Adds to a big-endian score.
    AddScore(f64),
    Append(#[serde(with = "serde_bytes")] &'a [u8]),
    /// Keeps the greater of the content and these bytes, compared byte by byte.
    Max(#[serde(with = "serde_bytes")] &'a [u8]),
}

impl Delta<'_> {
    /// Edits `content`, which is empty if the cell did not exist. Returns false, with `content`
    /// untouched, where the command would have failed. Depends on its arguments alone.
    pub fn apply(&self, content: &mut Vec<u8>, existed: bool) -> bool {
        match *self {
            Delta::Add(by) => {
                let before = if existed { number::parse_integer(content) } else { Some(0) };
                let Some(sum) = before.and_then(|n| n.checked_add(by)) else { return false };
                replace(content, itoa::Buffer::new().format(sum).as_bytes());
            }
            Delta::AddScore(by) => {
                let sum = content[..].try_into().map_or(by, |old| f64::from_be_bytes(old) + by);
                if sum.is_nan() {
                    return false;
                }
                replace(content, &sum.to_be_bytes());
            }
            Delta::Append(tail) => content.extend_from_slice(tail),
            Delta::Max(floor) if floor > &content[..] => replace(content, floor),
            Delta::Max(_) => {}
        }
        true
    }

    /// The bytes of a content of length `len` that [`apply`](Self::apply) may overwrite, for edits
    /// that otherwise only add to the end. `None` if it may rewrite the whole content.
    pub fn footprint(&self, len: usize) -> Option<Range<usize>> {
        match self {
            Delta::Append(_) => Some(len..len),
            Delta::Add(_) | Delta::AddScore(_) | Delta::Max(_) => None,
        }
    }
}

fn replace(content: &mut Vec<u8>, with: &[u8]) {
    content.clear();
    content.extend_from_slice(with);
}
