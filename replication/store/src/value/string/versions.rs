//! The concurrent values of a string that is written under the multi-value policy.

use std::borrow::Cow;
use std::collections::BTreeMap;

use crate::{Cell, Space};

/// A map from a name that orders each SET to the value that it set.
#[derive(Clone, Debug, Default)]
pub struct Versions(BTreeMap<Box<[u8]>, Box<[u8]>>);

impl Versions {
    /// Returns the values, oldest first.
    pub fn values(&self) -> impl DoubleEndedIterator<Item = &[u8]> + ExactSizeIterator {
        self.0.values().map(|value| &**value)
    }

    pub(super) fn cell(&self, cell: Cell) -> Option<Cow<'_, [u8]>> {
        self.0.get(cell.name).map(|value| Cow::Borrowed(&**value))
    }

    pub(super) fn set_cell(&mut self, cell: Cell, content: &[u8]) -> bool {
        self.0.insert(cell.name.into(), content.into()).is_some()
    }

    pub(super) fn remove_cell(&mut self, cell: Cell) -> bool {
        self.0.remove(cell.name).is_some()
    }

    pub(super) fn for_each_cell(&self, visit: &mut dyn FnMut(Cell, &[u8])) {
        self.0.iter().for_each(|(name, value)| visit(Cell::new(Space::Version, name), value));
    }

    pub(super) fn cell_count(&self) -> usize {
        self.0.len()
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.0
            .iter()
            .map(|(name, value)| name.len() + value.len() + 2 * size_of::<Box<[u8]>>())
            .sum()
    }
}
