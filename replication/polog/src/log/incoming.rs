//! An operation that is being merged, with all that merging it may change.

use causeway_store::Garbage;
use causeway_store::keyspace::Database;
use causeway_trcb::{OriginId, Tag};

use crate::conflict::{Cause, Loss};
use crate::{Action, Reach, Stamp, unmerged};

pub(crate) struct Incoming<'a> {
    pub stamp: Stamp,
    pub tag: Tag<'a>,
    pub key: &'a [u8],
    pub db: &'a mut Database,
    pub garbage: &'a mut Garbage,
    /// This is the first conflict that the operation took part in.
    pub loss: Option<Loss>,
}

impl<'a> Incoming<'a> {
    /// Changes the keyspace as a lone master would. Returns whether the cell written existed.
    #[inline]
    pub fn apply_unmerged(&mut self, action: Action) -> bool {
        unmerged::apply(action, self.db, self.key, self.garbage)
    }

    /// Tells which of the writes delivered so far this operation cancels.
    pub fn reaching(&self, reach: Reach) -> impl Fn(Stamp) -> bool + use<'a> {
        let (own, tag) = (self.stamp, self.tag);
        move |other| match reach {
            Reach::Seen => tag.has_seen(other.dot),
            Reach::Earlier => other < own,
            Reach::Concurrent => true,
        }
    }

    /// Returns whether a cut cancels this operation.
    pub fn is_below(&mut self, cut: Stamp, cause: Cause) -> bool {
        let below = self.stamp < cut;
        if below {
            self.note_loss(self.stamp, cut.dot.origin, cause);
        }
        below
    }

    /// Notes that the earlier of this operation and a concurrent one lost.
    pub fn note_race(&mut self, concurrent: Stamp, cause: Cause) {
        self.note_loss(self.stamp.min(concurrent), self.stamp.max(concurrent).dot.origin, cause);
    }

    pub fn note_loss(&mut self, loser: Stamp, winner: OriginId, cause: Cause) {
        self.loss.get_or_insert(Loss { loser, winner, cause });
    }
}
