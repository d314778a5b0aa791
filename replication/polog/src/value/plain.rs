//! Cells in an ordered map.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::Cells;
use crate::{Cell, Space};

#[derive(Clone, Debug, Default)]
pub struct Plain(BTreeMap<(Space, Vec<u8>), Vec<u8>>);

impl Cells for Plain {
    fn cell(&self, cell: Cell) -> Option<Cow<'_, [u8]>> {
        self.0.get(&(cell.space, cell.name.to_vec())).map(Cow::from)
    }

    fn set_cell(&mut self, cell: Cell, content: &[u8]) -> bool {
        self.0.insert((cell.space, cell.name.to_vec()), content.to_vec()).is_some()
    }

    fn remove_cell(&mut self, cell: Cell) -> bool {
        self.0.remove(&(cell.space, cell.name.to_vec())).is_some()
    }

    fn for_each_cell(&self, visit: &mut dyn FnMut(Cell, &[u8])) {
        self.0.iter().for_each(|((space, name), content)| visit(Cell::new(*space, name), content));
    }

    fn cell_count(&self) -> usize {
        self.0.len()
    }

    fn heap_bytes(&self) -> usize {
        self.0.iter().map(|((_, name), content)| name.len() + content.len()).sum()
    }
}
