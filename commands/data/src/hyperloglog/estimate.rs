//! From elements to registers, and from registers to a count, with Redis's hash and estimator.

use causeway_store::sketches::murmur;
use std::f64::consts::LN_2;

use causeway_store::delta::hyperloglog::REGISTERS;

/// This is 1.04 over the square root of the number of registers.
pub const STANDARD_ERROR: f64 = 1.04 / 128.0;

const INDEX_BITS: u32 = REGISTERS.ilog2();
/// This many bits of a hash are left to count zeros in.
const RANK_BITS: usize = 64 - INDEX_BITS as usize;

/// Returns the register that an element falls in, and the value that it raises it to.
pub fn observe(element: &[u8]) -> (u16, u8) {
    let hash = murmur::hash64(element, 0xadc8_3b19);
    let zeros = (hash >> INDEX_BITS | 1 << RANK_BITS).trailing_zeros();
    ((hash % REGISTERS as u64) as u16, zeros as u8 + 1)
}

pub fn histogram(registers: &[u8; REGISTERS]) -> [u32; 64] {
    let mut histogram = [0; 64];
    registers.iter().for_each(|&value| histogram[usize::from(value % 64)] += 1);
    histogram
}

/// Counts by Otmar Ertl's improved estimator, which needs no correction for small or large counts.
pub fn count(histogram: [u32; 64]) -> i64 {
    let (m, histogram) = (REGISTERS as f64, histogram.map(f64::from));
    let saturated = m * tau((m - histogram[RANK_BITS + 1]) / m);
    let ranked = histogram[1..=RANK_BITS].iter().rfold(saturated, |sum, n| (sum + n) * 0.5);
    (0.5 / LN_2 * m * m / (ranked + m * sigma(histogram[0] / m))).round() as i64
}

/// Corrects for registers that are still zero.
fn sigma(mut x: f64) -> f64 {
    if x == 1.0 {
        return f64::INFINITY;
    }
    let (mut sum, mut weight) = (x, 1.0);
    loop {
        x *= x;
        let next = sum + x * weight;
        if next == sum {
            return sum;
        }
        (sum, weight) = (next, weight * 2.0);
    }
}

/// Corrects for registers that are full.
fn tau(mut x: f64) -> f64 {
    if x == 0.0 || x == 1.0 {
        return 0.0;
    }
    let (mut sum, mut weight) = (1.0 - x, 0.5);
    loop {
        x = x.sqrt();
        let next = sum - (1.0 - x) * (1.0 - x) * weight;
        if next == sum {
            return sum / 3.0;
        }
        (sum, weight) = (next, weight * 0.5);
    }
}
