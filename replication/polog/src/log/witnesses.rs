//! The deadlines that the latest writes to a key saw.
//!
//! A delete cancels a deadline along with the value, but a concurrent write may outlive it. That
//! write would then stay for ever, although its origin had meant it to expire.
//!
//! So every write is a *witness* to the deadline that it saw: none, unless its message notes one.
//! A witness takes the place of those that it has seen, which leaves at most one for each origin.
//! Only what cancels deadlines cancels witnesses. While no write to the deadline itself survives,
//! the key has the latest deadline of its witnesses, or none if one of them saw none.
//!
//! Once all is stable, the result can be kept as a plain deadline. Every later write either sees
//! and notes it, or follows something that cancels or overrides it.

use causeway_trcb::{Tag, Vector};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::Stamp;

/// Its fields, and those of [`Witness`], are part of the snapshot format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Witnesses {
    latest: SmallVec<[Witness; 1]>,
    /// A write to the deadline survives that is stable, and so no longer listed.
    pub is_overruled: bool,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Witness {
    /// The default once it is stable, as its origin may then be forgotten.
    stamp: Stamp,
    deadline_ms: Option<u64>,
}

impl Witnesses {
    pub fn is_empty(&self) -> bool {
        self.latest.is_empty()
    }

    pub fn are_stable(&self) -> bool {
        self.latest.iter().all(|witness| witness.stamp == Stamp::default())
    }

    pub fn deadline_ms(&self) -> Option<u64> {
        let mut deadlines = self.latest.iter().map(|witness| witness.deadline_ms);
        let latest = deadlines.try_fold(None, |latest, next| Some(latest.max(Some(next?))));
        latest.flatten().filter(|_| !self.is_overruled)
    }

    /// The stamps of the unstable witnesses that saw a deadline, with that deadline.
    pub fn noted(&self) -> impl Iterator<Item = (Stamp, u64)> + '_ {
        let unstable = self.latest.iter().filter(|witness| witness.stamp != Stamp::default());
        unstable.filter_map(|witness| Some((witness.stamp, witness.deadline_ms?)))
    }

    /// Adds a write, or a note with its deadline. A note holds for the rest of its message.
    #[inline]
    pub fn add(&mut self, stamp: Stamp, tag: &Tag, noted_ms: Option<u64>) {
        let own = self.latest.iter().find(|witness| witness.stamp.dot == stamp.dot);
        let deadline_ms = noted_ms.or(own.and_then(|witness| witness.deadline_ms));
        self.latest.retain(|witness| !tag.has_seen(witness.stamp.dot));
        self.latest.push(Witness { stamp, deadline_ms });
    }

    /// Adds a write of which only the stamp is known. It may be one that another has replaced,
    /// which does no harm while none saw a deadline.
    pub fn infer(&mut self, stamp: Stamp) {
        match self.latest.iter_mut().find(|it| it.stamp.dot.origin == stamp.dot.origin) {
            Some(witness) => witness.stamp = witness.stamp.max(stamp),
            None => self.latest.push(Witness { stamp, deadline_ms: None }),
        }
    }

    /// Whether `inferred` would decide every deadline as these do.
    pub fn are_implied_by(&self, inferred: &Witnesses) -> bool {
        let is_implied = |Witness { stamp, deadline_ms }: &Witness| {
            let is_listed = || inferred.latest.iter().any(|other| other.stamp.dot == stamp.dot);
            deadline_ms.is_none() && (*stamp == Stamp::default() || is_listed())
        };
        !self.is_overruled && self.latest.iter().all(is_implied)
    }

    /// Whatever cancels anything has seen all that is stable.
    pub fn cancel(&mut self, cancels: impl Fn(Stamp) -> bool) {
        self.is_overruled = false;
        self.latest.retain(|witness| !cancels(witness.stamp));
    }

    pub fn fold(&mut self, stable: &Vector) {
        for witness in self.latest.iter_mut().filter(|witness| stable.contains(witness.stamp.dot)) {
            witness.stamp = Stamp::default();
        }
    }
}
