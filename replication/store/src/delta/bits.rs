//! Integers at any bit offset of a string, most significant bit first.

use std::ops::Range;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BitField {
    pub offset: u64,
    /// The width is from 1 to 64 bits, or to 63 if the field is unsigned.
    pub width: u8,
    pub signed: bool,
}

/// What becomes of a value that does not fit its field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

impl BitField {
    pub fn bit(offset: u64) -> Self {
        Self { offset, width: 1, signed: false }
    }

    pub fn has_valid_width(self) -> bool {
        (1..=63 + u8::from(self.signed)).contains(&self.width)
    }

    /// Returns the bytes that hold the field.
    pub fn bytes(self) -> Range<usize> {
        let end = self.offset.saturating_add(self.width.into()).div_ceil(8);
        let index = |byte: u64| byte.try_into().unwrap_or(usize::MAX);
        index(self.offset / 8)..index(end)
    }

    /// Bits past the end of `text` read as zero.
    pub fn read(self, text: &[u8]) -> i64 {
        self.wrap((self.window(text) >> self.shift()) as i128)
    }

    /// Returns the value that the field would hold when given `value`.
    pub fn fit(self, value: i128, overflow: Overflow) -> Option<i64> {
        let wrapped = self.wrap(value);
        let max = (1i128 << (self.width - u8::from(self.signed))) - 1;
        let min = if self.signed { -max - 1 } else { 0 };
        match overflow {
            Overflow::Wrap => Some(wrapped),
            Overflow::Saturate => Some(value.clamp(min, max) as i64),
            Overflow::Fail => (i128::from(wrapped) == value).then_some(wrapped),
        }
    }

    /// `text` must be long enough to hold the field.
    pub(super) fn write(self, text: &mut [u8], value: i64) {
        let mask = ((1u128 << self.width) - 1) << self.shift();
        let window = self.window(text) & !mask | (value as u128) << self.shift() & mask;
        let bytes = self.bytes();
        let len = bytes.len();
        text[bytes].copy_from_slice(&window.to_be_bytes()[..len]);
    }

    /// Returns the field's bytes, at the top of a word.
    fn window(self, text: &[u8]) -> u128 {
        let mut window = [0; 16];
        for (byte, at) in window.iter_mut().zip(self.bytes()) {
            *byte = text.get(at).copied().unwrap_or(0);
        }
        u128::from_be_bytes(window)
    }

    /// Returns the number of bits below the field in its window.
    fn shift(self) -> u64 {
        128 - self.offset % 8 - u64::from(self.width)
    }

    fn wrap(self, value: i128) -> i64 {
        let unused = 64 - self.width;
        let raised = (value as i64) << unused;
        if self.signed { raised >> unused } else { (raised as u64 >> unused) as i64 }
    }
}
