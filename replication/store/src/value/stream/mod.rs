//! A stream and its consumer groups, held as the cells that [`Part`] names.
//!
//! Each origin adds to a [`Substream`] of its own, and reads merge the substreams by ID. So two masters that
//! choose one ID both keep their entries, and as a substream's entries arrive in order, a group that
//! remembers its place in each substream misses none that arrive late.

mod entry;
mod group;
mod id;
mod image;
mod merge;
mod part;
mod state;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::ops::{Range, RangeInclusive};

pub use entry::{Entry, Fields};
pub use group::Group;
pub use id::{EntryId, Id, Substream};
pub use image::{ConsumerImage, GroupImage, Image, PendingImage, distinct_id};
use merge::Merge;
pub use part::Part;
use smallvec::SmallVec;
pub use state::{Consumer, Pending, Start};

use super::{DataType, Replay, Replayed, Words};
pub use crate::collections::ranked::Direction;
use crate::collections::ranked::Sequence;
use crate::{Cell, Space, number};

#[derive(Clone, Default)]
pub struct Stream {
    /// The entries are named by substream, and then by ID.
    entries: Sequence,
    /// This lists each substream that has entries, in order, with their number.
    substreams: SmallVec<[(Substream, usize); 1]>,
    /// This holds every cell that is not an entry.
    others: Sequence,
    /// This is an index of the pending entries by consumer.
    by_consumer: Sequence,
}

/// What a stream remembers of entries that may be gone.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counters {
    pub last_id: Id,
    pub max_deleted_id: Id,
    pub entries_added: u64,
}

impl Stream {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Returns the highest ID given so far. An XSETID cannot hide an entry that it had not seen.
    pub fn last_id(&self) -> Id {
        self.top_id().unwrap_or_default().max(self.id_in(Part::LastId))
    }

    /// Returns the highest ID of an entry that is still here.
    pub fn top_id(&self) -> Option<Id> {
        self.substreams().filter_map(|(_, ranks)| self.id_at(ranks.end - 1)).max()
    }

    pub fn first_id(&self) -> Option<Id> {
        self.substreams().filter_map(|(_, ranks)| self.id_at(ranks.start)).min()
    }

    pub fn max_deleted_id(&self) -> Id {
        self.id_in(Part::MaxDeletedId)
    }

    pub fn entries_added(&self) -> u64 {
        let counted = self.get(Part::EntriesAdded).and_then(number::parse_integer).unwrap_or(0);
        counted.max(self.len() as i64) as u64
    }

    pub fn counters(&self) -> Counters {
        Counters {
            last_id: self.last_id(),
            max_deleted_id: self.max_deleted_id(),
            entries_added: self.entries_added(),
        }
    }

