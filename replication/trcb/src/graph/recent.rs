//! The pasts of each origin's latest messages, which spare most walks of the DAG.
//!
//! A context nearly always names messages that were delivered a moment ago, and their tags are
//! known. The past of a context is the union of those tags, which takes one pass over a short array
//! for each dot. A walk would look at every edge of every message that it finds.
//!
//! This is only a cache. It is not stored, it may be emptied at any time, and a dot that it lacks is
//! left to the walk.

use smallvec::SmallVec;

use crate::tag::{Dot, OriginId, Vector};

/// How many of each origin's messages are remembered.
const DEPTH: usize = 8;
/// The table grows with the square of the origins, so beyond this many there is none.
const MOST_ORIGINS: usize = 256;

/// How far a message is beyond its origin's base. Every processor can take the maximum of several
/// numbers of this type at once.
type Offset = i16;

#[derive(Debug, Default)]
pub struct RecentPasts {
    /// For each origin in order, a message that is stable. A row has a column for each.
    bases: Vec<Dot>,
    /// The number of the message in each row, or 0. Each origin has [`DEPTH`] rows, used in turn.
    seqs: Vec<u64>,
    /// A row holds a message and its past.
    rows: Vec<Offset>,
    /// The union of rows is formed here.
    union: Vec<Offset>,
    /// A past was too far beyond the bases to be remembered.
    has_overflowed: bool,
}

impl RecentPasts {
    /// Takes the origins that may occur in a past. Their order and repetitions do not matter.
    pub fn new(origins: impl Iterator<Item = OriginId>, stable: &Vector) -> Self {
        let mut bases: Vec<Dot> = origins.map(|origin| stable.last(origin)).collect();
        bases.sort_unstable();
        bases.dedup();
        let width = bases.len();
        if width > MOST_ORIGINS {
            return Self::default();
        }
        let (seqs, rows) = (vec![0; width * DEPTH], vec![0; width * DEPTH * width]);
        Self { bases, seqs, rows, union: vec![0; width], has_overflowed: false }
    }

    /// Remembers the exact past of a message.
    pub fn add(&mut self, dot: Dot, past: &Vector) {
        let Some((own_column, row)) = self.place(dot) else { return };
        let width = self.bases.len();
        let offsets = &mut self.rows[row * width..][..width];
        let (mut past_seq, mut named, mut bits) = (past.ascending(), 0, 0);
        for (column, (offset, base)) in offsets.iter_mut().zip(&self.bases).enumerate() {
            let seq = past_seq(base.origin);
            named += usize::from(seq > 0);
            let beyond = if column == own_column { dot.seq } else { seq }.saturating_sub(base.seq);
            bits |= beyond;
            *offset = beyond as Offset;
        }
        let fits = Offset::try_from(bits).is_ok();
        self.has_overflowed |= !fits;
        self.seqs[row] = if fits && named == past.len() { dot.seq } else { 0 };
    }

    /// Adds to `known` those of `dots` that are remembered, with their pasts, and returns the others.
    /// Calls `unblocked` for each origin that rises from a message that is `stable`.
    pub fn raise(
        &mut self,
        known: &mut Vector,
        dots: &Vector,
        stable: &Vector,
        mut unblocked: impl FnMut(OriginId),
    ) -> SmallVec<[Dot; 4]> {
        let (width, mut others) = (self.bases.len(), SmallVec::new());
        self.union.fill(0);
        for dot in dots.dots() {
            match self.place(dot).filter(|&(column, row)| {
                self.seqs[row] == dot.seq && dot.seq > self.bases[column].seq
            }) {
                Some((_, row)) => {
                    let offsets = &self.rows[row * width..][..width];
                    self.union.iter_mut().zip(offsets).for_each(|(a, &b)| *a = b.max(*a));
                }
                None => others.push(dot),
            }
        }
        if others.len() < dots.len() {
            // An offset of 0 says nothing: the base may have become stable after the message.
            let union = self.bases.iter().zip(&self.union).map(|(base, &offset)| Dot {
                origin: base.origin,
                seq: if offset > 0 { base.seq + offset as u64 } else { 0 },
            });
            let mut stable_seq = stable.ascending();
            known.include_ascending(union, |before, seq| {
                // Whether an origin rises is hard to predict, and both conditions rarely hold.
                if (before.seq <= stable_seq(before.origin)) & (before.seq < seq) {
                    unblocked(before.origin);
                }
            });
        }
        others
    }

    /// Starts afresh from what is stable now, if the offsets have run out.
    pub fn follow(&mut self, stable: &Vector) {
        if std::mem::take(&mut self.has_overflowed) {
            self.bases.iter_mut().for_each(|base| *base = stable.last(base.origin));
            self.seqs.fill(0);
        }
    }

    pub fn metadata_bytes(&self) -> usize {
        size_of_val(&self.bases[..]) + size_of_val(&self.seqs[..]) + size_of_val(&self.rows[..])
    }

    /// Returns the column of a message's origin, and the row where the message belongs.
    #[inline]
    fn place(&self, dot: Dot) -> Option<(usize, usize)> {
        let column = self.bases.binary_search_by_key(&dot.origin, |base| base.origin).ok()?;
        Some((column, column * DEPTH + dot.seq as usize % DEPTH))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ORIGINS: [OriginId; 3] = [OriginId(1), OriginId(2), OriginId(3)];

    fn vector(seqs: [u64; 3]) -> Vector {
        ORIGINS.into_iter().zip(seqs).map(|(origin, seq)| Dot { origin, seq }).collect()
    }

    /// Returns the past that is remembered of the first origin's message, with that message.
    fn recall(recent: &mut RecentPasts, seq: u64) -> Option<Vector> {
        let mut known = Vector::default();
        let others = recent.raise(&mut known, &vector([seq, 0, 0]), &Vector::default(), |_| {});
        others.is_empty().then_some(known)
    }

    fn add(recent: &mut RecentPasts, past: [u64; 3]) {
        recent.add(Dot { origin: ORIGINS[0], seq: past[0] + 1 }, &vector(past));
    }

    #[test]
    fn only_the_latest_messages_are_remembered() {
        let mut recent = RecentPasts::new(ORIGINS.into_iter(), &Vector::default());
        (0..=DEPTH as u64).for_each(|seq| add(&mut recent, [seq, 0, 5 * seq]));
        assert_eq!(recall(&mut recent, 1), None);
        assert_eq!(recall(&mut recent, 2), Some(vector([2, 0, 5])));
    }

    #[test]
    fn a_past_beyond_the_offsets_is_remembered_only_once_the_bases_have_followed() {
        let mut recent = RecentPasts::new(ORIGINS.into_iter(), &Vector::default());
        add(&mut recent, [0, 32_767, 0]);
        add(&mut recent, [1, 32_768, 0]);
        assert_eq!(recall(&mut recent, 1), Some(vector([1, 32_767, 0])));
        assert_eq!(recall(&mut recent, 2), None);
        recent.follow(&vector([0, 30_000, 0]));
        assert_eq!(recall(&mut recent, 1), None);
        add(&mut recent, [2, 40_000, 0]);
        assert_eq!(recall(&mut recent, 3), Some(vector([3, 40_000, 0])));
    }

    #[test]
    fn a_past_with_an_origin_that_has_no_column_is_left_to_the_walk() {
        let mut recent = RecentPasts::new(ORIGINS.into_iter().take(2), &Vector::default());
        add(&mut recent, [0, 1, 1]);
        assert_eq!(recall(&mut recent, 1), None);
    }
}
