//! The indexes that say when keys must be announced as expired, and when they can be reclaimed.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::Entry;
use crate::collections::Schedule;
use crate::value::Value;

/// What has expired of a key, and was not announced on this member before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Expiry {
    /// This is the latest of the deadlines.
    pub deadline_ms: u64,
    /// This is how many hash fields have expired.
    pub fields: usize,
    /// Those fields were the last of their hash.
    pub is_emptied: bool,
    /// The key's own deadline has passed.
    pub is_whole: bool,
}

/// The times at which a key, and the first of its hash fields, are due.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Due {
    key_ms: Option<u64>,
    field_ms: Option<u64>,
    pending_field_ms: Option<u64>,
}

impl Due {
    #[inline(always)]
    pub fn of(entry: &Entry) -> Self {
        let field_ms = entry.field_due_ms();
        let pending_field_ms = field_ms.and_then(|_| match entry.value() {
            Value::Hash(hash) => hash.first_pending_ms(),
            _ => None,
        });
        Self { key_ms: entry.deadline_ms(), field_ms, pending_field_ms }
    }
}

/// Pairs of a time and a key's hash, which finds the key without a second copy of it.
#[derive(Default)]
pub(super) struct Deadlines {
    pub keys: Schedule<u64>,
    /// This lists each Redis hash at the first deadline of its fields.
    pub fields: BTreeSet<(u64, u64)>,
    /// This lists each Redis hash at the first deadline of its fields that is not announced.
    pub pending_fields: BTreeSet<(u64, u64)>,
    key_sum_ms: u128,
}

impl Deadlines {
    #[inline(always)]
    pub fn update(&mut self, hash: u64, before: Due, after: Due) {
        if before != after {
            self.move_entries(hash, before, after);
        }
    }

    fn move_entries(&mut self, hash: u64, before: Due, after: Due) {
        if before.key_ms != after.key_ms {
            if let Some(old_ms) = before.key_ms {
                self.key_sum_ms -= u128::from(old_ms);
                self.keys.remove(&(old_ms, hash));
            }
            if let Some(new_ms) = after.key_ms {
                self.key_sum_ms += u128::from(new_ms);
                self.keys.pending.insert((new_ms, hash));
            }
        }
        reschedule(&mut self.fields, hash, before.field_ms, after.field_ms);
        reschedule(&mut self.pending_fields, hash, before.pending_field_ms, after.pending_field_ms);
    }

    /// Returns the hash of the key with the oldest expiry to announce at `time_ms`.
    pub fn next_pending(&self, time_ms: u64) -> Option<u64> {
        let firsts = self.keys.pending.first().into_iter().chain(self.pending_fields.first());
        firsts.min().filter(|(due_ms, _)| *due_ms < time_ms).map(|&(_, hash)| hash)
    }

    pub fn mean_key_ms(&self) -> u64 {
        self.key_sum_ms.checked_div(self.keys.len() as u128).unwrap_or(0) as u64
    }
}

fn reschedule(index: &mut BTreeSet<(u64, u64)>, hash: u64, old: Option<u64>, new: Option<u64>) {
    if let Some(old) = old {
        index.remove(&(old, hash));
    }
    if let Some(new) = new {
        index.insert((new, hash));
    }
}
