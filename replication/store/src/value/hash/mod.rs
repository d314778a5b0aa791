//! A hash: fields with values, and a deadline for any of them.

mod deadlines;
mod fields;

use std::borrow::Cow;

use self::deadlines::FieldDeadlines;
use self::fields::Fields;
use super::{DataType, Replay, Replayed, Words};
use crate::collections::Hasher;
use crate::{Cell, Delta, Space, words};

/// A hash. Expired fields stay until an operation reclaims them, so reads take the current time.
#[derive(Clone, Debug, Default)]
pub struct Hash {
    fields: Fields,
    /// This is `None` while no field has a deadline.
    deadlines: Option<Box<FieldDeadlines>>,
    hasher: Hasher,
}

impl Hash {
    /// This is the deadline that HPERSIST writes. As a write, not a removal, it can beat an earlier
    /// concurrent deadline and lose to a later one.
    pub const NEVER: u64 = u64::MAX;

    pub fn new(hasher: Hasher) -> Self {
        Self { hasher, ..Self::default() }
    }

    pub fn len(&self, now_ms: u64) -> usize {
        self.fields.len() - self.deadlines.as_ref().map_or(0, |it| it.expired_len(now_ms))
    }

    #[inline]
    pub fn get(&self, field: &[u8], now_ms: u64) -> Option<&[u8]> {
        self.fields.get(field, self.hasher).filter(|_| !self.has_expired(field, now_ms))
    }

    /// Returns the fields and their values. A small hash gives them in the order in which they
    /// arrived.
    pub fn iter(&self, now_ms: u64) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.fields.iter().filter(move |(field, _)| !self.has_expired(field, now_ms))
    }

    /// Works like [`Table::scan`](crate::collections::Table::scan). A small hash is visited whole.
    pub fn scan<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        now_ms: u64,
        mut visit: impl FnMut(&'a [u8], &'a [u8]),
    ) -> u64 {
        self.fields.scan(cursor, count, |field, value| {
            if !self.has_expired(field, now_ms) {
                visit(field, value);
            }
        })
    }

    /// Draws a field at random, fairly. Returns `None` if it hits an expired one.
    pub fn draw(&self, random: &mut fastrand::Rng, now_ms: u64) -> Option<(&[u8], &[u8])> {
        self.fields.random(random).filter(|(field, _)| !self.has_expired(field, now_ms))
    }

    #[inline]
    pub fn deadline_ms(&self, field: &[u8]) -> Option<u64> {
        self.deadlines.as_ref()?.get(field).filter(|&deadline| deadline != Self::NEVER)
    }

    /// Returns whether any field has a deadline cell.
    #[inline]
    pub fn has_deadlines(&self) -> bool {
        self.deadlines.is_some()
    }

    /// Returns the fields that expired before `time_ms`, and the names of deadlines that have no
    /// field.
    pub fn due_fields(&self, time_ms: u64) -> impl Iterator<Item = &[u8]> {
        self.deadlines.iter().flat_map(move |deadlines| deadlines.due(time_ms))
    }

    #[inline]
    pub(crate) fn next_due_ms(&self) -> Option<u64> {
        self.deadlines.as_ref()?.next_due_ms().filter(|&due| due != Self::NEVER)
    }

    /// Returns the first deadline that is not announced.
    pub(crate) fn first_pending_ms(&self) -> Option<u64> {
        self.deadlines.as_ref()?.first_pending_ms().filter(|&due| due != Self::NEVER)
    }

    /// Marks `field` and the oldest `limit` others, as far as they had expired at `time_ms`, and
    /// shows `visit` each deadline that was not marked before.
    pub(crate) fn announce(
        &mut self,
        time_ms: u64,
        field: Option<&[u8]>,
        limit: usize,
        visit: impl FnMut(u64),
    ) {
        if let Some(deadlines) = &mut self.deadlines {
            let named = field.and_then(|field| deadlines.announce(field, time_ms));
            let oldest = std::iter::from_fn(|| deadlines.announce_next(time_ms)).take(limit);
            oldest.chain(named).for_each(visit);
        }
    }

    #[inline]
    fn has_expired(&self, field: &[u8], now_ms: u64) -> bool {
        self.deadline_ms(field).is_some_and(|deadline| deadline < now_ms)
    }

    fn field_came_or_went(&mut self, field: &[u8], is_present: bool) {
        if let Some(deadlines) = &mut self.deadlines
            && let Some(deadline_ms) = deadlines.get(field)
        {
            deadlines.set(field, deadline_ms, is_present);
        }
    }
}

