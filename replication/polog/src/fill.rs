//! Many cells in few bytes, for the commands that write a whole collection.
//!
//! Each cell is a head, perhaps the spelling of its name, and its content. The head is the length
//! of the content, doubled, plus one if the name is spelled. A spelling is how many bytes the name
//! shares with the start and with the end of the name before, and the bytes between those. A name
//! that is not spelled is the list position with the next index. These bytes are a stored format.

use causeway_store::{Cell, Kind, Space};
use serde::{Deserialize, Serialize};

use crate::encoding::append;

/// A fill this large takes no further cell, so that a large value is never in one allocation.
const FULL_BYTES: usize = 64 << 10;

/// Cells of one space, with their contents.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fill<'a> {
    pub space: Space,
    /// The first fill of a value says how many cells the whole value has. The others have zero
    /// here.
    pub(crate) total: usize,
    #[serde(with = "serde_bytes")]
    cells: &'a [u8],
}

impl Fill<'_> {
    /// Visits the cells, and stops at one that is malformed.
    pub fn for_each(self, mut visit: impl FnMut(Cell, &[u8])) {
        let (mut rest, mut name) = (self.cells, Vec::new());
        while let Some(content) = take_cell(&mut rest, &mut name) {
            visit(Cell::new(self.space, &name), content);
        }
    }
}

/// The cells of a value, gathered into as many fills as they need.
#[derive(Debug, Default)]
pub struct Fills {
    fills: Vec<(Space, Vec<u8>)>,
    last_name: Vec<u8>,
    cell_count: usize,
}

impl Fills {
    pub fn cell_count(&self) -> usize {
        self.cell_count
    }

    pub fn kind(&self) -> Option<Kind> {
        self.fills.first().map(|(space, _)| space.kind())
    }

    pub fn push(&mut self, cell: Cell, content: &[u8]) {
        let has_room =
            |(space, cells): &(Space, Vec<u8>)| *space == cell.space && cells.len() < FULL_BYTES;
        if !self.fills.last().is_some_and(has_room) {
            self.fills.last_mut().into_iter().for_each(|(_, cells)| cells.shrink_to_fit());
            self.fills.push((cell.space, Vec::new()));
            self.last_name.clear();
        }
        let (_, cells) = self.fills.last_mut().expect("a fill has room");
        put_cell(cells, &mut self.last_name, cell.name, content);
        self.cell_count += 1;
    }

    pub fn append(&mut self, other: Fills) {
        if other.cell_count > 0 {
            self.fills.extend(other.fills);
            self.last_name = other.last_name;
            self.cell_count += other.cell_count;
        }
    }

    pub fn for_each(&self, mut visit: impl FnMut(Cell, &[u8])) {
        for (space, cells) in &self.fills {
            Fill { space: *space, total: 0, cells }.for_each(&mut visit);
        }
    }

    /// Visits the fills, and frees each once it is visited.
    pub fn drain(self, mut visit: impl FnMut(Fill)) {
        let mut total = self.cell_count;
        for (space, cells) in self.fills {
            visit(Fill { space, total: std::mem::take(&mut total), cells: &cells });
        }
    }
}

/// Appends a cell. `last` is the name before, and becomes `name`.
fn put_cell(cells: &mut Vec<u8>, last: &mut Vec<u8>, name: &[u8], content: &[u8]) {
    let was_advanced = advance_index(last, 1).is_some();
    let is_spelled = !was_advanced || last != name;
    append(cells, &(content.len() << 1 | usize::from(is_spelled)));
    if is_spelled {
        advance_index(last, -1);
        let start = last.iter().zip(name).take_while(|(a, b)| a == b).count();
        let ends = last[start..].iter().rev().zip(name[start..].iter().rev());
        let end = ends.take_while(|(a, b)| a == b).count();
        append(cells, &(start, end, serde_bytes::Bytes::new(&name[start..name.len() - end])));
        name.clone_into(last);
    }
    cells.extend_from_slice(content);
}

/// Returns the content. `name` is the name before, and becomes that of this cell.
fn take_cell<'a>(cells: &mut &'a [u8], name: &mut Vec<u8>) -> Option<&'a [u8]> {
    let head: usize;
    (head, *cells) = postcard::take_from_bytes(cells).ok()?;
    if head & 1 == 0 {
        advance_index(name, 1)?;
    } else {
        let (start, end, between): (usize, usize, &[u8]);
        ((start, end, between), *cells) = postcard::take_from_bytes(cells).ok()?;
        let stop = name.len().checked_sub(end).filter(|&stop| start <= stop)?;
        name.splice(start..stop, between.iter().copied());
    }
    cells.split_off(..head >> 1)
}

/// Adds to the index that a list position has before its last byte. Returns `None` if the name is
/// too short.
fn advance_index(name: &mut [u8], by: i32) -> Option<()> {
    let index = name.split_last_mut()?.1.last_chunk_mut()?;
    *index = u32::from_be_bytes(*index).wrapping_add_signed(by).to_be_bytes();
    Some(())
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::Action;

    type Owned = (Space, Vec<u8>, Vec<u8>);

    fn gather(cells: &[Owned]) -> Fills {
        let mut fills = Fills::default();
        cells
            .iter()
            .for_each(|(space, name, content)| fills.push(Cell::new(*space, name), content));
        fills
    }

    /// These bytes are a stored format.
    #[test]
    fn a_fill_and_a_noted_deadline_are_pinned() {
        let names = [b"p\0\0\0\x01.", b"p\0\0\0\x02.", b"q\0\0\0\x02."];
        let fills = gather(&names.map(|name| (Space::Item, name.to_vec(), b"v".to_vec())));
        let mut bytes = Vec::new();
        fills.drain(|fill| append(&mut bytes, &Action::Fill(fill)));
        append(&mut bytes, &Action::NoteDeadline(7));
        assert_eq!(
            bytes,
            b"\x0a\x06\x03\x13\x03\0\0\x06p\0\0\0\x01.v\x02v\x03\0\x05\x01qv\x09\x07"
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(64))]

        #[test]
        fn cells_come_back_as_they_were_gathered(cells in vec((
            prop::sample::select(vec![Space::Field, Space::Field, Space::FieldDeadline]),
            vec(0..2u8, 0..7),
            prop_oneof![9 => vec(any::<u8>(), 0..3), 1 => Just(vec![7; FULL_BYTES / 2])],
        ), 0..40)) {
            let mut found = Vec::new();
            gather(&cells).drain(|fill| {
                fill.for_each(|cell, it| found.push((cell.space, cell.name.to_vec(), it.to_vec())));
            });
            prop_assert!(found == cells);
        }

        #[test]
        fn any_bytes_give_no_more_cells_than_bytes(cells in vec(prop_oneof![0..8u8, any::<u8>()], 0..40)) {
            let mut count = 0;
            Fill { space: Space::Item, total: 0, cells: &cells }.for_each(|_, _| count += 1);
            prop_assert!(count <= cells.len());
        }
    }
}
