//! A leaf of members in score order.
//!
//! A record is a number, the score and the member. The number holds the member's length and, in its
//! low three bits, the score's. An integer score takes the bytes that it needs, and any other eight.

use std::ops::Range;

use crate::collections::ranked::{Leaf, Name, Records, take_varint, write_varint};
use crate::number::integer_width;

/// A score and a member. They compare as sorted sets order their members: by score, then by bytes.
pub type Key<'a> = (f64, &'a [u8]);

#[derive(Clone, Default)]
pub struct ScoreLeaf(Records);

impl ScoreLeaf {
    pub fn members(&self, skip: usize) -> impl Iterator<Item = (&[u8], f64)> {
        let mut rest = self.0.bytes();
        std::iter::from_fn(move || take(&mut rest))
            .skip(skip)
            .map(|(score, member)| (member, score))
    }

    pub fn score(&self, member: &[u8]) -> Option<f64> {
        // Members tend to differ at the end, and one byte is compared without a call.
        let is_it = |other: &[u8]| other.last() == member.last() && other == member;
        self.members(0).find_map(|(other, score)| is_it(other).then_some(score))
    }

    pub fn insert(&mut self, key @ (score, member): Key) {
        let at = self.find(|other| other >= key).start;
        let (word, score_len) = encode(score);
        let mut head = [0; 24];
        let len = write_varint(&mut head, 0, (member.len() << 3 | (score_len - 1)) as u64);
        head[len..len + 8].copy_from_slice(&word.to_be_bytes());
        self.0.splice(at..at, &[&head[..len + score_len], member]);
        self.0.count += 1;
    }

    /// The member must be here.
    pub fn remove(&mut self, key: Key) {
        self.0.splice(self.find(|other| other == key), &[]);
        self.0.count -= 1;
    }

    /// Returns the bytes of the first record that `is_it`, or the empty range at the end.
    fn find(&self, mut is_it: impl FnMut(Key) -> bool) -> Range<usize> {
        let mut rest = self.0.bytes();
        let len = rest.len();
        loop {
            let start = len - rest.len();
            if take(&mut rest).is_none_or(&mut is_it) {
                return start..len - rest.len();
            }
        }
    }
}

impl Leaf for ScoreLeaf {
    type Bound = (f64, Name);

    const MAX_LEN: usize = if cfg!(test) { 6 } else { 40 };
    const MAX_ROOT_LEN: usize = super::MAX_UNINDEXED;

    fn records(&self) -> &Records {
        &self.0
    }

    fn records_mut(&mut self) -> &mut Records {
        &mut self.0
    }

    fn bound(&self) -> Self::Bound {
        let (score, member) = take(&mut self.0.bytes()).unwrap_or_default();
        (score, Name::from_slice(member))
    }

    fn split_off(&mut self, len: usize) -> Self {
        let mut kept = 0..len;
        let cut = self.find(|_| kept.next().is_none()).start;
        Self(self.0.split_off(len, cut, &[], cut))
    }

    fn append(&mut self, later: &Self) {
        self.0.extend(later.0.count, &[later.0.bytes()]);
    }
}

/// Returns a word that starts with the score, and how many of its bytes that takes.
fn encode(score: f64) -> (u64, usize) {
    let integer = score as i64;
    let len = integer_width(integer);
    if len < 8 && (integer as f64).to_bits() == score.to_bits() {
        ((integer << (64 - 8 * len)) as u64, len)
    } else {
        (score.to_bits(), 8)
    }
}

#[inline(always)]
fn take<'a>(bytes: &mut &'a [u8]) -> Option<Key<'a>> {
    let lengths = take_varint(bytes)? as usize;
    let (member_len, score_len) = (lengths >> 3, (lengths & 7) + 1);
    let word = bytes
        .first_chunk()
        .copied()
        .unwrap_or_else(|| std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0)));
    let member = &bytes.split_off(..score_len + member_len)?[score_len..];
    let score = match score_len {
        8 => f64::from_be_bytes(word),
        _ => (i64::from_be_bytes(word) >> (64 - 8 * score_len)) as f64,
    };
    Some((score, member))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_score_keeps_its_bits_in_the_fewest_bytes() {
        let lens = [(0.0, 1), (127.0, 1), (-128.0, 1), (128.0, 2), (-129.0, 2), (1.8e12, 6)];
        let wide = [-0.0, 0.5, 1e300, f64::INFINITY, f64::NEG_INFINITY, 2f64.powi(55)];
        let edges = [(-(2f64.powi(55)), 7), (2f64.powi(55) - 4.0, 7)];
        for (score, len) in lens.into_iter().chain(edges).chain(wide.map(|score| (score, 8))) {
            let mut leaf = ScoreLeaf::default();
            leaf.insert((score, b"m"));
            assert_eq!(leaf.score(b"m").map(f64::to_bits), Some(score.to_bits()));
            assert_eq!(leaf.0.bytes().len(), 1 + len + 1, "{score}");
        }
    }
}
