//! What the keyspace needs from each type of value.

use std::borrow::Cow;

use crate::Cell;

/// A value, seen as a map from cells to bytes.
///
/// Cells may be set and removed in any order, and what reads show must depend only on the cells
/// held. A cell whose name or content is malformed must be ignored, and never cause a panic.
pub trait DataType {
    fn cell(&self, cell: Cell) -> Option<Cow<'_, [u8]>>;

    /// Returns the content of a cell that is too large to be copied for an edit.
    #[inline]
    fn content_mut(&mut self, _cell: Cell) -> Option<&mut Vec<u8>> {
        None
    }

    /// Returns whether the cell existed.
    fn set_cell(&mut self, cell: Cell, content: &[u8]) -> bool;

    /// Returns whether the cell existed.
    fn remove_cell(&mut self, cell: Cell) -> bool;

    fn for_each_cell(&self, visit: &mut dyn FnMut(Cell, &[u8]));

    /// Counts the cells. The key is removed when the count reaches zero.
    fn cell_count(&self) -> usize;

    /// Estimates the heap memory that the value holds.
    fn heap_bytes(&self) -> usize;

    /// Returns the name that OBJECT ENCODING replies: that of Redis's nearest encoding.
    fn encoding(&self) -> &'static str;

    /// Returns false if the cells held show nothing, as when every field has expired.
    fn is_visible(&self, _now_ms: u64) -> bool {
        true
    }

    /// Visits about `count` cells from `cursor` on, and returns the next cursor, or 0 at the end.
    /// A type that has no cursor over all its cells visits them in one call.
    fn scan_cells(&self, _cursor: u64, _count: usize, visit: &mut dyn FnMut(Cell, &[u8])) -> u64 {
        self.for_each_cell(visit);
        0
    }

    /// Starts to load the memory that a search for the cell of this name reads first.
    #[inline]
    fn prefetch(&self, _name: &[u8]) {}
}
