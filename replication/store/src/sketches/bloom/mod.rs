//! A scalable Bloom filter: a chain of layers, of which the last takes new items.
//!
//! Each layer has half the error rate of the one before, and the first has half of what was asked
//! for, so the sum stays below that. A filter that does not scale spends the whole rate on its one
//! layer.
//!
//! The content of the cell is a [`Head`], and then each [`Layer`] followed by its bits. So growing
//! appends. These bytes are a stored format.

mod chunks;
mod edit;
mod layer;
mod union;

use serde::{Deserialize, Serialize};

pub use self::chunks::{ChunkFault, FIRST_CURSOR, read_header};
pub use self::edit::Edit;
use self::layer::ItemHash;
pub use self::layer::Layer;
pub use self::union::Union;
use super::{MAX_BYTES, take};

/// RedisBloom cannot load a filter with more.
pub const MAX_LAYERS: usize = 999;

// These are RedisBloom's options.
const UNROUNDED: u32 = 1;
const WIDE_HASH: u32 = 4;
const NON_SCALING: u32 = 8;
const KNOWN_OPTIONS: u32 = 15;

/// Masters that are apart can together add more than a non-scaling filter holds. The surplus goes
/// to a layer with this share of the error rate, so that all further ones add less than 1% of it.
const SURPLUS_SHARE: f64 = 1.0 / 256.0;

/// What a filter is created with.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Parameters {
    pub error: f64,
    pub capacity: u32,
    pub expansion: u16,
    pub scales: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Head {
    /// This counts the items in all layers.
    pub count: u64,
    pub options: u32,
    /// Each layer has this many times the capacity of the one before.
    pub expansion: u32,
}

/// Why a filter takes no new item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Full {
    NonScaling,
    AtLimit,
}

/// A view of a cell's content. A layer that is malformed ends the chain.
#[derive(Clone, Copy)]
pub struct Bloom<'a> {
    pub head: Head,
    content: &'a [u8],
}

impl Parameters {
    pub const DEFAULT: Self = Self { error: 0.01, capacity: 100, expansion: 2, scales: true };

    /// Returns whether such a filter is within the limits.
    pub fn are_possible(self) -> bool {
        self.first_layer().is_some()
    }

    fn first_layer(self) -> Option<Layer> {
        let error = if self.scales { self.error / 2.0 } else { self.error };
        Layer::sized(self.capacity.into(), error).filter(|layer| fits(Head::BYTES, layer))
    }

    fn head(self) -> Head {
        let options = UNROUNDED | WIDE_HASH | if self.scales { 0 } else { NON_SCALING };
        Head { count: 0, options, expansion: self.expansion.into() }
    }
}

impl Head {
    const BYTES: usize = 16;

    pub fn scales(self) -> bool {
        self.options & NON_SCALING == 0
    }

    /// Returns false for the filters of RedisBloom 1, which hash to 32 bits.
    pub fn has_wide_hash(self) -> bool {
        self.options & WIDE_HASH != 0
    }

    /// Starts the content of a filter, to which [`append_layer`] adds.
    pub fn to_content(self) -> Vec<u8> {
        [&self.count.to_le_bytes()[..], &self.options.to_le_bytes(), &self.expansion.to_le_bytes()]
            .concat()
    }

    #[inline]
    fn read(mut bytes: &[u8]) -> Option<Self> {
        Some(Self {
            count: u64::from_le_bytes(take(&mut bytes)?),
            options: u32::from_le_bytes(take(&mut bytes)?),
            expansion: u32::from_le_bytes(take(&mut bytes)?),
        })
    }
}

/// Appends a layer whose bits start with `bits`. Returns `None` if it is unsound or too large.
pub fn append_layer(content: &mut Vec<u8>, layer: &Layer, bits: &[u8]) -> Option<()> {
    (layer.is_sound() && fits(content.len(), layer)).then(|| {
        let end = content.len() + Layer::BYTES + layer.len as usize;
        content.reserve_exact(end - content.len());
        layer.write(content);
        content.extend_from_slice(bits);
        content.resize(end, 0);
    })
}

fn fits(bytes_before: usize, layer: &Layer) -> bool {
    bytes_before + Layer::BYTES + layer.len as usize <= MAX_BYTES
}

impl<'a> Bloom<'a> {
    #[inline]
    pub fn of(content: &'a [u8]) -> Self {
        Self { head: Head::read(content).unwrap_or_default(), content }
    }

    /// Returns each layer with its bits, oldest first.
    #[inline]
    pub fn layers(self) -> impl Iterator<Item = (Layer, &'a [u8])> {
        self.placed_layers().map(|(_, layer, bits)| (layer, bits))
    }

    #[inline]
    pub fn contains(self, item: &[u8]) -> bool {
        let hash = ItemHash::new(item, self.head.has_wide_hash());
        self.layers().any(|(layer, bits)| layer.holds(bits, hash))
    }

    /// Returns what would create a filter like this one.
    #[inline]
    pub fn parameters(self) -> Parameters {
        let Some((first, _)) = self.layers().next() else { return Parameters::DEFAULT };
        let scales = self.head.scales();
        Parameters {
            error: if scales { first.error * 2.0 } else { first.error },
            capacity: first.capacity.try_into().unwrap_or(u32::MAX),
            expansion: self.head.expansion.try_into().unwrap_or(u16::MAX),
            scales,
        }
    }

    /// Returns why a command may not add a new item, if it may not.
    #[inline]
    pub fn fullness(self) -> Option<Full> {
        let Some((nth, (last, _))) = self.layers().enumerate().last() else {
            return Some(Full::AtLimit);
        };
        let is_last_full = last.count >= last.capacity;
        if !self.head.scales() {
            return (is_last_full || nth > 0).then_some(Full::NonScaling);
        }
        (is_last_full && self.layer_after(nth, &last).is_none()).then_some(Full::AtLimit)
    }

    /// Returns whether a filter that came from outside is whole, and one that RedisBloom accepts.
    pub fn is_sound(self) -> bool {
        is_sound(self.head, &Vec::from_iter(self.layers().map(|(layer, _)| layer)))
    }

    fn layer_after(self, nth: usize, last: &Layer) -> Option<Layer> {
        let share = if nth == 0 && !self.head.scales() { SURPLUS_SHARE } else { 0.5 };
        let capacity = last.capacity.checked_mul(self.head.expansion.max(1).into())?;
        Layer::sized(capacity, last.error * share)
            .filter(|layer| nth + 1 < MAX_LAYERS && fits(self.content.len(), layer))
    }

    /// Also says where in the content each layer starts.
    #[inline]
    fn placed_layers(self) -> impl Iterator<Item = (usize, Layer, &'a [u8])> {
        let mut rest = self.content.get(Head::BYTES..).unwrap_or_default();
        std::iter::from_fn(move || {
            let (at, layer) = (self.content.len() - rest.len(), Layer::read(&mut rest)?);
            Some((at, layer, rest.split_off(..layer.len as usize)?))
        })
    }
}

fn is_sound(head: Head, layers: &[Layer]) -> bool {
    let count = layers.iter().try_fold(0, |sum: u64, layer| sum.checked_add(layer.count));
    let bytes = layers.iter().map(|layer| Layer::BYTES as u64 + layer.len).sum::<u64>();
    (1..=MAX_LAYERS).contains(&layers.len())
        && head.options & !KNOWN_OPTIONS == 0
        && count == Some(head.count)
        && Head::BYTES as u64 + bytes <= MAX_BYTES as u64
}
