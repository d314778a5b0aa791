//! The deadlines that the latest writes to a key saw.
//!
//! A delete cancels a deadline along with the value, but a concurrent write may outlive it. That
//! write would then stay for ever, although its origin had meant it to expire.
//!
//! So each write is recorded with the deadline that it saw: none, unless its message has a *note*
//! of one. A write takes the place of those that it has seen, which leaves at most one for each
//! origin. Only what cancels deadlines cancels these records. While no write to the deadline itself
//! survives, the key has the latest deadline that these writes saw, or none if one of them saw
//! none.
//!
//! Once all is stable, the result can be kept as a plain deadline. Every later write either sees
//! and notes it, or follows something that cancels or overrides it.

use causeway_trcb::{Tag, Vector};
use smallvec::SmallVec;

use crate::{Stamp, record};

#[derive(Clone, Debug, Default)]
pub(crate) struct SeenDeadlines {
    latest: SmallVec<[SeenDeadline; 1]>,
    /// A write to the deadline survives that is stable, and so no longer listed.
    pub is_overruled: bool,
}

#[derive(Clone, Copy, Debug)]
struct SeenDeadline {
    /// The stamp is reset to the default once it is stable, as its origin may then be forgotten.
    stamp: Stamp,
    deadline_ms: Option<u64>,
}

impl SeenDeadlines {
    pub fn to_record(&self) -> record::SeenDeadlines {
        let latest = self.latest.iter().map(|seen| (seen.stamp, seen.deadline_ms));
        record::SeenDeadlines { latest: latest.collect(), is_overruled: self.is_overruled }
    }

    pub fn from_record(record: record::SeenDeadlines) -> Self {
        let latest = record
            .latest
            .into_iter()
            .map(|(stamp, deadline_ms)| SeenDeadline { stamp, deadline_ms });
        Self { latest: latest.collect(), is_overruled: record.is_overruled }
    }

    pub fn is_empty(&self) -> bool {
        self.latest.is_empty()
    }

    pub fn are_stable(&self) -> bool {
        self.latest.iter().all(|seen| seen.stamp == Stamp::default())
    }

    pub fn deadline_ms(&self) -> Option<u64> {
        let mut deadlines = self.latest.iter().map(|seen| seen.deadline_ms);
        let latest = deadlines.try_fold(None, |latest, next| Some(latest.max(Some(next?))));
        latest.flatten().filter(|_| !self.is_overruled)
    }

    /// Returns the stamps of the unstable writes that saw a deadline, each with that deadline.
    pub fn noted(&self) -> impl Iterator<Item = (Stamp, u64)> + '_ {
        let unstable = self.latest.iter().filter(|seen| seen.stamp != Stamp::default());
        unstable.filter_map(|seen| Some((seen.stamp, seen.deadline_ms?)))
    }

    /// Adds a write, or a note with its deadline. A note holds for the rest of its message.
    #[inline]
    pub fn add(&mut self, stamp: Stamp, tag: &Tag, noted_ms: Option<u64>) {
        let own = self.latest.iter().find(|seen| seen.stamp.dot == stamp.dot);
        let deadline_ms = noted_ms.or(own.and_then(|seen| seen.deadline_ms));
        self.latest.retain(|seen| !tag.has_seen(seen.stamp.dot));
        self.latest.push(SeenDeadline { stamp, deadline_ms });
    }

    /// Adds a write of which only the stamp is known. It may be one that another has replaced,
    /// which does no harm while none saw a deadline.
    pub fn infer(&mut self, stamp: Stamp) {
        match self.latest.iter_mut().find(|it| it.stamp.dot.origin == stamp.dot.origin) {
            Some(seen) => seen.stamp = seen.stamp.max(stamp),
            None => self.latest.push(SeenDeadline { stamp, deadline_ms: None }),
        }
    }

    /// Returns whether `inferred` would decide every deadline as these do.
    pub fn are_implied_by(&self, inferred: &SeenDeadlines) -> bool {
        let is_implied = |SeenDeadline { stamp, deadline_ms }: &SeenDeadline| {
            let is_listed = || inferred.latest.iter().any(|other| other.stamp.dot == stamp.dot);
            deadline_ms.is_none() && (*stamp == Stamp::default() || is_listed())
        };
        !self.is_overruled && self.latest.iter().all(is_implied)
    }

    /// Whatever cancels anything has seen all that is stable.
    pub fn cancel(&mut self, cancels: impl Fn(Stamp) -> bool) {
        self.is_overruled = false;
        self.latest.retain(|seen| !cancels(seen.stamp));
    }

    pub fn fold(&mut self, stable: &Vector) {
        for seen in self.latest.iter_mut().filter(|seen| stable.contains(seen.stamp.dot)) {
            seen.stamp = Stamp::default();
        }
    }
}
