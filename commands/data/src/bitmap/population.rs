//! Counts set bits quickly, also on processors that have no instruction for it.
//!
//! This is the method of Harley and Seal. Words are added column by column into the digits of binary
//! counters, and only what carries out of the highest digit is counted bit by bit.

use std::array::from_fn;

/// The compiler keeps these words in one vector register.
type Lanes = [u64; 2];

const LANE_BYTES: usize = size_of::<Lanes>();

pub(super) fn count_ones(bytes: &[u8]) -> usize {
    let (blocks, rest) = bytes.as_chunks::<{ 16 * LANE_BYTES }>();
    let [mut ones, mut twos, mut fours, mut eights] = [Lanes::default(); 4];
    let mut sixteens = 0;
    for block in blocks {
        let (words, _) = block.as_chunks();
        let load =
            |at: usize| -> Lanes { from_fn(|lane| u64::from_ne_bytes(words[2 * at + lane])) };
        let [low, high] = [0, 8].map(|eighth| {
            let [low, high] = [eighth, eighth + 4].map(|at| {
                let low = add(&mut ones, load(at), load(at + 1));
                let high = add(&mut ones, load(at + 2), load(at + 3));
                add(&mut twos, low, high)
            });
            add(&mut fours, low, high)
        });
        sixteens += count(add(&mut eights, low, high));
    }
    let in_blocks =
        [eights, fours, twos, ones].into_iter().fold(sixteens, |n, it| 2 * n + count(it));
    let (words, rest) = rest.as_chunks();
    let in_words = words.iter().map(|&word| u64::from_ne_bytes(word).count_ones());
    in_blocks + in_words.chain(rest.iter().map(|byte| byte.count_ones())).sum::<u32>() as usize
}

/// Adds two bits to the digit in each column, and returns the carries.
#[inline(always)]
fn add(digit: &mut Lanes, a: Lanes, b: Lanes) -> Lanes {
    let carries = from_fn(|at| a[at] & b[at] | (a[at] ^ b[at]) & digit[at]);
    *digit = from_fn(|at| digit[at] ^ a[at] ^ b[at]);
    carries
}

#[inline(always)]
fn count(lanes: Lanes) -> usize {
    lanes.iter().map(|word| word.count_ones() as usize).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_as_byte_by_byte_does() {
        let mut random = fastrand::Rng::with_seed(1);
        let mixed = Vec::from_iter((0..1500).map(|_| random.u8(..)));
        for len in 0..mixed.len() {
            let expected: u32 = mixed[..len].iter().map(|byte| byte.count_ones()).sum();
            assert_eq!(count_ones(&mixed[..len]), expected as usize);
            assert_eq!(count_ones(&vec![0xff; len]), 8 * len);
        }
    }
}
