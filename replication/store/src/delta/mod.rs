//! Edits whose result depends on what a cell holds, such as INCR and APPEND. Every member must
//! apply them in the same order.

mod bits;
pub mod hyperloglog;
pub(crate) mod json;

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub use bits::{BitField, Overflow};

use crate::number::{self, LongDouble};
use crate::sketches::{Trail, bloom, count_min, murmur};

/// No edit grows a string past this. It is fixed, so that members agree whatever their settings.
pub const MAX_STRING_BYTES: usize = 512 << 20;

/// An edit of one cell. The order of variants and fields is the stored format: add at the end,
/// never reorder.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Delta<'a> {
    /// This adds to a decimal integer.
    Add(i64),
    /// This adds to a big-endian score.
    AddScore(f64),
    Append(#[serde(with = "serde_bytes")] &'a [u8]),
    /// This keeps the greater of the content and these bytes, compared byte by byte.
    Max(#[serde(with = "serde_bytes")] &'a [u8]),
    /// This adds the [`LongDouble`] that these bytes spell to the one that the content spells.
    AddFloat(#[serde(with = "serde_bytes")] &'a [u8]),
    /// This overwrites from `offset` on, first padding with zeros up to there.
    SetRange {
        offset: u32,
        #[serde(with = "serde_bytes")]
        bytes: &'a [u8],
    },
    /// This stores the low bits of `value`, padding with zeros up to the field.
    SetBits {
        field: BitField,
        value: i64,
    },
    /// This adds to a field, padding with zeros up to it.
    AddBits {
        field: BitField,
        by: i64,
        overflow: Overflow,
    },
    Raise(#[serde(borrow)] hyperloglog::Raise<'a>),
    Json(#[serde(borrow)] json::Edit<'a>),
    Filter(#[serde(borrow)] bloom::Edit<'a>),
    Sketch(#[serde(borrow)] count_min::Edit<'a>),
    /// This sets the content, if the cell is still as its origin saw it. See [`Delta::swap`].
    Swap {
        /// This is a hash of the content, or `None` for an absent cell.
        seen: Option<u64>,
        #[serde(with = "serde_bytes")]
        content: &'a [u8],
    },
}

impl<'a> Delta<'a> {
    /// Returns an edit that sets a cell which now holds `seen`. Unlike a plain set, it yields to the
    /// concurrent writes with an earlier stamp.
    pub fn swap(seen: Option<&[u8]>, content: &'a [u8]) -> Self {
        Self::Swap { seen: seen.map(fingerprint), content }
    }
}

impl Delta<'_> {
    /// Edits `content`, which is empty if the cell did not exist. Returns false, with `content`
    /// untouched, where the command would have failed. Depends on its arguments alone.
    #[inline]
    pub fn apply(&self, content: &mut Vec<u8>, existed: bool) -> bool {
        self.try_apply(content, existed).is_some()
    }

    /// Returns the lowest feature level at which a group may send it.
    pub fn level(&self) -> u8 {
        match self {
            Delta::Add(_) | Delta::AddScore(_) | Delta::AddFloat(_) | Delta::Max(_) => 1,
            Delta::Append(_) | Delta::SetRange { .. } | Delta::Raise(_) => 1,
            Delta::SetBits { .. } | Delta::AddBits { .. } => 1,
            _ => 2,
        }
    }

    /// Applies an edit whose changes are scattered over a content that exists, and returns what
    /// [`take_back`](Self::take_back) needs. Returns `None`, and does nothing, for other edits.
    #[inline]
    pub fn apply_with_trail(&self, content: &mut Vec<u8>) -> Option<Trail> {
        match *self {
            Delta::Filter(edit) => edit.apply_with_trail(content),
            Delta::Sketch(edit) => edit.apply_with_trail(content),
            _ => None,
        }
    }

    /// Undoes this edit, which must be the last that was applied to `content`.
    pub fn take_back(&self, content: &mut Vec<u8>, trail: &[u64]) {
        match *self {
            Delta::Filter(edit) => _ = edit.take_back(content, trail),
            Delta::Sketch(edit) => _ = edit.take_back(content, trail),
            _ => {}
        }
    }

    /// Returns the bytes of `content` that [`apply`](Self::apply) may overwrite, for edits that
    /// otherwise only add to the end. Returns `None` if it may rewrite the whole content.
    pub fn footprint(&self, content: &[u8]) -> Option<Range<usize>> {
        let len = content.len();
        let written = match *self {
            Delta::Append(_) => len..len,
            Delta::SetRange { offset, bytes } => span(offset, bytes),
            Delta::SetBits { field, .. } | Delta::AddBits { field, .. } => field.bytes(),
            Delta::Add(_) | Delta::AddScore(_) | Delta::AddFloat(_) => return None,
            Delta::Max(_) | Delta::Swap { .. } => return None,
            Delta::Raise(raise) => raise.footprint(content)?,
            Delta::Json(edit) => edit.footprint(len)?,
            Delta::Filter(edit) => edit.footprint(content)?,
            Delta::Sketch(count_min::Edit::Create(_)) => len..len,
            Delta::Sketch(_) => return None,
        };
        Some(written.start.min(len)..written.end.min(len))
    }

    /// Adds to `spans` the [`footprint`](Self::footprint) of the edit, which may be in several
    /// parts. Returns false if it may rewrite the whole content.
    pub(crate) fn add_footprints(&self, content: &[u8], spans: &mut Vec<Range<usize>>) -> bool {
        if let Delta::Raise(raise) = self
            && let Some(mut singles) = raise.singles()
        {
            return singles.all(|single| Delta::Raise(single).add_footprints(content, spans));
        }
        let footprint = self.footprint(content);
        spans.extend(footprint.clone().filter(|span| !span.is_empty()));
        footprint.is_some()
    }

    /// Estimates the work of applying this edit to a content of length `len`. An increment counts
    /// as 1.
    pub fn effort(&self, len: usize) -> usize {
        match *self {
            Delta::AddFloat(_) => 16,
            Delta::Append(bytes) | Delta::SetRange { bytes, .. } => 1 + bytes.len() / 256,
            Delta::Swap { content, .. } => 1 + (len + content.len()) / 256,
            Delta::Raise(raise) => raise.effort(len),
            Delta::Filter(edit) => edit.effort(),
            Delta::Sketch(edit) => edit.effort(),
            _ => 1,
        }
    }

    fn try_apply(&self, content: &mut Vec<u8>, existed: bool) -> Option<()> {
        match *self {
            Delta::Add(by) => {
                let before = if existed { number::parse_integer(content)? } else { 0 };
                replace(content, itoa::Buffer::new().format(before.checked_add(by)?).as_bytes());
            }
            Delta::AddScore(by) => {
                let sum = content[..].try_into().map_or(by, |old| f64::from_be_bytes(old) + by);
                (!sum.is_nan()).then(|| replace(content, &sum.to_be_bytes()))?;
            }
            Delta::AddFloat(by) => {
                let before = if existed { LongDouble::parse(content)? } else { LongDouble::ZERO };
                let sum = before.checked_add(LongDouble::parse(by)?)?;
                replace(content, sum.to_string().as_bytes());
            }
            Delta::Append(tail) => {
                let fits = content.len() + tail.len() <= MAX_STRING_BYTES;
                fits.then(|| content.extend_from_slice(tail))?;
            }
            Delta::Max(floor) if floor > &content[..] => replace(content, floor),
            Delta::Max(_) => {}
            Delta::SetRange { offset, bytes } => {
                let span = span(offset, bytes);
                pad(content, span.end)?[span].copy_from_slice(bytes);
            }
            Delta::SetBits { field, .. } | Delta::AddBits { field, .. }
                if !field.has_valid_width() =>
            {
                return None;
            }
            Delta::SetBits { field, value } => field.write(pad(content, field.bytes().end)?, value),
            Delta::AddBits { field, by, overflow } => {
                let sum = field.fit(i128::from(field.read(content)) + i128::from(by), overflow)?;
                field.write(pad(content, field.bytes().end)?, sum);
            }
            Delta::Raise(raise) => raise.apply(content, existed).then_some(())?,
            Delta::Json(edit) => edit.apply(content)?,
            Delta::Filter(edit) => edit.apply(content, existed)?,
            Delta::Sketch(edit) => edit.apply(content, existed)?,
            Delta::Swap { seen, content: new } => {
                (seen == existed.then(|| fingerprint(content))).then(|| replace(content, new))?;
            }
        }
        Some(())
    }
}

fn replace(content: &mut Vec<u8>, with: &[u8]) {
    content.clear();
    content.extend_from_slice(with);
}

fn fingerprint(content: &[u8]) -> u64 {
    murmur::hash64(content, 0)
}

fn span(offset: u32, bytes: &[u8]) -> Range<usize> {
    offset as usize..(offset as usize).saturating_add(bytes.len())
}

/// Makes `content` at least `len` long. Returns `None` if no string may be that long.
fn pad(content: &mut Vec<u8>, len: usize) -> Option<&mut [u8]> {
    if len > MAX_STRING_BYTES {
        return None;
    }
    content.resize(len.max(content.len()), 0);
    Some(content)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn any_delta() -> impl Strategy<Value = Delta<'static>> {
        let bytes = || prop::sample::select(vec![&b""[..], b"1.5", b"inf", b"\xff\xff\xff"]);
        let offset = prop_oneof![0..100u64, (8u64 << 29)..];
        let field = (offset, 0..70u8, any::<bool>()).prop_map(|(offset, width, signed)| BitField {
            offset,
            width,
            signed,
        });
        let overflow =
            prop::sample::select(vec![Overflow::Wrap, Overflow::Saturate, Overflow::Fail]);
        prop_oneof![
            any::<i64>().prop_map(Delta::Add),
            bytes().prop_map(Delta::Append),
            bytes().prop_map(Delta::AddFloat),
            (prop_oneof![0..20u32, (1u32 << 30)..], bytes())
                .prop_map(|(offset, bytes)| Delta::SetRange { offset, bytes }),
            (field.clone(), any::<i64>())
                .prop_map(|(field, value)| Delta::SetBits { field, value }),
            (field, any::<i64>(), overflow).prop_map(|(field, by, overflow)| Delta::AddBits {
                field,
                by,
                overflow
            }),
            (bytes(), any::<u16>(), any::<bool>()).prop_map(|(entries, sparse_limit, dense)| {
                Delta::Raise(hyperloglog::Raise { entries, sparse_limit, dense })
            }),
        ]
    }

    proptest! {
        #[test]
        fn an_edit_stays_within_its_footprint(deltas in prop::collection::vec(any_delta(), 1..8)) {
            let (mut content, mut existed) = (Vec::new(), false);
            for delta in deltas {
                let before = content.clone();
                if !delta.apply(&mut content, existed) {
                    prop_assert_eq!(&content, &before);
                    continue;
                }
                existed = true;
                if let Some(footprint) = delta.footprint(&before) {
                    let mut undone = content[..before.len()].to_vec();
                    undone[footprint.clone()].copy_from_slice(&before[footprint]);
                    prop_assert_eq!(undone, before);
                }
            }
        }

        #[test]
        fn a_field_reads_back_what_fits(offset in 0..40u64, width in 1..64u8, signed: bool, value: i64) {
            let field = BitField { offset, width, signed };
            let mut content = vec![0xa5; 3];
            let applied = Delta::SetBits { field, value }.apply(&mut content, true);
            prop_assert!(applied);
            prop_assert_eq!(Some(field.read(&content)), field.fit(value.into(), Overflow::Wrap));
        }
    }
}
