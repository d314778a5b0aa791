//! Reads several lanes as one run in ID order.

use smallvec::SmallVec;

use super::{Direction, Entry, EntryId, Fields};
use crate::value::ranked::Name;

pub struct Merge<'a, I> {
    /// Each unfinished lane: its next entry, and the rest.
    lanes: SmallVec<[(Entry<'a>, I); 1]>,
    direction: Direction,
}

impl<'a, I: Iterator<Item = (Name, &'a [u8])>> Merge<'a, I> {
    pub fn new(lanes: impl Iterator<Item = I>, direction: Direction) -> Self {
        let lanes = lanes.filter_map(|mut lane| Some((take_entry(&mut lane)?, lane)));
        Self { lanes: lanes.collect(), direction }
    }
}

impl<'a, I: ExactSizeIterator<Item = (Name, &'a [u8])>> Iterator for Merge<'a, I> {
    type Item = Entry<'a>;

    fn next(&mut self) -> Option<Entry<'a>> {
        let (places, id_at) = (0..self.lanes.len(), |&at: &usize| self.lanes[at].0.id);
        let at = match self.direction {
            Direction::Forward => places.min_by_key(id_at)?,
            Direction::Backward => places.max_by_key(id_at)?,
        };
        let (head, rest) = &mut self.lanes[at];
        Some(match take_entry(rest) {
            Some(next) => std::mem::replace(head, next),
            None => self.lanes.swap_remove(at).0,
        })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let len = self.lanes.iter().map(|(_, rest)| 1 + rest.len()).sum();
        (len, Some(len))
    }
}

impl<'a, I: ExactSizeIterator<Item = (Name, &'a [u8])>> ExactSizeIterator for Merge<'a, I> {}

fn take_entry<'a>(lane: &mut impl Iterator<Item = (Name, &'a [u8])>) -> Option<Entry<'a>> {
    let (name, content) = lane.next()?;
    Some(Entry { id: EntryId::from_lane_order(&name)?, fields: Fields::new(content)? })
}
