//! Compresses the frames of a link, in blocks of LZ4.
//!
//! One report, or one small value, has little in it that repeats. It has much in common with those
//! before it, so a block may refer to what earlier blocks held, and both ends must see every block,
//! in order. Reports form a series of their own, so that a large write does not push the last
//! report out of reach.
//!
//! A block is [`MARK`], a number in LEB128, and its compressed bytes. The number is twice their
//! count, plus one in the series of reports. A frame may span any number of blocks.

use std::io;

use bytes::{Buf, BytesMut};
use lz4_flex::block::{compress_with_dict, decompress_into_with_dict, get_maximum_output_size};

/// This byte would be the length of a frame of one byte, which therefore travels in a block.
pub const MARK: u8 = 1;
/// No block expands to more.
const BLOCK_BYTES: usize = 64 * 1024;
const MOST_COMPRESSED_BYTES: usize = get_maximum_output_size(BLOCK_BYTES);
/// No byte of LZ4 stands for more.
const MOST_EXPANSION: usize = 255;
/// A block may refer to this much of its series. The sender indexes it anew for each block, so more
/// would cost time.
const WINDOW_BYTES: usize = 16 * 1024;
/// A report is compared with this much, besides the one before it. That reaches the last one that
/// carried a profile.
const OLDER_REPORT_BYTES: usize = 2 * 1024;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Series {
    #[default]
    Others = 0,
    Reports = 1,
}

/// Holds the end of what the blocks of one series have held.
#[derive(Default)]
struct Window(Vec<u8>);

impl Window {
    fn last(&self, count: usize) -> &[u8] {
        &self.0[self.0.len().saturating_sub(count.min(WINDOW_BYTES))..]
    }

    fn add(&mut self, bytes: &[u8]) {
        let bytes = &bytes[bytes.len().saturating_sub(WINDOW_BYTES)..];
        if self.0.len() + bytes.len() > 2 * WINDOW_BYTES {
            self.0.drain(..self.0.len() + bytes.len() - WINDOW_BYTES);
        }
        self.0.extend_from_slice(bytes);
    }
}

#[derive(Default)]
pub struct Compressor {
    windows: [Window; 2],
    /// The next block will be of this series, and hold `gathered`.
    series: Series,
    gathered: Vec<u8>,
    blocks: Vec<u8>,
}

impl Compressor {
    pub fn add(&mut self, series: Series, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            if series != self.series || self.gathered.len() == BLOCK_BYTES {
                self.end_block();
                self.series = series;
            }
            let (now, later) = bytes.split_at(bytes.len().min(BLOCK_BYTES - self.gathered.len()));
            self.gathered.extend_from_slice(now);
            bytes = later;
        }
    }

    /// Makes a block of what has been added since the last, if anything has.
    #[inline]
    pub fn end_block(&mut self) {
        if !self.gathered.is_empty() {
            self.compress();
        }
    }

    /// Returns the blocks that have been made since the last call, if there are any.
    #[inline]
    pub fn take_blocks(&mut self) -> Option<Vec<u8>> {
        (!self.blocks.is_empty()).then(|| std::mem::take(&mut self.blocks))
    }

    fn compress(&mut self) {
        let window = &mut self.windows[self.series as usize];
        let reach = match self.series {
            Series::Others => WINDOW_BYTES,
            Series::Reports => self.gathered.len() + OLDER_REPORT_BYTES,
        };
        let compressed = compress_with_dict(&self.gathered, window.last(reach));
        let header = (MARK, compressed.len() << 1 | self.series as usize);
        postcard::to_io(&header, &mut self.blocks).expect("writing to memory cannot fail");
        self.blocks.extend_from_slice(&compressed);
        window.add(&self.gathered);
        self.gathered.clear();
    }
}

#[derive(Default)]
pub struct Expander {
    windows: [Window; 2],
}

impl Expander {
    /// Takes whole blocks off the front of `wire` and appends what they hold to `out`, until that
    /// has grown by `enough_bytes`. Returns how much of `wire` it took.
    pub fn expand(
        &mut self,
        wire: &mut BytesMut,
        out: &mut BytesMut,
        enough_bytes: usize,
    ) -> io::Result<usize> {
        let (mut rest, enough) = (&wire[..], out.len() + enough_bytes);
        while out.len() < enough
            && let Some((series, compressed)) = take_block(&mut rest)?
        {
            let (window, start) = (&mut self.windows[series as usize], out.len());
            out.resize(start + BLOCK_BYTES.min(MOST_EXPANSION * compressed.len()), 0);
            let outcome =
                decompress_into_with_dict(compressed, &mut out[start..], window.last(WINDOW_BYTES));
            out.truncate(start + outcome.map_err(|_| malformed())?);
            window.add(&out[start..]);
        }
        let taken = wire.len() - rest.len();
        wire.advance(taken);
        Ok(taken)
    }
}

