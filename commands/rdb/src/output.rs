//! Writes RDB's lengths and strings, and listpacks.

use causeway_store::number;

use crate::packed::back_length_bytes;

#[derive(Default)]
pub struct Output(pub Vec<u8>);

impl Output {
    /// Writes a length, and then each item.
    pub fn sequence<T>(&mut self, items: &[T], mut write: impl FnMut(&mut Self, &T)) {
        self.length(items.len() as u64);
        items.iter().for_each(|item| write(self, item));
    }

    pub fn string(&mut self, bytes: &[u8]) {
        let Some(integer) = number::parse_integer(bytes).and_then(|n| i32::try_from(n).ok()) else {
            self.length(bytes.len() as u64);
            return self.raw(bytes);
        };
        let (marker, width) = match integer {
            -0x80..=0x7f => (0xc0, 1),
            -0x8000..=0x7fff => (0xc1, 2),
            _ => (0xc2, 4),
        };
        self.byte(marker);
        self.raw(&integer.to_le_bytes()[..width]);
    }

    pub fn length(&mut self, length: u64) {
        match length {
            0..0x40 => self.byte(length as u8),
            0x40..0x4000 => self.raw(&(length as u16 | 0x4000).to_be_bytes()),
            0x4000..=0xffff_ffff => {
                self.byte(0x80);
                self.raw(&(length as u32).to_be_bytes());
            }
            _ => {
                self.byte(0x81);
                self.raw(&length.to_be_bytes());
            }
        }
    }

    pub fn time_ms(&mut self, time_ms: u64) {
        self.raw(&time_ms.to_le_bytes());
    }

    pub fn byte(&mut self, byte: u8) {
        self.0.push(byte);
    }

    pub fn raw(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }
}

/// A listpack being built.
#[derive(Default)]
pub struct Listpack {
    body: Vec<u8>,
    count: usize,
}

impl Listpack {
    pub fn integer(&mut self, number: i64) {
        let (marker, width) = match number {
            0..=0x7f => return self.element(&[number as u8], &[]),
            -0x8000..=0x7fff => (0xf1, 2),
            -0x8000_0000..=0x7fff_ffff => (0xf3, 4),
            _ => (0xf4, 8),
        };
        self.element(&[marker], &number.to_le_bytes()[..width]);
    }

    pub fn string(&mut self, bytes: &[u8]) {
        let [a, b, c, d] = (bytes.len() as u32).to_le_bytes();
        match bytes.len() {
            0..0x40 => self.element(&[0x80 | a], bytes),
            0x40..0x1000 => self.element(&[0xe0 | b, a], bytes),
            _ => self.element(&[0xf0, a, b, c, d], bytes),
        }
    }

    pub fn finish(self) -> Vec<u8> {
        let total_bytes = self.body.len() as u32 + 7;
        let count = u16::try_from(self.count).unwrap_or(u16::MAX);
        [&total_bytes.to_le_bytes()[..], &count.to_le_bytes(), &self.body, &[0xff]].concat()
    }

    /// An element ends with its length, written so that it can be read backwards.
    fn element(&mut self, head: &[u8], content: &[u8]) {
        let length = head.len() + content.len();
        self.body.extend_from_slice(head);
        self.body.extend_from_slice(content);
        let groups = back_length_bytes(length);
        for group in (0..groups).rev() {
            let more = if group + 1 < groups { 0x80 } else { 0 };
            self.body.push((length >> (7 * group)) as u8 & 0x7f | more);
        }
        self.count += 1;
    }
}
