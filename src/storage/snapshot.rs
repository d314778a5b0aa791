//! The snapshot file: where in the log it was taken, the replica's checkpoint, and compressed
//! chunks of the store. An empty frame ends them.
//!
//! A snapshot that has no log beside it goes on with the unstable messages, if there are any, and
//! another empty frame. That is version 2.

use std::io::{self, BufRead, Write};

use bytes::Bytes;

use super::frame::{self, Flaw, Frames, Signature};
use super::segment::Place;

const PLAIN: &Signature = b"\x01CWY-SNP";
const WITH_MESSAGES: &Signature = b"\x02CWY-SNP";
const LZ4_MAX_RATIO: u64 = 255;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Head {
    /// The records before this place are in the snapshot.
    pub cut: Place,
    pub taken_ms: u64,
    pub checkpoint: Vec<u8>,
    pub has_messages: bool,
}

pub fn write_head(sink: &mut impl Write, head: &Head) -> io::Result<()> {
    sink.write_all(if head.has_messages { WITH_MESSAGES } else { PLAIN })?;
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

pub fn write_messages(sink: &mut impl Write, messages: &[Bytes]) -> io::Result<()> {
    messages.iter().try_for_each(|message| frame::write(sink, message))?;
    write_end(sink)
}

pub fn read_messages(frames: &mut Frames<impl BufRead>) -> Result<Vec<Bytes>, Flaw> {
    let mut messages = Vec::new();
    loop {
        match frames.body()?.ok_or(Flaw::Torn)? {
            end if end.is_empty() => return Ok(messages),
            message => messages.push(message.into()),
        }
    }
}

pub fn read_head(frames: &mut Frames<impl BufRead>) -> Result<Head, Flaw> {
    let has_messages = frames.signature(WITH_MESSAGES)? == WITH_MESSAGES[0];
    let [log_id, position, taken_ms] = frames.numbers()?;
    // A larger position could overflow as the log grows.
    if position > u64::MAX / 2 {
        return Err(Flaw::Foreign);
    }
    let checkpoint = frames.body()?.ok_or(Flaw::Torn)?;
    Ok(Head { cut: Place { log_id, position }, taken_ms, checkpoint, has_messages })
}

/// Returns the next chunk, or `None` after the last.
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