/// Says whether `wire` starts with a whole block.
pub fn is_whole(mut wire: &[u8]) -> io::Result<bool> {
    Ok(take_block(&mut wire)?.is_some())
}

fn take_block<'a>(wire: &mut &'a [u8]) -> io::Result<Option<(Series, &'a [u8])>> {
    let [MARK, rest @ ..] = wire else { return Ok(None) };
    let (number, rest) = match postcard::take_from_bytes::<usize>(rest) {
        Ok((number, rest)) if number >> 1 <= MOST_COMPRESSED_BYTES => (number, rest),
        Err(postcard::Error::DeserializeUnexpectedEnd) => return Ok(None),
        _ => return Err(malformed()),
    };
    let Some((compressed, rest)) = rest.split_at_checked(number >> 1) else { return Ok(None) };
    *wire = rest;
    Ok(Some((if number & 1 == 1 { Series::Reports } else { Series::Others }, compressed)))
}

fn malformed() -> io::Error {
    let text = format!("a compressed block is malformed, or holds over {BLOCK_BYTES} bytes");
    io::Error::new(io::ErrorKind::InvalidData, text)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn block(compressed: &[u8]) -> BytesMut {
        let header = postcard::to_stdvec(&(MARK, compressed.len() << 1)).unwrap();
        header.iter().chain(compressed).collect()
    }

    fn expand(expander: &mut Expander, mut wire: BytesMut) -> io::Result<BytesMut> {
        let mut out = BytesMut::new();
        expander.expand(&mut wire, &mut out, BLOCK_BYTES).map(|_| out)
    }

    #[test]
    fn a_block_that_holds_too_much_is_refused() {
        let zeros =
            |count| expand(&mut Expander::default(), block(&lz4_flex::compress(&vec![0; count])));
        assert_eq!(zeros(BLOCK_BYTES).unwrap().len(), BLOCK_BYTES);
        let error = zeros(BLOCK_BYTES + 1).unwrap_err().to_string();
        assert_eq!(error, "a compressed block is malformed, or holds over 65536 bytes");
    }

    #[test]
    fn a_block_that_is_too_long_is_refused_before_its_bytes_come() {
        assert!(is_whole(b"\x01\x80\x80\x10").is_err());
    }

    #[test]
    fn blocks_that_arrive_together_are_expanded_a_few_at_a_time() {
        let one = block(&lz4_flex::compress(&[0; BLOCK_BYTES]));
        let out = expand(&mut Expander::default(), one.repeat(100)[..].into());
        assert_eq!(out.unwrap().len(), BLOCK_BYTES);
    }

    #[test]
    fn the_two_ends_keep_the_same_window_however_long_the_link_lives() {
        let (mut compressor, mut expander) = (Compressor::default(), Expander::default());
        for turn in 0..300usize {
            let length = if turn % 50 == 49 { 20_000 } else { 700 };
            let bytes: Vec<u8> =
                (0..length).map(|at| ((at + turn % 23 * 700).pow(2) >> 7) as u8).collect();
            compressor.add([Series::Others, Series::Reports][turn % 3 / 2], &bytes);
            compressor.end_block();
            let wire = compressor.take_blocks().unwrap()[..].into();
            assert!(expand(&mut expander, wire).unwrap() == bytes);
        }
        assert!(expander.windows.iter().all(|window| window.0.len() <= 2 * WINDOW_BYTES));
    }

    proptest! {
        #[test]
        fn noise_is_refused_or_expands_within_the_bound(
            earlier in vec(any::<u8>(), 0..40),
            noise in vec(prop_oneof![Just(0), Just(255), 0..32u8, any::<u8>()], 0..60),
        ) {
            let mut expander = Expander::default();
            expander.windows[0].add(&earlier);
            if let Ok(out) = expand(&mut expander, block(&noise)) {
                prop_assert!(out.len() <= MOST_EXPANSION * noise.len());
            }
        }
    }
}
