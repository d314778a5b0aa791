//! The arithmetic of INCRBYFLOAT: x86's 80-bit floats, in software so that all machines agree.

use std::fmt;

use num_bigint::BigUint;
use rustc_apfloat::Float;
use rustc_apfloat::ieee::X87DoubleExtended;

use super::parse_float;

const DECIMALS: usize = 17;

/// A C `long double`. It displays with 17 decimals, less trailing zeros, and never with an
/// exponent.
#[derive(Clone, Copy, Debug)]
pub struct LongDouble(X87DoubleExtended);

impl LongDouble {
    pub const ZERO: Self = Self(X87DoubleExtended::ZERO);

    /// Accepts what [`parse_double`](super::parse_double) does, over a wider range.
    pub fn parse(text: &[u8]) -> Option<Self> {
        parse_float(str::from_utf8(text).ok()?).map(Self)
    }

    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// Returns `None` if the sum is infinite or no number.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        Some(Self((self.0 + other.0).value)).filter(|sum| sum.is_finite())
    }

    /// Returns the size in units of the last decimal, with ties rounded to even.
    fn scaled(self) -> BigUint {
        let bits = self.0.to_bits();
        let exponent = ((bits >> 64) as i32 & 0x7fff).max(1) - 16383 - 63;
        let exact = BigUint::from(bits as u64) * 10u64.pow(DECIMALS as u32);
        if exponent >= 0 {
            return exact << exponent;
        }
        let dropped = u64::from(exponent.unsigned_abs());
        let is_tie = exact.trailing_zeros() == Some(dropped - 1);
        let round_up = exact.bit(dropped - 1) && (!is_tie || exact.bit(dropped));
        (exact >> dropped) + u8::from(round_up)
    }
}

impl fmt::Display for LongDouble {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let scaled = self.scaled();
        let sign = if self.0.is_negative() && scaled != BigUint::ZERO { "-" } else { "" };
        let digits = format!("{scaled:0width$}", width = DECIMALS + 1);
        let (whole, decimals) = digits.split_at(digits.len() - DECIMALS);
        match decimals.trim_end_matches('0') {
            "" => write!(f, "{sign}{whole}"),
            decimals => write!(f, "{sign}{whole}.{decimals}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(a: &str, b: &str) -> Option<String> {
        let [a, b] = [a, b].map(|text| LongDouble::parse(text.as_bytes()));
        Some(a?.checked_add(b?)?.to_string())
    }

    #[test]
    fn sums_match_redis_on_x86() {
        for (a, b, expected) in [
            ("10.5", "0.1", "10.6"),
            ("0.1", "0.2", "0.3"),
            ("5.0e3", "2.0e2", "5200"),
            ("1000", "1.8", "1001.79999999999999999"),
            ("1", "-1", "0"),
            ("0", "-1e-30", "0"),
            ("1e25", "0", "10000000000000000000000000"),
            ("0x10", "-17.5", "-1.5"),
        ] {
            assert_eq!(sum(a, b).as_deref(), Some(expected), "{a} + {b}");
        }
    }

    #[test]
    fn sums_must_be_finite() {
        for (a, b) in [("1", "inf"), ("inf", "-inf"), ("1e4932", "1e4932"), ("1e5000", "0")] {
            assert_eq!(sum(a, b), None, "{a} + {b}");
        }
    }
}
