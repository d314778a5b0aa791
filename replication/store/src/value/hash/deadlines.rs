//! The deadlines of a hash's fields.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::collections::Schedule;

/// This estimates a deadline's share of the nodes of both trees, and the allocation of its name.
const BYTES_PER_DEADLINE: usize = 128;

/// The deadlines of one hash. A deadline is an *orphan* while its field is absent, as after HEXPIRE
/// raced with HDEL.
#[derive(Clone, Debug, Default)]
pub(super) struct FieldDeadlines {
    by_field: BTreeMap<Arc<[u8]>, Deadline>,
    /// An orphan counts as announced, as no client saw it.
    by_due_ms: Schedule<Arc<[u8]>>,
    orphans: usize,
}

#[derive(Clone, Copy, Debug)]
struct Deadline {
    at_ms: u64,
    is_orphan: bool,
}

impl Deadline {
    /// An orphan can be reclaimed at once.
    fn due_ms(self) -> u64 {
        if self.is_orphan { 0 } else { self.at_ms }
    }
}

impl FieldDeadlines {
    pub fn len(&self) -> usize {
        self.by_field.len()
    }

    pub fn get(&self, field: &[u8]) -> Option<u64> {
        self.by_field.get(field).map(|deadline| deadline.at_ms)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], u64)> {
        self.by_field.iter().map(|(field, deadline)| (&field[..], deadline.at_ms))
    }

    pub fn due(&self, time_ms: u64) -> impl Iterator<Item = &[u8]> {
        let due = self.by_due_ms.iter().take_while(move |(due_ms, _)| *due_ms < time_ms);
        due.map(|(_, field)| &field[..])
    }

    pub fn next_due_ms(&self) -> Option<u64> {
        self.by_due_ms.first().map(|(due_ms, _)| *due_ms)
    }

    pub fn expired_len(&self, now_ms: u64) -> usize {
        self.by_due_ms.count_before(now_ms).saturating_sub(self.orphans)
    }

    pub fn first_pending_ms(&self) -> Option<u64> {
        self.by_due_ms.first_pending_ms()
    }

    /// Returns the deadline of the field, if that is before `time_ms` and was not announced.
    pub fn announce(&mut self, field: &[u8], time_ms: u64) -> Option<u64> {
        let (field, &Deadline { at_ms, .. }) = self.by_field.get_key_value(field)?;
        (at_ms < time_ms && self.by_due_ms.announce(&(at_ms, Arc::clone(field)))).then_some(at_ms)
    }

    pub fn announce_next(&mut self, time_ms: u64) -> Option<u64> {
        self.by_due_ms.announce_next(time_ms)
    }

    /// Returns whether none of the hash's `fields` is left.
    pub fn have_all_expired(&self, fields: usize, now_ms: u64) -> bool {
        let all_due = self.by_due_ms.last().is_none_or(|(due_ms, _)| *due_ms < now_ms);
        fields == 0 || (fields == self.len() - self.orphans && all_due)
    }

    pub fn heap_bytes(&self) -> usize {
        self.len() * BYTES_PER_DEADLINE
    }

    /// Returns whether the field had a deadline.
    pub fn set(&mut self, field: &[u8], at_ms: u64, has_field: bool) -> bool {
        let existed = self.remove(field);
        let (field, deadline) = (Arc::from(field), Deadline { at_ms, is_orphan: !has_field });
        self.orphans += usize::from(deadline.is_orphan);
        let Schedule { pending, announced } = &mut self.by_due_ms;
        let schedule = if has_field { pending } else { announced };
        schedule.insert((deadline.due_ms(), Arc::clone(&field)));
        self.by_field.insert(field, deadline);
        existed
    }

    pub fn remove(&mut self, field: &[u8]) -> bool {
        let Some((field, deadline)) = self.by_field.remove_entry(field) else { return false };
        self.orphans -= usize::from(deadline.is_orphan);
        self.by_due_ms.remove(&(deadline.due_ms(), field))
    }
}
