//! Which keys need reclaiming when.

use std::collections::BTreeSet;

use super::Entry;

/// The times at which a key, and the first of its hash fields, are due.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Due {
    key_ms: Option<u64>,
    field_ms: Option<u64>,
}

impl Due {
    #[inline]
    pub fn of(entry: &Entry) -> Self {
        Self { key_ms: entry.deadline_ms(), field_ms: entry.field_due_ms() }
    }
}

/// Pairs of a time and a key's hash, which finds the key without a second copy of it.
#[derive(Default)]
pub(super) struct Deadlines {
    pub keys: BTreeSet<(u64, u64)>,
    pub fields: BTreeSet<(u64, u64)>,
    key_sum_ms: u128,
}

impl Deadlines {
    #[inline]
    pub fn update(&mut self, hash: u64, before: Due, after: Due) {
        if before != after {
            self.key_sum_ms += u128::from(after.key_ms.unwrap_or(0));
            self.key_sum_ms -= u128::from(before.key_ms.unwrap_or(0));
            reschedule(&mut self.keys, hash, before.key_ms, after.key_ms);
            reschedule(&mut self.fields, hash, before.field_ms, after.field_ms);
        }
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
