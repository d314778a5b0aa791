//! Reads RDB's lengths and strings, trusting none of them.

use std::io::Read;

use crate::fault::{Fault, Parsed};
use crate::packed::Element;

/// Holding one more element costs this much beside its bytes.
const ELEMENT_OVERHEAD_BYTES: u64 = 32;
/// A value may be this many times as large as its encoding before it draws on the allowance.
const FREE_EXPANSION: u64 = 64;
/// At its best, LZF has three bytes stand for 264.
const LZF_MAX_RATIO: u64 = 88;

/// A source of RDB bytes, with a budget for what they expand to.
pub struct Input<R> {
    pub source: R,
    budget_bytes: u64,
}

enum Prefix {
    Length(u64),
    /// The string is an integer or is compressed.
    Special(u8),
}

impl<R: Read> Input<R> {
    pub fn new(source: R, allowance_bytes: u64) -> Self {
        Self { source, budget_bytes: allowance_bytes }
    }

    pub fn reset_budget(&mut self, allowance_bytes: u64) {
        self.budget_bytes = allowance_bytes;
    }

    /// Reads a length, and then that many items. Each item must consume input.
    pub fn sequence<T>(&mut self, mut item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        (0..self.length()?).map(|_| item(self)).collect()
    }

    pub fn string(&mut self) -> Parsed<Vec<u8>> {
        let integer = match self.prefix()? {
            Prefix::Length(length) => return self.bytes(length),
            Prefix::Special(0) => i8::from_le_bytes(self.array()?).into(),
            Prefix::Special(1) => i16::from_le_bytes(self.array()?).into(),
            Prefix::Special(2) => i32::from_le_bytes(self.array()?).into(),
            Prefix::Special(3) => return self.compressed(),
            Prefix::Special(_) => return Err(Fault::Malformed("unknown string encoding")),
        };
        self.own(Element::Integer(integer))
    }

    pub fn length(&mut self) -> Parsed<u64> {
        match self.prefix()? {
            Prefix::Length(length) => Ok(length),
            Prefix::Special(_) => Err(Fault::Malformed("a string where a length belongs")),
        }
    }

    pub fn time_ms(&mut self) -> Parsed<i64> {
        Ok(i64::from_le_bytes(self.array()?))
    }

    pub fn byte(&mut self) -> Parsed<u8> {
        self.array().map(|[byte]| byte)
    }

    pub fn array<const N: usize>(&mut self) -> Parsed<[u8; N]> {
        let mut array = [0; N];
        self.source.read_exact(&mut array)?;
        self.earn(N as u64);
        Ok(array)
    }

    /// Reads `length` bytes. The buffer grows with the bytes that arrive, not with the length
    /// claimed.
    pub fn bytes(&mut self, length: u64) -> Parsed<Vec<u8>> {
        let mut bytes = Vec::with_capacity(length.min(1 << 16) as usize);
        if self.source.by_ref().take(length).read_to_end(&mut bytes)? as u64 != length {
            return Err(Fault::Truncated);
        }
        self.earn(length);
        self.spend(length)?;
        Ok(bytes)
    }

    /// Copies an element out of a packed value.
    pub fn own(&mut self, element: Element) -> Parsed<Vec<u8>> {
        let bytes = match element {
            Element::Integer(number) => itoa::Buffer::new().format(number).into(),
            Element::Bytes(bytes) => bytes.to_vec(),
        };
        self.spend(bytes.len() as u64)?;
        Ok(bytes)
    }

    /// Accounts for one more allocation of this size.
    pub fn spend(&mut self, bytes: u64) -> Parsed<()> {
        let cost = bytes.saturating_add(ELEMENT_OVERHEAD_BYTES);
        self.budget_bytes = self.budget_bytes.checked_sub(cost).ok_or(Fault::TooLarge)?;
        Ok(())
    }

    fn earn(&mut self, bytes_read: u64) {
        self.budget_bytes = self.budget_bytes.saturating_add(bytes_read * FREE_EXPANSION);
    }

    fn compressed(&mut self) -> Parsed<Vec<u8>> {
        const DAMAGED: Fault = Fault::Malformed("a damaged compressed string");
        let (packed_length, length) = (self.length()?, self.length()?);
        let packed = self.bytes(packed_length)?;
        // The decompressor keeps its offsets in 32 bits.
        if length > (packed_length * LZF_MAX_RATIO).min(i32::MAX as u64) {
            return Err(DAMAGED);
        }
        self.spend(length)?;
        let bytes = lzf::decompress(&packed, length as usize).ok();
        bytes.filter(|bytes| bytes.len() as u64 == length).ok_or(DAMAGED)
    }

    fn prefix(&mut self) -> Parsed<Prefix> {
        let first = self.byte()?;
        Ok(Prefix::Length(match first {
            0x00..=0x3f => first.into(),
            0x40..=0x7f => u16::from_be_bytes([first & 0x3f, self.byte()?]).into(),
            0x80 => u32::from_be_bytes(self.array()?).into(),
            0x81 => u64::from_be_bytes(self.array()?),
            0x82..=0xbf => return Err(Fault::Malformed("unknown length encoding")),
            0xc0..=0xff => return Ok(Prefix::Special(first & 0x3f)),
        }))
    }
}
