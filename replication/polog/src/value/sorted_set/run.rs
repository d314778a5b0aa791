//! A leaf of members in score order.
//!
//! A record is the member's length, the score's length, the score and the member. The score is a
//! big-endian double without its trailing zero bytes, so small integers take two or three.

use std::ops::Range;

use crate::value::ranked::{Leaf, Name, Records, put_varint, take_varint};

/// Compares as sorted sets order their members: by score, then by bytes.
pub type Key<'a> = (f64, &'a [u8]);

#[derive(Clone, Default)]
pub struct Run(Records);

impl Run {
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
        let score_len = 8 - score.to_bits().trailing_zeros() as usize / 8;
        let mut head = Name::new();
        put_varint(&mut head, member.len() as u64);
        head.push(score_len as u8);
        self.0.splice(at..at, &[&head, &score.to_be_bytes()[..score_len], member]);
        self.0.count += 1;
    }

    /// The member must be here.
    pub fn remove(&mut self, key: Key) {
        self.0.splice(self.find(|other| other == key), &[]);
        self.0.count -= 1;
    }

    /// The bytes of the first record that `is_it`, or the empty range at the end.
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

impl Leaf for Run {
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

#[inline(always)]
fn take<'a>(bytes: &mut &'a [u8]) -> Option<Key<'a>> {
    let member_len = take_varint(bytes)? as usize;
    let score_len = usize::from(*bytes.split_off_first()?);
    let word = bytes
        .first_chunk()
        .copied()
        .unwrap_or_else(|| std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0)));
    let foreign_bits = u64::MAX.checked_shr(8 * score_len as u32).unwrap_or(0);
    let member = &bytes.split_off(..score_len + member_len)?[score_len..];
    Some((f64::from_bits(u64::from_be_bytes(word) & !foreign_bits), member))
}