    pub fn entry(&self, id: EntryId) -> Option<Entry<'_>> {
        Some(Entry { id, fields: Fields::new(self.entries.get(&id.by_substream())?)? })
    }

    pub fn range(
        &self,
        ids: RangeInclusive<Id>,
        direction: Direction,
    ) -> impl ExactSizeIterator<Item = Entry<'_>> {
        self.merge(direction, move |substream| self.span(substream, *ids.start(), *ids.end()))
    }

    pub fn group<'a>(&'a self, name: &'a [u8]) -> Option<Group<'a>> {
        Group::new(self, Cow::Borrowed(name), self.get(Part::Group(name))?)
    }

    /// Returns the groups in the order of their names.
    pub fn groups(&self) -> impl Iterator<Item = Group<'_>> {
        (self.starting_with(&Part::Group(b"").name()))
            .filter_map(|(name, start)| Group::new(self, Cow::Owned(name), start))
    }

    /// Returns whether the entry would follow all that its substream holds or has delivered.
    pub fn is_next_in_substream(&self, entry: EntryId) -> bool {
        self.span(entry.substream, entry.id, Id::MAX).is_empty()
            && !self.groups().any(|group| group.has_reached(entry))
    }

    /// Returns the names of the cells that belong to a group. If the group is gone, they are what
    /// writes concurrent with its destruction left behind.
    pub fn cells_of_group(&self, group: &[u8]) -> Vec<Vec<u8>> {
        let prefix = part::group_prefix(group);
        self.starting_with(&prefix).map(|(rest, _)| [&prefix[..], &rest].concat()).collect()
    }

    fn get(&self, part: Part) -> Option<&[u8]> {
        self.others.get(&part.name())
    }

    fn id_in(&self, part: Part) -> Id {
        self.get(part).and_then(Id::from_bytes).unwrap_or_default()
    }

    fn id_at(&self, rank: usize) -> Option<Id> {
        Some(EntryId::from_substream_order(&self.entries.name_at(rank)?)?.id)
    }

    /// Returns the rest of each name that has this prefix, and its content.
    fn starting_with(&self, prefix: &[u8]) -> impl Iterator<Item = (Vec<u8>, &[u8])> + use<'_> {
        let skip = prefix.len();
        (self.others.items(self.others.span(prefix, prefix), Direction::Forward))
            .map(move |(name, content)| (name[skip..].to_vec(), content))
    }

    /// Returns each substream and the ranks of its entries.
    fn substreams(&self) -> impl Iterator<Item = (Substream, Range<usize>)> {
        self.substreams.iter().scan(0, |end, &(substream, len)| {
            *end += len;
            Some((substream, *end - len..*end))
        })
    }

    fn span(&self, substream: Substream, first: Id, last: Id) -> Range<usize> {
        let [first, last] = [first, last].map(|id| EntryId { id, substream }.by_substream());
        self.entries.span(&first, &last)
    }

    /// Returns the entries of the ranks that `choose` picks in each substream.
    fn merge<F: Fn(Substream) -> Range<usize>>(
        &self,
        direction: Direction,
        choose: F,
    ) -> impl ExactSizeIterator<Item = Entry<'_>> + use<'_, F> {
        let substreams = self
            .substreams
            .iter()
            .map(|&(substream, _)| self.entries.items(choose(substream), direction));
        Merge::new(substreams, direction)
    }

    /// Gives a cell a content, or none. Returns whether it had one.
    fn assign(&mut self, name: &[u8], content: Option<&[u8]>) -> bool {
        if let Some(id) = part::as_entry(name) {
            return self.assign_entry(id, content.filter(|&fields| Fields::new(fields).is_some()));
        }
        let Some((group, id)) = part::as_pending(name) else {
            return assign(&mut self.others, name, content);
        };
        if let Some(old) = self.others.get(name).and_then(Pending::from_bytes) {
            self.by_consumer.remove(&part::by_consumer(group, old.consumer, id));
        }
        let new = content.and_then(Pending::from_bytes);
        if let Some(new) = new {
            self.by_consumer.set(&part::by_consumer(group, new.consumer, id), &[]);
        }
        assign(&mut self.others, name, new.and(content))
    }

    fn assign_entry(&mut self, id: EntryId, fields: Option<&[u8]>) -> bool {
        let existed = assign(&mut self.entries, &id.by_substream(), fields);
        match self.substreams.binary_search_by_key(&id.substream, |&(substream, _)| substream) {
            _ if existed == fields.is_some() => {}
            Err(at) => self.substreams.insert(at, (id.substream, 1)),
            Ok(at) if !existed => self.substreams[at].1 += 1,
            Ok(at) if self.substreams[at].1 > 1 => self.substreams[at].1 -= 1,
            Ok(at) => _ = self.substreams.remove(at),
        }
        existed
    }
}

impl Replay for Stream {
    /// No command adds an entry below the last ID, or sets one part of a group's state.
    fn commands(_: Cell, _: Replayed) -> Vec<Words> {
        Vec::new()
    }
}

impl DataType for Stream {
    fn cell(&self, cell: Cell) -> Option<Cow<'_, [u8]>> {
        let content = match part::as_entry(cell.name) {
            Some(id) => self.entries.get(&id.by_substream()),
            None => self.others.get(cell.name),
        };
        content.filter(|_| cell.space == Space::Stream).map(Cow::Borrowed)
    }

    fn set_cell(&mut self, cell: Cell, content: &[u8]) -> bool {
        cell.space == Space::Stream && self.assign(cell.name, Some(content))
    }

    fn remove_cell(&mut self, cell: Cell) -> bool {
        cell.space == Space::Stream && self.assign(cell.name, None)
    }

    fn for_each_cell(&self, visit: &mut dyn FnMut(Cell, &[u8])) {
        self.scan_cells(0, self.cell_count(), visit);
    }

    /// The cursor counts the other cells first, and then the entries.
    fn scan_cells(&self, cursor: u64, count: usize, visit: &mut dyn FnMut(Cell, &[u8])) -> u64 {
        let (start, end, others) = (cursor as usize, cursor as usize + count, self.others.len());
        for (name, content) in self.others.items(start.min(others)..end, Direction::Forward) {
            visit(Cell::new(Space::Stream, &name), content);
        }
        let ranks = start.saturating_sub(others)..end.saturating_sub(others);
        for (name, fields) in self.entries.items(ranks, Direction::Forward) {
            if let Some(id) = EntryId::from_substream_order(&name) {
                visit(Cell::new(Space::Stream, &Part::Entry(id).name()), fields);
            }
        }
        if end < self.cell_count() { end as u64 } else { 0 }
    }

    fn cell_count(&self) -> usize {
        self.entries.len() + self.others.len()
    }

    fn heap_bytes(&self) -> usize {
        [&self.entries, &self.others, &self.by_consumer].map(Sequence::heap_bytes).iter().sum()
    }

    /// Whatever creates a stream writes its last ID. Reading or acknowledging does not, and so
    /// cannot bring back a stream that was deleted meanwhile.
    fn is_visible(&self, _now_ms: u64) -> bool {
        !self.is_empty() || self.get(Part::LastId).is_some()
    }

    fn encoding(&self) -> &'static str {
        "stream"
    }
}

fn assign(sequence: &mut Sequence, name: &[u8], content: Option<&[u8]>) -> bool {
    match content {
        Some(content) => sequence.set(name, content),
        None => sequence.remove(name),
    }
}
