//! A bounded record of writes that lost to concurrent ones. It is this member's own observation,
//! not replicated state.

use std::collections::VecDeque;

use causeway_trcb::OriginId;

use crate::Stamp;

const KEPT: usize = 128;
const KEPT_KEY_BYTES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// A later write replaced or deleted the key.
    Replaced,
    /// A later write gave the key another type.
    OtherType,
    /// A later write set the same field, score, element or deadline.
    Overwritten,
    /// A concurrent removal won, under the remove-wins policy.
    Revoked,
}

#[derive(Clone, Copy, Debug)]
pub struct Loss {
    pub loser: Stamp,
    pub winner: OriginId,
    pub cause: Cause,
}

#[derive(Clone, Debug)]
pub struct Conflict {
    /// Conflicts are numbered from 1 since the process started.
    pub id: u64,
    pub db: u8,
    /// A long key is cut short.
    pub key: Vec<u8>,
    pub loss: Loss,
}

/// The latest conflicts, of which there is at most one for each operation delivered.
#[derive(Debug, Default)]
pub struct Conflicts {
    recent: VecDeque<Conflict>,
    total: u64,
}

impl Conflicts {
    pub fn total(&self) -> u64 {
        self.total
    }

    /// Returns the conflicts that are kept, newest first.
    pub fn recent(&self) -> impl ExactSizeIterator<Item = &Conflict> {
        self.recent.iter()
    }

    pub(crate) fn record(&mut self, db: u8, key: &[u8], loss: Loss) {
        let oldest = if self.recent.len() == KEPT { self.recent.pop_back() } else { None };
        let mut kept = oldest.map(|oldest| oldest.key).unwrap_or_default();
        key[..key.len().min(KEPT_KEY_BYTES)].clone_into(&mut kept);
        self.total += 1;
        self.recent.push_front(Conflict { id: self.total, db, key: kept, loss });
    }
}
