//! A list: elements in the order of their [positions](position).

pub mod position;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::ops::Range;

pub use position::Position;

use super::{DataType, Replay, Replayed, Words};
pub use crate::collections::ranked::Direction;
use crate::collections::ranked::Sequence;
use crate::{Cell, Space, words};

/// Redis by default keeps a list of this length in a listpack.
const MAX_LISTPACK_LEN: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Left,
    Right,
}

impl End {
    pub fn opposite(self) -> End {
        if self == End::Left { End::Right } else { End::Left }
    }

    /// Returns the direction that leads away from this end.
    pub fn inward(self) -> Direction {
        if self == End::Left { Direction::Forward } else { Direction::Backward }
    }
}

#[derive(Clone, Default)]
pub struct List(Sequence);

impl List {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn get(&self, index: usize) -> Option<(Position, &[u8])> {
        self.0.at(index)
    }

    #[inline]
    pub fn position(&self, index: usize) -> Option<Position> {
        self.0.name_at(index)
    }

    /// Counts the elements before a position, which need not hold one.
    pub fn count_before(&self, position: &[u8]) -> usize {
        self.0.span(position, position).start
    }

    /// Returns the index of the element at an end.
    pub fn outermost(&self, end: End) -> usize {
        if end == End::Left { 0 } else { self.len().saturating_sub(1) }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.range(0..self.len(), Direction::Forward)
    }

    pub fn range(
        &self,
        indexes: Range<usize>,
        direction: Direction,
    ) -> impl ExactSizeIterator<Item = &[u8]> {
        self.0.contents(indexes, direction)
    }

    /// Returns the elements at these indexes, with their positions.
    pub fn items(&self, indexes: Range<usize>) -> impl Iterator<Item = (Position, &[u8])> {
        self.0.items(indexes, Direction::Forward)
    }
}

impl Replay for List {
    /// Commands cannot name a position, so an element is named by what it holds.
    fn commands(_: Cell, change: Replayed) -> Vec<Words> {
        match change {
            Replayed::Set { old: None, new } => vec![words!["RPUSH", new]],
            Replayed::Set { old: Some(old), new } => {
                vec![words!["LINSERT", "AFTER", old, new], words!["LREM", "1", old]]
            }
            Replayed::Remove { old: Some(old) } => vec![words!["LREM", "1", old]],
            _ => Vec::new(),
        }
    }
}

impl DataType for List {
    fn cell(&self, cell: Cell) -> Option<Cow<'_, [u8]>> {
        self.0.get(position_of(cell)?).map(Cow::Borrowed)
    }

    #[inline]
    fn set_cell(&mut self, cell: Cell, content: &[u8]) -> bool {
        position_of(cell).is_some_and(|position| self.0.set(position, content))
    }

    fn remove_cell(&mut self, cell: Cell) -> bool {
        position_of(cell).is_some_and(|position| self.0.remove(position))
    }

    fn for_each_cell(&self, visit: &mut dyn FnMut(Cell, &[u8])) {
        for (position, element) in self.items(0..self.len()) {
            visit(Cell::new(Space::Item, &position), element);
        }
    }

    fn cell_count(&self) -> usize {
        self.len()
    }

    fn heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }

    fn encoding(&self) -> &'static str {
        if self.len() <= MAX_LISTPACK_LEN { "listpack" } else { "quicklist" }
    }

    fn scan_cells(&self, cursor: u64, count: usize, visit: &mut dyn FnMut(Cell, &[u8])) -> u64 {
        let indexes = cursor as usize..cursor as usize + count;
        let next = if indexes.end < self.len() { indexes.end as u64 } else { 0 };
        self.items(indexes).for_each(|(name, item)| visit(Cell::new(Space::Item, &name), item));
        next
    }
}

fn position_of(cell: Cell<'_>) -> Option<&[u8]> {
    (cell.space == Space::Item && position::is_well_formed(cell.name)).then_some(cell.name)
}
