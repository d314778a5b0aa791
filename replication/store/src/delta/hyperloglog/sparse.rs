//! The run-length encoding of a sketch's registers.
//!
//! `00llllll` is up to 64 zeros, `01llllll llllllll` up to 16,384 zeros, and `1vvvvvll` up to four
//! registers with a value of up to 32. Lengths and values are stored less one.

use std::iter;

use smallvec::SmallVec;

use super::{HEADER_BYTES, REGISTERS};

const MAX_VALUE: u8 = 32;
const MAX_VALUE_RUN: usize = 4;
const MAX_SHORT_ZERO_RUN: usize = 64;

/// Neighbouring registers that hold one value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    pub value: u8,
    pub len: usize,
    /// This is the size of its encoding.
    pub bytes: usize,
}

/// The sketch must turn dense to take the change.
pub(super) struct Full;

pub(super) fn runs(mut body: &[u8]) -> impl Iterator<Item = Run> {
    iter::from_fn(move || decode(body).inspect(|run| body = &body[run.bytes..]))
}

pub(super) fn is_complete(body: &[u8]) -> bool {
    let add = |(len, bytes), run: Run| (len + run.len, bytes + run.bytes);
    body.len() <= 2 * REGISTERS && runs(body).fold((0, 0), add) == (REGISTERS, body.len())
}

pub(super) fn register(body: &[u8], index: usize) -> u8 {
    locate(body, index).map_or(0, |place| place.run.value)
}

/// Raises one register of a whole sketch. Returns whether it was lower.
pub(super) fn raise(
    text: &mut Vec<u8>,
    index: usize,
    value: u8,
    limit: usize,
) -> Result<bool, Full> {
    let Some(Place { run, at, previous_at, skipped }) = locate(&text[HEADER_BYTES..], index) else {
        return Ok(false);
    };
    if value <= run.value {
        return Ok(false);
    } else if value > MAX_VALUE {
        return Err(Full);
    }
    let parts = [(run.value, skipped), (value, 1), (run.value, run.len - skipped - 1)];
    let split: SmallVec<[u8; 8]> =
        parts.into_iter().flat_map(|(value, len)| encode(value, len)).collect();
    if split.len() > run.bytes && text.len() + split.len() - run.bytes > limit {
        return Err(Full);
    }
    let at = HEADER_BYTES + at;
    text.splice(at..at + run.bytes, split);
    join_neighbours(text, HEADER_BYTES + previous_at);
    Ok(true)
}

/// The place of a register in the encoding.
struct Place {
    run: Run,
    at: usize,
    previous_at: usize,
    /// This many registers come before it in its run.
    skipped: usize,
}

fn locate(body: &[u8], index: usize) -> Option<Place> {
    let (mut at, mut previous_at, mut skipped) = (0, 0, index);
    for run in runs(body) {
        if skipped < run.len {
            return Some(Place { run, at, previous_at, skipped });
        }
        (previous_at, at, skipped) = (at, at + run.bytes, skipped - run.len);
    }
    None
}

/// Joins equal runs near a change. Redis looks five steps ahead, and equal bytes need the same.
fn join_neighbours(text: &mut Vec<u8>, mut at: usize) {
    for _ in 0..5 {
        let Some(run) = decode(&text[at..]) else { return };
        let joins = |next: &Run| {
            run.value != 0 && next.value == run.value && run.len + next.len <= MAX_VALUE_RUN
        };
        match decode(&text[at + run.bytes..]).filter(joins) {
            Some(next) => drop(text.splice(at..at + 2, encode(run.value, run.len + next.len))),
            None => at += run.bytes,
        }
    }
}

fn decode(body: &[u8]) -> Option<Run> {
    let (value, stored_len, bytes) = match *body {
        [short @ ..0x40, ..] => (0, u16::from(short), 1),
        [high @ 0x40..0x80, low, ..] => (0, u16::from_be_bytes([high & 0x3f, low]), 2),
        [byte @ 0x80..=0xff, ..] => ((byte >> 2 & 0x1f) + 1, u16::from(byte & 3), 1),
        _ => return None,
    };
    Some(Run { value, len: usize::from(stored_len) + 1, bytes })
}

fn encode(value: u8, len: usize) -> impl Iterator<Item = u8> {
    let [high, low] = (len.saturating_sub(1) as u16).to_be_bytes();
    let (encoding, bytes) = match (value, len) {
        (_, 0) => ([0, 0], 0),
        (0, ..=MAX_SHORT_ZERO_RUN) => ([low, 0], 1),
        (0, _) => ([0x40 | high, low], 2),
        _ => ([0x80 | (value - 1) << 2 | low, 0], 1),
    };
    encoding.into_iter().take(bytes)
}
