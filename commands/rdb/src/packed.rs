//! Reads the formats in which Redis packs a small collection into one string.

use causeway_store::number;

use crate::fault::{Fault, Parsed};

const END: u8 = 0xff;
const DAMAGED: Fault = Fault::Malformed("a damaged packed collection");

#[derive(Clone, Copy)]
pub enum Packing {
    Listpack,
    Ziplist,
    Intset,
    Zipmap,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Element<'a> {
    Integer(i64),
    Bytes(&'a [u8]),
}

/// A cursor over the elements of a packed collection.
pub struct Elements<'a> {
    packing: Packing,
    rest: &'a [u8],
    taken: u64,
    /// Each integer of an intset has this many bytes.
    width: usize,
}

impl<'a> Elements<'a> {
    pub fn new(packing: Packing, packed: &'a [u8]) -> Parsed<Self> {
        let mut elements = Self { packing, rest: packed, taken: 0, width: 0 };
        if let Packing::Intset = packing {
            elements.width = elements.size()?;
            let count = elements.size()?;
            let whole = matches!(elements.width, 2 | 4 | 8)
                && count.checked_mul(elements.width) == Some(elements.rest.len());
            return if whole { Ok(elements) } else { Err(DAMAGED) };
        }
        let unused_header_bytes = match packing {
            Packing::Zipmap => 1,
            _ if elements.size()? != packed.len() => return Err(DAMAGED),
            Packing::Ziplist => 6,
            _ => 2,
        };
        elements.take(unused_header_bytes)?;
        elements.rest = elements.rest.strip_suffix(&[END]).ok_or(DAMAGED)?;
        Ok(elements)
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    pub fn integer(&mut self) -> Parsed<i64> {
        match self.element()? {
            Element::Integer(number) => Ok(number),
            Element::Bytes(text) => number::parse_integer(text).ok_or(DAMAGED),
        }
    }

    pub fn element(&mut self) -> Parsed<Element<'a>> {
        self.taken += 1;
        match self.packing {
            Packing::Listpack => self.listpack_element(),
            Packing::Ziplist => self.ziplist_element(),
            Packing::Intset => self.signed(self.width),
            Packing::Zipmap => self.zipmap_element(),
        }
    }

    fn listpack_element(&mut self) -> Parsed<Element<'a>> {
        let before = self.rest.len();
        let first = self.byte()?;
        let element = match first {
            0x00..=0x7f => Element::Integer(first.into()),
            0x80..=0xbf => self.bytes((first & 0x3f).into())?,
            0xc0..=0xdf => {
                let thirteen_bits = i16::from_be_bytes([first, self.byte()?]);
                Element::Integer((thirteen_bits << 3 >> 3).into())
            }
            0xe0..=0xef => {
                let length = u16::from_be_bytes([first & 0x0f, self.byte()?]);
                self.bytes(length.into())?
            }
            0xf0 => self.size().and_then(|length| self.bytes(length))?,
            0xf1..=0xf3 => self.signed(usize::from(first - 0xf1) + 2)?,
            0xf4 => self.signed(8)?,
            _ => return Err(DAMAGED),
        };
        self.take(back_length_bytes(before - self.rest.len()))?;
        Ok(element)
    }

    fn ziplist_element(&mut self) -> Parsed<Element<'a>> {
        let _length_of_previous = self.short_size()?;
        let first = self.byte()?;
        let length = match first {
            0x00..=0x3f => first.into(),
            0x40..=0x7f => u16::from_be_bytes([first & 0x3f, self.byte()?]).into(),
            0x80 => u32::from_be_bytes(self.array()?) as usize,
            0xfe => return self.signed(1),
            0xc0 => return self.signed(2),
            0xf0 => return self.signed(3),
            0xd0 => return self.signed(4),
            0xe0 => return self.signed(8),
            0xf1..=0xfd => return Ok(Element::Integer((first - 0xf1).into())),
            _ => return Err(DAMAGED),
        };
        self.bytes(length)
    }

    /// Fields and values alternate, and a value may be followed by unused bytes.
    fn zipmap_element(&mut self) -> Parsed<Element<'a>> {
        let length = self.short_size()?;
        let unused = if self.taken.is_multiple_of(2) { self.byte()? } else { 0 };
        let element = self.bytes(length)?;
        self.take(unused.into())?;
        Ok(element)
    }

    fn signed(&mut self, width: usize) -> Parsed<Element<'a>> {
        let mut high = [0; 8];
        high[8 - width..].copy_from_slice(self.take(width)?);
        Ok(Element::Integer(i64::from_le_bytes(high) >> (64 - 8 * width)))
    }

    fn bytes(&mut self, length: usize) -> Parsed<Element<'a>> {
        self.take(length).map(Element::Bytes)
    }

    fn short_size(&mut self) -> Parsed<usize> {
        match self.byte()? {
            END => Err(DAMAGED),
            0xfe => self.size(),
            size => Ok(size.into()),
        }
    }

    fn size(&mut self) -> Parsed<usize> {
        Ok(u32::from_le_bytes(self.array()?) as usize)
    }

    fn byte(&mut self) -> Parsed<u8> {
        self.array().map(|[byte]| byte)
    }

    fn array<const N: usize>(&mut self) -> Parsed<[u8; N]> {
        self.take(N)?.try_into().map_err(|_| DAMAGED)
    }

    fn take(&mut self, length: usize) -> Parsed<&'a [u8]> {
        self.rest.split_off(..length).ok_or(DAMAGED)
    }
}

/// Returns the bytes that follow a listpack element of this length. The limits are Redis's own,
/// which are one short of the powers of two.
pub fn back_length_bytes(length: usize) -> usize {
    match length {
        0..128 => 1,
        128..16_383 => 2,
        16_383..2_097_151 => 3,
        2_097_151..268_435_455 => 4,
        _ => 5,
    }
}
