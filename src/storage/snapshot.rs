//! The snapshot file: where in the log it was taken, the replica's checkpoint, and compressed
//! chunks of the store. An empty frame ends it.

use std::io::{self, BufRead, Write};

use super::frame::{self, Flaw, Frames, Signature};
use super::segment::Place;

const SIGNATURE: &Signature = b"\x01CWY-SNP";
const LZ4_MAX_RATIO: u64 = 255;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Head {
    /// The records before this place are in the snapshot.
    pub cut: Place,
    pub taken_ms: u64,
    pub checkpoint: Vec<u8>,
}

pub fn write_head(sink: &mut impl Write, head: &Head) -> io::Result<()> {
    sink.write_all(SIGNATURE)?;
    frame::write_numbers(sink, &[head.cut.log_id, head.cut.position, head.taken_ms])?;
    frame::write(sink, &head.checkpoint)
}

pub fn write_chunk(sink: &mut impl Write, chunk: &[u8]) -> io::Result<()> {
    let length = (chunk.len() as u64).to_le_bytes();
    frame::write(sink, &[&length[..], &lz4_flex::compress(chunk)].concat())
}

pub fn write_end(sink: &mut impl Write) -> io::Result<()> {
    frame::write(sink, &[])
}

pub fn read_head(frames: &mut Frames<impl BufRead>) -> Result<Head, Flaw> {
    frames.signature(SIGNATURE)?;
    let [log_id, position, taken_ms] = frames.numbers()?;
    // A larger position could overflow as the log grows.
    if position > u64::MAX / 2 {
        return Err(Flaw::Foreign);
    }
    let checkpoint = frames.body()?.ok_or(Flaw::Torn)?;
    Ok(Head { cut: Place { log_id, position }, taken_ms, checkpoint })
}

/// Returns the next chunk, or `None` at the end of the snapshot.
pub fn read_chunk(frames: &mut Frames<impl BufRead>) -> Result<Option<Vec<u8>>, Flaw> {
    let body = frames.body()?.ok_or(Flaw::Torn)?;
    if body.is_empty() {
        return Ok(None);
    }
    let (length, packed) = body.split_first_chunk().ok_or(Flaw::Foreign)?;
    let length = u64::from_le_bytes(*length);
    if length > packed.len() as u64 * LZ4_MAX_RATIO {
        return Err(Flaw::Foreign);
    }
    let chunk = lz4_flex::decompress(packed, length as usize).ok();
    chunk.filter(|chunk| chunk.len() as u64 == length).map(Some).ok_or(Flaw::Foreign)
}
