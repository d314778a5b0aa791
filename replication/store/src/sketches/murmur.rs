//! Austin Appleby's MurmurHash2, in its two widths. Stored filters, sketches and HyperLogLogs
//! depend on every bit of the results.

#[inline]
pub fn hash32(bytes: &[u8], seed: u32) -> u32 {
    const FACTOR: u32 = 0x5bd1_e995;
    let (words, tail) = bytes.as_chunks();
    let mut hash = words.iter().fold(seed ^ bytes.len() as u32, |hash, word| {
        let word = u32::from_le_bytes(*word).wrapping_mul(FACTOR);
        hash.wrapping_mul(FACTOR) ^ (word ^ word >> 24).wrapping_mul(FACTOR)
    });
    if !tail.is_empty() {
        hash = (hash ^ little_endian(tail) as u32).wrapping_mul(FACTOR);
    }
    hash = (hash ^ hash >> 13).wrapping_mul(FACTOR);
    hash ^ hash >> 15
}

#[inline]
pub fn hash64(bytes: &[u8], seed: u64) -> u64 {
    const FACTOR: u64 = 0xc6a4_a793_5bd1_e995;
    let spread = |word: u64| word ^ word >> 47;
    let (words, tail) = bytes.as_chunks();
    let start = seed ^ (bytes.len() as u64).wrapping_mul(FACTOR);
    let mut hash = words.iter().fold(start, |hash, word| {
        let word = spread(u64::from_le_bytes(*word).wrapping_mul(FACTOR)).wrapping_mul(FACTOR);
        (hash ^ word).wrapping_mul(FACTOR)
    });
    if !tail.is_empty() {
        hash = (hash ^ little_endian(tail)).wrapping_mul(FACTOR);
    }
    spread(spread(hash).wrapping_mul(FACTOR))
}

#[inline]
fn little_endian(tail: &[u8]) -> u64 {
    tail.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte))
}
