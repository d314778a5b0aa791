//! HyperLogLog sketches, byte for byte as Redis stores them in strings.
//!
//! A 16-byte header (`HYLL`, the encoding, three unused bytes, a cached count) is followed by
//! 16,384 registers: packed in six bits each (dense), or run-length encoded (sparse).

mod sparse;

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub use sparse::Run;

pub const REGISTERS: usize = 1 << 14;

const HEADER_BYTES: usize = 16;
const DENSE_BYTES: usize = HEADER_BYTES + REGISTERS * 6 / 8;
const ENCODING_AT: usize = 4;
const DENSE: u8 = 0;
const SPARSE: u8 = 1;
/// This bit is set in the header's last byte when the cached count is out of date.
const STALE: u8 = 0x80;
const EMPTY: &[u8] = b"HYLL\x01\0\0\0\0\0\0\0\0\0\0\0\x7f\xff";
/// Up to this many entries are cheaper to undo one by one than by keeping the sketch that they
/// might change.
const FEW_ENTRIES: usize = 512;

/// The reason why a string is not a sketch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Invalid {
    Header,
    Registers,
}

/// A string that has been checked to be a sketch.
#[derive(Clone, Copy)]
pub struct Sketch<'a>(&'a [u8]);

impl<'a> Sketch<'a> {
    pub fn parse(text: &'a [u8]) -> Result<Self, Invalid> {
        if text.len() < HEADER_BYTES || !text.starts_with(b"HYLL") {
            return Err(Invalid::Header);
        }
        match text[ENCODING_AT] {
            DENSE if text.len() == DENSE_BYTES => Ok(Self(text)),
            SPARSE if sparse::is_complete(&text[HEADER_BYTES..]) => Ok(Self(text)),
            SPARSE => Err(Invalid::Registers),
            _ => Err(Invalid::Header),
        }
    }

    pub fn is_dense(self) -> bool {
        self.0[ENCODING_AT] == DENSE
    }

    /// Returns the runs of a sparse sketch, or `None` if the sketch is dense.
    pub fn runs(self) -> Option<impl Iterator<Item = Run> + 'a> {
        (!self.is_dense()).then(|| sparse::runs(self.body()))
    }

    pub fn register(self, index: u16) -> u8 {
        let index = usize::from(index);
        if self.is_dense() {
            dense_register(self.body(), index)
        } else {
            sparse::register(self.body(), index)
        }
    }

    /// Raises each of `registers` to this sketch's.
    pub fn merge_into(self, registers: &mut [u8; REGISTERS]) {
        let raise = |held: &mut u8, value: u8| *held = value.max(*held);
        let Some(runs) = self.runs() else {
            let fours = registers.as_chunks_mut::<4>().0.iter_mut().zip(self.dense_fours());
            return fours
                .for_each(|(held, four)| held.iter_mut().zip(four).for_each(|(a, b)| raise(a, b)));
        };
        runs.fold(0, |start, run| {
            registers[start..][..run.len].iter_mut().for_each(|held| raise(held, run.value));
            start + run.len
        });
    }

    /// Counts the registers that hold each value.
    pub fn histogram(self) -> [u32; 64] {
        let mut counts = [0; 64];
        match self.runs() {
            Some(runs) => runs.for_each(|run| counts[usize::from(run.value)] += run.len as u32),
            None => self.dense_fours().flatten().for_each(|value| counts[usize::from(value)] += 1),
        }
        counts
    }

    fn dense_fours(self) -> impl Iterator<Item = [u8; 4]> + 'a {
        self.body().as_chunks().0.iter().map(|&[a, b, c]| {
            [0, 6, 12, 18].map(|shift| (u32::from_le_bytes([a, b, c, 0]) >> shift) as u8 & 63)
        })
    }

    fn body(self) -> &'a [u8] {
        &self.0[HEADER_BYTES..]
    }
}

/// An edit that raises registers of a sketch, and creates the sketch if need be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Raise<'a> {
    /// This is a run of [`Raise::entry`] values.
    #[serde(with = "serde_bytes")]
    pub entries: &'a [u8],
    /// A sparse sketch turns dense rather than grow past this many bytes.
    pub sparse_limit: u16,
    /// The sketch turns dense in any case.
    pub dense: bool,
}

