//! A filter in the pieces of BF.SCANDUMP and BF.LOADCHUNK: a header, and then the bits of its
//! layers. A cursor counts those bytes from 1, and comes with the chunk that ends before it.

use std::ops::Range;

use super::{Bloom, Head, Layer, is_sound};
use crate::sketches::{murmur, take};

/// This is the cursor that comes with the header.
pub const FIRST_CURSOR: u64 = 1;
const CHUNK_BYTES: usize = 16 << 20;

/// Why a chunk does not belong in a filter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChunkFault {
    BadCursor,
    NoLayer,
    TooLong,
}

/// Returns `None` if the header is damaged, or its filter is beyond the limits.
pub fn read_header(mut header: &[u8]) -> Option<(Head, Vec<Layer>)> {
    let count = u64::from_le_bytes(take(&mut header)?);
    let mut word = || take(&mut header).map(u32::from_le_bytes);
    let (layer_count, options, expansion) = (word()?, word()?, word()?);
    let layers = (0..layer_count).map(|_| Layer::read(&mut header)).collect::<Option<Vec<_>>>()?;
    let head = Head { count, options, expansion };
    (header.is_empty() && is_sound(head, &layers)).then_some((head, layers))
}

impl<'a> Bloom<'a> {
    pub fn header(self) -> Vec<u8> {
        let mut header = self.head.count.to_le_bytes().to_vec();
        for word in [self.layers().count() as u32, self.head.options, self.head.expansion] {
            header.extend(word.to_le_bytes());
        }
        self.layers().for_each(|(layer, _)| layer.write(&mut header));
        header
    }

    /// Returns the chunk that starts at `cursor`, with the cursor after it.
    pub fn chunk(self, cursor: u64) -> Option<(u64, &'a [u8])> {
        let (_, rest) = self.rest_of_layer(cursor)?;
        let bits = &self.content[rest.start..rest.end.min(rest.start + CHUNK_BYTES)];
        Some((cursor + bits.len() as u64, bits))
    }

    /// Returns where in the content a chunk belongs, and a hash of what gives its bits their
    /// meaning.
    pub fn place_chunk(self, cursor: u64, len: usize) -> Result<(Range<usize>, u32), ChunkFault> {
        let start = cursor.checked_sub(len as u64).filter(|_| cursor > 0);
        let start = start.ok_or(ChunkFault::BadCursor)?;
        let (layer, rest) = self.rest_of_layer(start).ok_or(ChunkFault::NoLayer)?;
        if len > rest.len() {
            return Err(ChunkFault::TooLong);
        }
        let is_wide = self.head.has_wide_hash().into();
        let shape = [rest.start as u64, layer.used_bits(), layer.hashes.into(), is_wide];
        let shape = murmur::hash32(shape.map(u64::to_le_bytes).as_flattened(), 0);
        Ok((rest.start..rest.start + len, shape))
    }

    fn rest_of_layer(self, cursor: u64) -> Option<(Layer, Range<usize>)> {
        let mut offset = cursor.checked_sub(FIRST_CURSOR)?;
        for (at, layer, bits) in self.placed_layers() {
            if offset < layer.len {
                let start = at + Layer::BYTES;
                return Some((layer, start + offset as usize..start + bits.len()));
            }
            offset -= layer.len;
        }
        None
    }
}
