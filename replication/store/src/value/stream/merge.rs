//! Reads several substreams as one run in ID order.

use smallvec::SmallVec;

use super::{Direction, Entry, EntryId, Fields};
use crate::collections::ranked::Name;

pub struct Merge<'a, I> {
    /// This holds the next entry of each unfinished substream, and an iterator over its others.
    substreams: SmallVec<[(Entry<'a>, I); 1]>,
    direction: Direction,
}

impl<'a, I: Iterator<Item = (Name, &'a [u8])>> Merge<'a, I> {
    pub fn new(substreams: impl Iterator<Item = I>, direction: Direction) -> Self {
        let substreams =
            substreams.filter_map(|mut substream| Some((take_entry(&mut substream)?, substream)));
        Self { substreams: substreams.collect(), direction }
    }
}

impl<'a, I: ExactSizeIterator<Item = (Name, &'a [u8])>> Iterator for Merge<'a, I> {
    type Item = Entry<'a>;

    fn next(&mut self) -> Option<Entry<'a>> {
        let (places, id_at) = (0..self.substreams.len(), |&at: &usize| self.substreams[at].0.id);
        let at = match self.direction {
            Direction::Forward => places.min_by_key(id_at)?,
            Direction::Backward => places.max_by_key(id_at)?,
        };
        let (head, rest) = &mut self.substreams[at];
        Some(match take_entry(rest) {
            Some(next) => std::mem::replace(head, next),
            None => self.substreams.swap_remove(at).0,
        })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let len = self.substreams.iter().map(|(_, rest)| 1 + rest.len()).sum();
        (len, Some(len))
    }
}

impl<'a, I: ExactSizeIterator<Item = (Name, &'a [u8])>> ExactSizeIterator for Merge<'a, I> {}

fn take_entry<'a>(substream: &mut impl Iterator<Item = (Name, &'a [u8])>) -> Option<Entry<'a>> {
    let (name, content) = substream.next()?;
    Some(Entry { id: EntryId::from_substream_order(&name)?, fields: Fields::new(content)? })
}
