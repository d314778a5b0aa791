//! Deadlines in order, and which of them this member has announced.

use std::collections::BTreeSet;

/// Pairs of a time and what is due then. Each is in one of the two sets, so the mark costs nothing.
#[derive(Clone, Debug)]
pub(crate) struct Schedule<T> {
    pub pending: BTreeSet<(u64, T)>,
    pub announced: BTreeSet<(u64, T)>,
}

impl<T> Default for Schedule<T> {
    fn default() -> Self {
        Self { pending: BTreeSet::new(), announced: BTreeSet::new() }
    }
}

impl<T: Ord> Schedule<T> {
    pub fn len(&self) -> usize {
        self.pending.len() + self.announced.len()
    }

    /// Returns the pairs, soonest first.
    pub fn iter(&self) -> impl Iterator<Item = &(u64, T)> {
        self.announced.union(&self.pending)
    }

    pub fn first(&self) -> Option<&(u64, T)> {
        self.announced.first().into_iter().chain(self.pending.first()).min()
    }

    pub fn last(&self) -> Option<&(u64, T)> {
        self.announced.last().max(self.pending.last())
    }

    #[inline]
    pub fn first_pending_ms(&self) -> Option<u64> {
        self.pending.first().map(|(due_ms, _)| *due_ms)
    }

    /// Counts the pairs due before `time_ms`. If that is the present, this is quick however many
    /// are announced.
    pub fn count_before(&self, time_ms: u64) -> usize {
        let pending = self.pending.iter().take_while(|(due_ms, _)| *due_ms < time_ms);
        let ahead = self.announced.iter().rev().take_while(|(due_ms, _)| *due_ms >= time_ms);
        pending.count() + self.announced.len() - ahead.count()
    }

    pub fn remove(&mut self, pair: &(u64, T)) -> bool {
        self.pending.remove(pair) || self.announced.remove(pair)
    }

    /// Returns whether the pair was pending.
    pub fn announce(&mut self, pair: &(u64, T)) -> bool {
        self.pending.take(pair).is_some_and(|pair| self.announced.insert(pair))
    }

    /// Announces the soonest pending pair, if it was due before `time_ms`, and returns its time.
    pub fn announce_next(&mut self, time_ms: u64) -> Option<u64> {
        let due_ms = self.first_pending_ms().filter(|&due_ms| due_ms < time_ms)?;
        self.announced.extend(self.pending.pop_first());
        Some(due_ms)
    }
}
