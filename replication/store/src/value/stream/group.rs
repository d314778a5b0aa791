//! A read-only view of one consumer group.

use std::borrow::Cow;
use std::ops::{Range, RangeInclusive};

use super::{
    Consumer, Direction, Entry, EntryId, Id, Part, Pending, Start, Stream, Substream, part,
};

pub struct Group<'a> {
    stream: &'a Stream,
    name: Cow<'a, [u8]>,
    start: Start,
    /// This is the last entry delivered from each substream.
    cursors: Vec<EntryId>,
}

impl<'a> Group<'a> {
    pub(super) fn new(stream: &'a Stream, name: Cow<'a, [u8]>, start: &[u8]) -> Option<Self> {
        let mut prefix = part::group_prefix(&name);
        prefix.push(part::CURSOR);
        let cursors = stream.starting_with(&prefix).filter_map(|(substream, id)| {
            Some(EntryId { id: Id::from_bytes(id)?, substream: Substream::from_bytes(&substream)? })
        });
        Some(Self { stream, name, start: Start::from_bytes(start)?, cursors: cursors.collect() })
    }

    pub fn name(&self) -> &[u8] {
        &self.name
    }

    pub fn stream(&self) -> &'a Stream {
        self.stream
    }

    pub fn last_id(&self) -> Id {
        self.cursors.iter().map(|cursor| cursor.id).fold(self.start.id, Id::max)
    }

    /// Returns one ID that stands for the group's place in all substreams. It is better to deliver
    /// some entries again than to skip any.
    pub fn single_place(&self) -> Id {
        let before_next = self.undelivered().next().and_then(|entry| entry.id.id.previous());
        self.last_id().min(before_next.unwrap_or(Id::MAX))
    }

    /// Returns the entries that no consumer has been given, late ones included.
    pub fn undelivered(&self) -> impl ExactSizeIterator<Item = Entry<'a>> {
        self.stream.merge(Direction::Forward, |substream| {
            let next = self.place_in(substream).next();
            next.map_or(0..0, |next| self.stream.span(substream, next, Id::MAX))
        })
    }

    /// Returns whether the group has delivered the entry, or was told to pass over it.
    pub fn has_delivered(&self, entry: EntryId) -> bool {
        entry.id <= self.place_in(entry.substream)
    }

    /// Returns a start like the group's that lets a late entry with this ID be delivered, if its
    /// own does not. A start in the stream's future is meant to pass over such entries.
    pub fn start_that_delivers(&self, id: Id) -> Option<Start> {
        let is_passed = self.start.passes_unseen() && id <= self.start.id;
        is_passed
            .then(|| Start::after_seen(self.start.id, self.stream))
            .filter(|it| !it.passes_unseen())
    }

    /// Returns whether the group has got as far as this ID by the entries of the same substream.
    pub(super) fn has_reached(&self, entry: EntryId) -> bool {
        let is_past = |it: &EntryId| it.substream == entry.substream && entry.id <= it.id;
        self.cursors.iter().any(is_past) || !self.start.passes_unseen() && self.has_delivered(entry)
    }

    fn place_in(&self, substream: Substream) -> Id {
        let cursor = self.cursors.iter().find(|cursor| cursor.substream == substream);
        self.start.in_substream(substream).max(cursor.map_or(Id::MIN, |cursor| cursor.id))
    }

    pub fn cursors(&self) -> &[EntryId] {
        &self.cursors
    }

    /// Returns the substreams that have entries.
    pub fn live_substreams(&self) -> impl Iterator<Item = Substream> {
        self.stream.substreams().map(|(substream, _)| substream)
    }

    /// Returns how many of the entries ever added the group has passed, where that is known.
    pub fn entries_read(&self) -> Option<u64> {
        if self.is_merged() {
            return Some(self.stream.entries_added() - self.undelivered().len() as u64);
        }
        self.recorded_entries_read()
    }

    pub fn recorded_entries_read(&self) -> Option<u64> {
        Some(u64::from_be_bytes(self.stream.get(Part::EntriesRead(&self.name))?.try_into().ok()?))
    }

    /// Returns what [`entries_read`](Self::entries_read) becomes once these entries are delivered.
    pub fn entries_read_after(&self, delivered: &[EntryId]) -> Option<u64> {
        let (is_merged, before) = (self.is_merged(), self.entries_read());
        let gap = self.last_gap().filter(|_| !is_merged);
        delivered.iter().fold(before, |read, entry| match read {
            Some(read) if gap.is_none_or(|gap| gap < entry.id) => Some(read.saturating_add(1)),
            _ => self.serial_of(entry.id),
        })
    }

    /// Returns how many entries are yet to be delivered. In one substream this is Redis's reckoning
    /// from counters, which gives up where entries were deleted.
    pub fn lag(&self) -> Option<i64> {
        let (added, last_id) = (self.stream.entries_added(), self.last_id());
        let is_before_all = self.stream.first_id().is_none_or(|first| last_id < first);
        if is_before_all && self.last_gap().is_none() && !self.is_merged() {
            return Some(self.stream.len() as i64);
        }
        let is_unbroken = self.is_merged() || self.last_gap().is_none_or(|gap| gap < last_id);
        let read = self.entries_read().filter(|_| added > 0 && is_unbroken);
        Some(added.wrapping_sub(read.or_else(|| self.serial_of(last_id))?) as i64)
    }

    pub fn consumer(&self, name: &[u8]) -> Option<Consumer> {
        self.stream.get(Part::Consumer(&self.name, name)).map(Consumer::from_bytes)
    }

    /// Returns the consumers in the order of their names.
    pub fn consumers(&self) -> impl Iterator<Item = (Vec<u8>, Consumer)> {
        (self.stream.starting_with(&Part::Consumer(&self.name, b"").name()))
            .map(|(name, content)| (name, Consumer::from_bytes(content)))
    }

    pub fn pending_entry(&self, id: EntryId) -> Option<Pending<'a>> {
        self.stream.get(Part::Pending(&self.name, id)).and_then(Pending::from_bytes)
    }

    /// Returns the pending entries with these IDs, of one consumer or of all.
    pub fn pending(
        &self,
        consumer: Option<&[u8]>,
        ids: RangeInclusive<Id>,
        direction: Direction,
    ) -> impl Iterator<Item = (EntryId, Pending<'a>)> {
        let is_index = consumer.is_some();
        let names = if is_index { &self.stream.by_consumer } else { &self.stream.others };
        names.items(self.pending_span(consumer, ids), direction).filter_map(
            move |(name, content)| {
                let id = EntryId::from_id_order(name.last_chunk::<{ EntryId::LEN }>()?)?;
                Some((
                    id,
                    if is_index { self.pending_entry(id) } else { Pending::from_bytes(content) }?,
                ))
            },
        )
    }

    pub fn pending_count(&self, consumer: Option<&[u8]>) -> usize {
        self.pending_span(consumer, Id::MIN..=Id::MAX).len()
    }

    fn pending_span(&self, consumer: Option<&[u8]>, ids: RangeInclusive<Id>) -> Range<usize> {
        let first = EntryId { id: *ids.start(), substream: Substream::LONE };
        let last = EntryId { id: *ids.end(), substream: Substream::MAX };
        match consumer {
            Some(consumer) => {
                let [first, last] =
                    [first, last].map(|id| part::by_consumer(&self.name, consumer, id));
                self.stream.by_consumer.span(&first, &last)
            }
            None => {
                let [first, last] = [first, last].map(|id| Part::Pending(&self.name, id).name());
                self.stream.others.span(&first, &last)
            }
        }
    }

    /// Returns whether several origins wrote what the group reads. Counters cannot tell then, as
    /// two masters may deliver the same entry or different ones, so the entries are counted
    /// instead.
    fn is_merged(&self) -> bool {
        let mut substreams =
            self.live_substreams().chain(self.cursors.iter().map(|cursor| cursor.substream));
        substreams.next().is_some_and(|first| substreams.any(|substream| substream != first))
    }

    /// Returns the last ID deleted from among the entries that remain.
    fn last_gap(&self) -> Option<Id> {
        let deleted = self.stream.max_deleted_id();
        self.stream.first_id().filter(|&first| first <= deleted).map(|_| deleted)
    }

    /// Returns how many entries were ever added up to `id`, if it lies at an end of the stream.
    fn serial_of(&self, id: Id) -> Option<u64> {
        let (added, last_id) = (self.stream.entries_added(), self.stream.last_id());
        if added == 0 || id == last_id || id < last_id && self.stream.is_empty() {
            return Some(added);
        }
        let first =
            self.stream.first_id().filter(|&first| id <= first && self.last_gap().is_none())?;
        Some(added - self.stream.len() as u64 + u64::from(id == first))
    }
}