impl Raise<'_> {
    pub fn entry(index: u16, value: u8) -> [u8; 3] {
        let [high, low] = index.to_be_bytes();
        [high, low, value]
    }

    /// Splits the edit into one for each entry, if it has several but few. Each changes a few
    /// bytes, while together they may change both ends of the sketch.
    pub fn singles(self) -> Option<impl Iterator<Item = Self>> {
        let entries = self.entries.as_chunks::<3>().0;
        let singles = entries.iter().map(move |entry| Self { entries: entry, ..self });
        (2..=FEW_ENTRIES).contains(&entries.len()).then_some(singles)
    }

    /// Returns the bytes that hold the register, if at most one is raised and nothing else can change.
    pub(super) fn footprint(self, text: &[u8]) -> Option<Range<usize>> {
        let is_dense = text.len() == DENSE_BYTES && text[ENCODING_AT] == DENSE;
        match *self.entries {
            [] if is_dense => Some(0..0),
            [high, low, _] if is_dense && text[HEADER_BYTES - 1] & STALE != 0 => {
                let at = HEADER_BYTES + register_index(high, low) / 4 * 3;
                Some(at..at + 3)
            }
            _ => None,
        }
    }

    /// A sparse sketch is searched from its start for each entry.
    pub(super) fn effort(self, len: usize) -> usize {
        let each = if len == DENSE_BYTES { 1 } else { 1 + len / 32 };
        each * (self.entries.len() / 3).max(1)
    }

    pub(super) fn apply(self, text: &mut Vec<u8>, existed: bool) -> bool {
        if !existed {
            text.extend_from_slice(EMPTY);
        } else if Sketch::parse(text).is_err() {
            return false;
        }
        let mut changed = !existed;
        if self.dense {
            make_dense(text);
        }
        for &[high, low, value] in self.entries.as_chunks().0 {
            changed |= self.raise(text, register_index(high, low), value.min(63));
        }
        if changed {
            text[HEADER_BYTES - 1] |= STALE;
        }
        true
    }

    fn raise(self, text: &mut Vec<u8>, index: usize, value: u8) -> bool {
        if text[ENCODING_AT] == SPARSE {
            match sparse::raise(text, index, value, self.sparse_limit.into()) {
                Ok(changed) => return changed,
                Err(sparse::Full) => make_dense(text),
            }
        }
        let body = &mut text[HEADER_BYTES..];
        let changed = value > dense_register(body, index);
        if changed {
            set_dense_register(body, index, value);
        }
        changed
    }
}

fn register_index(high: u8, low: u8) -> usize {
    usize::from(u16::from_be_bytes([high, low])) % REGISTERS
}

fn make_dense(text: &mut Vec<u8>) {
    if text[ENCODING_AT] == DENSE {
        return;
    }
    let mut registers = [0; REGISTERS];
    Sketch(text).merge_into(&mut registers);
    text[ENCODING_AT] = DENSE;
    text.truncate(HEADER_BYTES);
    text.resize(DENSE_BYTES, 0);
    for (index, value) in registers.into_iter().enumerate() {
        set_dense_register(&mut text[HEADER_BYTES..], index, value);
    }
}

/// Four registers share three bytes, least significant bit first.
fn dense_register(body: &[u8], index: usize) -> u8 {
    let [a, b, c] = body.as_chunks().0[index / 4];
    (u32::from_le_bytes([a, b, c, 0]) >> (index % 4 * 6)) as u8 & 63
}

fn set_dense_register(body: &mut [u8], index: usize, value: u8) {
    let flips = u32::from(dense_register(body, index) ^ value) << (index % 4 * 6);
    for (byte, flip) in body[index / 4 * 3..][..3].iter_mut().zip(flips.to_le_bytes()) {
        *byte ^= flip;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn making_a_dense_sketch_dense_leaves_nothing_to_undo() {
        let (raise, mut text) = (Raise { entries: &[], sparse_limit: 0, dense: true }, Vec::new());
        assert_eq!(raise.footprint(EMPTY), None);
        assert!(raise.apply(&mut text, false));
        assert_eq!(raise.footprint(&text), Some(0..0));
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(64))]

        #[test]
        fn a_sketch_holds_the_maximum_of_each_register(
            raises in prop::collection::vec((prop_oneof![0..20u16, 0..16384u16], 1..34u8), 0..80),
            sparse_limit in 0..300u16,
        ) {
            let entries: Vec<u8> = raises.iter().flat_map(|&(at, to)| Raise::entry(at, to)).collect();
            let mut text = Vec::new();
            let raise = Raise { entries: &entries, sparse_limit, dense: false };
            prop_assert!(raise.apply(&mut text, false));

            let (mut held, mut expected) = ([0; REGISTERS], [0; REGISTERS]);
            let sketch = Sketch::parse(&text).unwrap();
            sketch.merge_into(&mut held);
            for (index, value) in raises {
                expected[usize::from(index)] = value.max(expected[usize::from(index)]);
                prop_assert_eq!(sketch.register(index), held[usize::from(index)]);
            }
            prop_assert!(held == expected);
        }
    }
}
