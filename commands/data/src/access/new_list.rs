//! Gives positions to the elements of a list that is written whole.

use causeway_polog::{Fills, Stamp};
use causeway_store::value::list::{End, position};
use causeway_store::{Cell, Space};

pub struct NewList {
    /// This is the stamp of the push whose position the next element takes.
    next: Stamp,
    pub cells: Fills,
}

impl NewList {
    pub(super) fn new(first: Stamp) -> Self {
        Self { next: first, cells: Fills::default() }
    }

    pub fn push(&mut self, element: &[u8]) {
        let position = position::pushed(End::Right, None, self.next);
        self.cells.push(Cell::new(Space::Item, &position), element);
        self.next.index = self.next.index.saturating_add(1);
    }
}
