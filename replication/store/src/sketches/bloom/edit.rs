//! The edits of a filter. None of them clears a bit, so an item that is found once is found for
//! good.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::{Bloom, ItemHash, Layer, Parameters, Union, append_layer, read_header};
use crate::sketches::{Trail, add_to_count};

/// In a trail, this bit says that the item opened a layer. Each later bit stands for one of the
/// item's bits, and says that it was clear.
const OPENED_LAYER: u64 = 1;

/// The order of variants and fields is the stored format: add at the end, never reorder.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Edit<'a> {
    /// This creates an empty filter, unless there is one.
    Create(Parameters),
    /// This adds an item, also to a filter that is full.
    Add(Parameters, #[serde(with = "serde_bytes")] &'a [u8]),
    /// This creates a filter without bits from the header of BF.SCANDUMP, unless there is one.
    Header(#[serde(with = "serde_bytes")] &'a [u8]),
    /// This sets the bits that are set in a chunk of BF.SCANDUMP, if the layer there still has this
    /// [shape](Bloom::place_chunk).
    Chunk {
        cursor: u32,
        shape: u32,
        #[serde(with = "serde_bytes")]
        bits: &'a [u8],
    },
    /// This adds the items of the filter with this content, or creates that filter.
    Unite(#[serde(with = "serde_bytes")] &'a [u8]),
}

impl Edit<'_> {
    /// Returns `None`, with `content` untouched, if the edit has no effect at this place.
    #[inline]
    pub(crate) fn apply(self, content: &mut Vec<u8>, existed: bool) -> Option<()> {
        match self {
            Self::Add(_, item) if existed => _ = add(content, item),
            Self::Add(parameters, item) => {
                Self::Create(parameters).apply(content, false)?;
                add(content, item);
            }
            Self::Create(_) | Self::Header(_) if existed => return None,
            Self::Create(parameters) => {
                let mut new = parameters.head().to_content();
                append_layer(&mut new, &parameters.first_layer()?, &[])?;
                *content = new;
            }
            Self::Header(header) => {
                let (head, layers) = read_header(header)?;
                let mut new = head.to_content();
                layers.iter().try_for_each(|layer| append_layer(&mut new, layer, &[]))?;
                *content = new;
            }
            Self::Chunk { bits, .. } => {
                let place = self.chunk_place(content)?;
                content[place].iter_mut().zip(bits).for_each(|(byte, more)| *byte |= more);
            }
            Self::Unite(other) if !Bloom::of(other).is_sound() => return None,
            Self::Unite(other) if !existed => other.clone_into(content),
            Self::Unite(other) => match Union::of(Bloom::of(content), Bloom::of(other)) {
                Union::Same => {}
                Union::Wider(union) => *content = union,
                Union::Impossible => return None,
            },
        }
        Some(())
    }

    /// Works like [`Delta::footprint`](crate::Delta::footprint).
    pub(crate) fn footprint(self, content: &[u8]) -> Option<Range<usize>> {
        (!matches!(self, Self::Add(..) | Self::Unite(_)))
            .then(|| self.chunk_place(content).unwrap_or(0..0))
    }

    pub(crate) fn effort(self) -> usize {
        match self {
            Self::Add(_, bytes) | Self::Chunk { bits: bytes, .. } | Self::Unite(bytes) => {
                2 + bytes.len() / 256
            }
            Self::Create(_) | Self::Header(_) => 1,
        }
    }

    /// Applies an add to a filter that exists. Returns `None`, and does nothing, for other edits.
    pub(crate) fn apply_with_trail(self, content: &mut Vec<u8>) -> Option<Trail> {
        let Self::Add(_, item) = self else { return None };
        Some(add(content, item).unwrap_or_default())
    }

    pub(crate) fn take_back(self, content: &mut Vec<u8>, trail: &[u64]) -> Option<()> {
        let Self::Add(_, item) = self else { return None };
        let filter = Bloom::of(content);
        let hash = ItemHash::new(item, filter.head.has_wide_hash());
        let (at, layer, _) = filter.placed_layers().last()?;
        if trail.first()? & OPENED_LAYER != 0 {
            content.truncate(at);
        } else {
            for (mark, (byte, mask)) in (1..).zip(layer.places(hash)) {
                if trail.get(mark / 64)? >> (mark % 64) & 1 == 1 {
                    content[at + Layer::BYTES + byte] &= !mask;
                }
            }
            add_to_count(content, at + Layer::COUNT_AT, u64::MAX);
        }
        add_to_count(content, 0, u64::MAX);
        Some(())
    }

    fn chunk_place(self, content: &[u8]) -> Option<Range<usize>> {
        let Self::Chunk { cursor, shape, bits } = self else { return None };
        let (place, found) = Bloom::of(content).place_chunk(cursor.into(), bits.len()).ok()?;
        (found == shape).then_some(place)
    }
}

/// Returns `None` if nothing changes. A filter that may grow no further overfills its last layer,
/// because the item has been acknowledged.
#[inline]
fn add(content: &mut Vec<u8>, item: &[u8]) -> Option<Trail> {
    let filter = Bloom::of(content);
    let (hash, mut last) = (ItemHash::new(item, filter.head.has_wide_hash()), None);
    for (nth, (at, layer, bits)) in filter.placed_layers().enumerate() {
        if layer.holds(bits, hash) {
            return None;
        }
        last = Some((nth, at, layer));
    }
    let (nth, mut at, mut layer) = last?;
    let mut marks = SmallVec::from_buf([0]);
    let is_at_end = at + Layer::BYTES + layer.len as usize == content.len();
    if layer.count >= layer.capacity
        && is_at_end
        && let Some(next) = filter.layer_after(nth, &layer)
    {
        (at, layer) = (content.len(), next);
        append_layer(content, &layer, &[])?;
        marks[0] = OPENED_LAYER;
    }
    marks.resize(layer.hashes as usize / 64 + 1, 0);
    let bits = &mut content[at + Layer::BYTES..];
    for (mark, (byte, mask)) in (1..).zip(layer.places(hash)) {
        marks[mark / 64] |= u64::from(bits[byte] & mask == 0) << (mark % 64);
        bits[byte] |= mask;
    }
    add_to_count(content, at + Layer::COUNT_AT, 1);
    add_to_count(content, 0, 1);
    Some(Trail(marks))
}
