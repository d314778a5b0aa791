//! Sends the start of a short frame as its difference from the start of the one before.
//!
//! A message starts with its dot and its time, which change by a byte or two from one to the next.
//! Spelled out, they would add a quarter to a lone SET.

use std::ops::RangeInclusive;

const HEAD_BYTES: usize = 32;
/// Frames of these lengths are patched. A longer frame gains too little to pay for the copying.
pub const PATCHED: RangeInclusive<usize> = HEAD_BYTES..=4096;

/// Holds the start of the last patched frame in one direction of a link, and zeros before the
/// first.
#[derive(Default)]
pub struct Head([u8; HEAD_BYTES]);

impl Head {
    /// Appends a mask of the bytes that differ, and those bytes. Returns the rest of the frame.
    pub fn write_patch<'a>(&mut self, frame: &'a [u8], out: &mut Vec<u8>) -> &'a [u8] {
        let (head, rest) = frame.split_first_chunk().expect("a patched frame has a head");
        let mask =
            (0..HEAD_BYTES).fold(0, |mask, at| mask | u32::from(head[at] != self.0[at]) << at);
        out.extend(mask.to_le_bytes());
        out.extend(places(mask).map(|at| head[at]));
        self.0 = *head;
        rest
    }

    /// Rebuilds the frame that `patched` stands for. `patched` must have the length that
    /// [`patched_len`] gave.
    pub fn read_patch(&mut self, patched: &[u8]) -> Vec<u8> {
        let (mask, rest) = split_mask(patched).expect("the mask has arrived");
        let (changed, rest) = rest.split_at(mask.count_ones() as usize);
        places(mask).zip(changed).for_each(|(at, &byte)| self.0[at] = byte);
        [&self.0, rest].concat()
    }
}

/// Returns how many of `bytes` stand for a patched frame of `len` bytes, or `None` until its mask
/// has arrived.
pub fn patched_len(bytes: &[u8], len: usize) -> Option<usize> {
    let (mask, _) = split_mask(bytes)?;
    Some(size_of_val(&mask) + mask.count_ones() as usize + len - HEAD_BYTES)
}

fn split_mask(bytes: &[u8]) -> Option<(u32, &[u8])> {
    bytes.split_first_chunk().map(|(mask, rest)| (u32::from_le_bytes(*mask), rest))
}

/// Returns the positions of the bits that are set, lowest first.
fn places(mut mask: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let at = mask.trailing_zeros() as usize;
        mask &= mask.checked_sub(1)?;
        Some(at)
    })
}
