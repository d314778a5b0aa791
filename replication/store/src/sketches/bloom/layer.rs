//! One of the plain Bloom filters that a scalable one is made of.

use crate::sketches::{MAX_BYTES, murmur, take};

// These have RedisBloom's digits, on which the size of a layer depends.
#[expect(clippy::approx_constant)]
const LN_2: f64 = 0.693_147_180_559_945;
const LN_2_SQUARED: f64 = 0.480_453_013_918_201;

/// The smallest error rate that a double can hold needs fewer.
const MAX_HASHES: u32 = 1100;

/// The description of a layer. Its bytes are a stored format, and also that of BF.SCANDUMP.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Layer {
    /// The bits take this many bytes.
    pub len: u64,
    pub bits: u64,
    pub count: u64,
    pub error: f64,
    pub bits_per_item: f64,
    pub hashes: u32,
    pub capacity: u64,
    /// Unless this is zero, the layer uses two to this power of bits, as old RedisBloom did.
    pub log_bits: u8,
}

/// The two hashes of an item, from which its bits in every layer follow.
#[derive(Clone, Copy)]
pub(super) struct ItemHash(u64, u64);

impl ItemHash {
    #[inline]
    pub fn new(item: &[u8], is_wide: bool) -> Self {
        if is_wide {
            let first = murmur::hash64(item, 0xc6a4_a793_5bd1_e995);
            Self(first, murmur::hash64(item, first))
        } else {
            let first = murmur::hash32(item, 0x9747_b28c);
            Self(first.into(), murmur::hash32(item, first).into())
        }
    }
}

impl Layer {
    pub(super) const BYTES: usize = 53;
    pub(super) const COUNT_AT: usize = 16;

    /// Returns the smallest layer that keeps this error rate up to this capacity.
    pub(super) fn sized(capacity: u64, error: f64) -> Option<Self> {
        // The platform's logarithm may differ in its last bit between members.
        let bits_per_item = -libm::log(error) / LN_2_SQUARED;
        let len = ((capacity as f64 * bits_per_item) as u64).max(1).div_ceil(64) * 8;
        let (bits, hashes) = (len.checked_mul(8)?, (LN_2 * bits_per_item).ceil() as u32);
        Some(Self { len, bits, count: 0, error, bits_per_item, hashes, capacity, log_bits: 0 })
            .filter(Self::is_sound)
    }

    #[inline]
    pub(super) fn is_sound(&self) -> bool {
        self.len <= MAX_BYTES as u64
            && (1..=self.len * 8).contains(&self.used_bits())
            && (1..=MAX_HASHES).contains(&self.hashes)
            && self.error > 0.0
            && self.error < 1.0
            && self.capacity > 0
    }

    #[inline]
    pub fn used_bits(&self) -> u64 {
        match self.log_bits {
            0 => self.bits,
            log => 1u64.checked_shl(log.into()).unwrap_or(0),
        }
    }

    /// Returns each of the item's bits, as the index of its byte and a mask.
    #[inline]
    pub(super) fn places(&self, hash: ItemHash) -> impl Iterator<Item = (usize, u8)> + use<> {
        let used_bits = self.used_bits();
        (0..u64::from(self.hashes)).map(move |nth| {
            let bit = hash.0.wrapping_add(hash.1.wrapping_mul(nth)) % used_bits;
            ((bit / 8) as usize, 1 << (bit % 8))
        })
    }

    #[inline]
    pub(super) fn holds(&self, bits: &[u8], hash: ItemHash) -> bool {
        self.places(hash).all(|(at, mask)| bits[at] & mask != 0)
    }

    #[inline]
    pub(super) fn read(bytes: &mut &[u8]) -> Option<Self> {
        let mut bytes = &take::<{ Self::BYTES }>(bytes)?[..];
        let layer = Self {
            len: u64::from_le_bytes(take(&mut bytes)?),
            bits: u64::from_le_bytes(take(&mut bytes)?),
            count: u64::from_le_bytes(take(&mut bytes)?),
            error: f64::from_le_bytes(take(&mut bytes)?),
            bits_per_item: f64::from_le_bytes(take(&mut bytes)?),
            hashes: u32::from_le_bytes(take(&mut bytes)?),
            capacity: u64::from_le_bytes(take(&mut bytes)?),
            log_bits: u8::from_le_bytes(take(&mut bytes)?),
        };
        Some(layer).filter(Self::is_sound)
    }

    pub(super) fn write(&self, bytes: &mut Vec<u8>) {
        let (error, bits_per_item) = (self.error.to_bits(), self.bits_per_item.to_bits());
        for word in [self.len, self.bits, self.count, error, bits_per_item] {
            bytes.extend(word.to_le_bytes());
        }
        bytes.extend(self.hashes.to_le_bytes());
        bytes.extend(self.capacity.to_le_bytes());
        bytes.push(self.log_bits);
    }
}