impl Replay for Hash {
    fn commands(Cell { space, name }: Cell, change: Replayed) -> Vec<Words> {
        vec![match (space, change) {
            (Space::Field, Replayed::Set { new, .. }) => words!["HSET", name, new],
            (Space::Field, Replayed::Remove { .. }) => words!["HDEL", name],
            (_, Replayed::Edit(Delta::Add(by))) => words!["HINCRBY", name, by.to_string()],
            (_, Replayed::Edit(Delta::AddFloat(by))) => words!["HINCRBYFLOAT", name, by],
            (_, Replayed::Set { new, .. }) if let Ok(at_ms) = new.try_into() => {
                words!["HPEXPIREAT", u64::from_be_bytes(at_ms).to_string(), "FIELDS", "1", name]
            }
            (_, Replayed::Remove { .. }) => words!["HPERSIST", "FIELDS", "1", name],
            _ => return Vec::new(),
        }]
    }
}

impl DataType for Hash {
    fn cell(&self, cell: Cell) -> Option<Cow<'_, [u8]>> {
        match cell.space {
            Space::Field => self.fields.get(cell.name, self.hasher).map(Cow::from),
            Space::FieldDeadline => {
                Some(self.deadlines.as_ref()?.get(cell.name)?.to_be_bytes().to_vec().into())
            }
            _ => None,
        }
    }

    fn set_cell(&mut self, cell: Cell, content: &[u8]) -> bool {
        match (cell.space, content.try_into()) {
            (Space::Field, _) => {
                let existed = self.fields.set(cell.name, content, self.hasher);
                if !existed {
                    self.field_came_or_went(cell.name, true);
                }
                existed
            }
            (Space::FieldDeadline, Ok(deadline)) => {
                let has_field = self.fields.get(cell.name, self.hasher).is_some();
                let deadlines = self.deadlines.get_or_insert_default();
                deadlines.set(cell.name, u64::from_be_bytes(deadline), has_field)
            }
            _ => false,
        }
    }

    fn remove_cell(&mut self, cell: Cell) -> bool {
        match cell.space {
            Space::Field => {
                self.field_came_or_went(cell.name, false);
                self.fields.remove(cell.name, self.hasher)
            }
            Space::FieldDeadline => {
                let existed = self.deadlines.as_mut().is_some_and(|it| it.remove(cell.name));
                self.deadlines.take_if(|deadlines| deadlines.len() == 0);
                existed
            }
            _ => false,
        }
    }

    fn for_each_cell(&self, visit: &mut dyn FnMut(Cell, &[u8])) {
        self.fields.iter().for_each(|(field, value)| visit(Cell::new(Space::Field, field), value));
        for (field, deadline_ms) in self.deadlines.iter().flat_map(|deadlines| deadlines.iter()) {
            visit(Cell::new(Space::FieldDeadline, field), &deadline_ms.to_be_bytes());
        }
    }

    fn cell_count(&self) -> usize {
        self.fields.len() + self.deadlines.as_ref().map_or(0, |deadlines| deadlines.len())
    }

    fn heap_bytes(&self) -> usize {
        self.fields.heap_bytes() + self.deadlines.as_ref().map_or(0, |it| it.heap_bytes())
    }

    #[inline]
    fn is_visible(&self, now_ms: u64) -> bool {
        self.deadlines.as_ref().is_none_or(|it| !it.have_all_expired(self.fields.len(), now_ms))
    }

    fn encoding(&self) -> &'static str {
        match self.fields {
            Fields::Packed(_) if self.has_deadlines() => "listpackex",
            Fields::Packed(_) => "listpack",
            Fields::Table(_) => "hashtable",
        }
    }

    fn scan_cells(&self, cursor: u64, count: usize, visit: &mut dyn FnMut(Cell, &[u8])) -> u64 {
        if self.has_deadlines() {
            self.for_each_cell(visit);
            return 0;
        }
        self.scan(cursor, count, 0, |field, value| visit(Cell::new(Space::Field, field), value))
    }

    fn prefetch(&self, field: &[u8]) {
        if let Fields::Table(table) = &self.fields {
            table.prefetch(self.hasher.hash(field));
        }
    }
}
