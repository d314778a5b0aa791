//! Numbers as RedisJSON computes and writes them.

use serde::{Deserialize, Serialize};

/// The order of the variants is a stored format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Number {
    Integer(i64),
    Float(f64),
}

impl Number {
    /// An integer beyond the range of `i64` is read as a float.
    #[inline]
    pub fn parse(text: &[u8]) -> Option<Self> {
        let is_number = matches!(text.first(), Some(b'-' | b'0'..=b'9'));
        let text = is_number.then(|| str::from_utf8(text).ok())??;
        text.parse().map(Self::Integer).or_else(|_| text.parse().map(Self::Float)).ok()
    }

    #[inline]
    pub fn write(self, text: &mut Vec<u8>) {
        match self {
            Self::Integer(it) => text.extend_from_slice(itoa::Buffer::new().format(it).as_bytes()),
            Self::Float(it) => text.extend_from_slice(ryu::Buffer::new().format(it).as_bytes()),
        }
    }

    pub fn to_float(self) -> f64 {
        match self {
            Self::Integer(integer) => integer as f64,
            Self::Float(float) => float,
        }
    }

    /// Like the other operations, this wraps integers, and returns `None` for a float that is not
    /// finite.
    pub fn plus(self, other: Self) -> Option<Self> {
        self.combine(other, i64::wrapping_add, |a, b| a + b)
    }

    pub fn times(self, other: Self) -> Option<Self> {
        self.combine(other, i64::wrapping_mul, |a, b| a * b)
    }

    /// The last digit of a float's power can differ between machines.
    pub fn to_power(self, other: Self) -> Option<Self> {
        self.combine(other, |base, exponent| base.wrapping_pow(exponent as u32), f64::powf)
    }

    #[inline]
    fn combine(
        self,
        other: Self,
        of_integers: impl Fn(i64, i64) -> i64,
        of_floats: impl Fn(f64, f64) -> f64,
    ) -> Option<Self> {
        if let (Self::Integer(a), Self::Integer(b)) = (self, other) {
            return Some(Self::Integer(of_integers(a, b)));
        }
        let result = of_floats(self.to_float(), other.to_float());
        result.is_finite().then_some(Self::Float(result))
    }
}
