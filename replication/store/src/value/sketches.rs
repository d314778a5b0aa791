//! The values that hold a Bloom filter or a count-min sketch. Each is one cell, edited in place.

use std::borrow::Cow;

use crc::{CRC_64_REDIS, Crc};

use super::{DataType, Replay, Replayed, Words};
use crate::sketches::bloom::{self, Bloom, FIRST_CURSOR, Parameters};
use crate::sketches::count_min::{self, CountMin, Dimensions};
use crate::{Cell, Delta, Space, words};

#[derive(Clone, Default)]
pub struct Filter(Option<Vec<u8>>);

#[derive(Clone, Default)]
pub struct Sketch(Option<Vec<u8>>);

macro_rules! one_cell {
    ($value:ident, $view:ident) => {
        impl $value {
            pub const CELL: Cell<'static> = Cell { space: Space::$value, name: &[] };

            #[inline]
            pub fn content(&self) -> &[u8] {
                self.0.as_deref().unwrap_or_default()
            }

            #[inline]
            pub fn view(&self) -> $view<'_> {
                $view::of(self.content())
            }
        }

        impl DataType for $value {
            fn cell(&self, cell: Cell) -> Option<Cow<'_, [u8]>> {
                self.0.as_deref().filter(|_| cell == Self::CELL).map(Cow::Borrowed)
            }

            #[inline]
            fn content_mut(&mut self, cell: Cell) -> Option<&mut Vec<u8>> {
                self.0.as_mut().filter(|_| cell == Self::CELL)
            }

            fn set_cell(&mut self, cell: Cell, content: &[u8]) -> bool {
                cell == Self::CELL && self.0.replace(content.to_vec()).is_some()
            }

            fn remove_cell(&mut self, cell: Cell) -> bool {
                self.0.take_if(|_| cell == Self::CELL).is_some()
            }

            fn for_each_cell(&self, visit: &mut dyn FnMut(Cell, &[u8])) {
                self.0.iter().for_each(|content| visit(Self::CELL, content));
            }

            fn cell_count(&self) -> usize {
                self.0.iter().len()
            }

            fn heap_bytes(&self) -> usize {
                self.0.as_ref().map_or(0, Vec::capacity)
            }

            fn encoding(&self) -> &'static str {
                "raw"
            }
        }
    };
}

one_cell!(Filter, Bloom);
one_cell!(Sketch, CountMin);

impl Replay for Filter {
    fn commands(_: Cell, change: Replayed) -> Vec<Words> {
        let edit = match change {
            Replayed::Edit(Delta::Filter(edit)) => edit,
            Replayed::Edit(_) => return Vec::new(),
            Replayed::Remove { .. } => return vec![words!["DEL"]],
            Replayed::Set { new, .. } => return load_whole(Bloom::of(new)),
        };
        vec![match edit {
            bloom::Edit::Create(it) => {
                let start =
                    words!["BF.RESERVE", format!("{:e}", it.error), it.capacity.to_string()];
                [start, growth(it)].concat()
            }
            bloom::Edit::Add(it, item) => {
                let (error, capacity) = (format!("{:e}", it.error), it.capacity.to_string());
                let start = words!["BF.INSERT", "ERROR", error, "CAPACITY", capacity];
                [start, growth(it), words!["ITEMS", item]].concat()
            }
            bloom::Edit::Header(header) => load(FIRST_CURSOR, header),
            bloom::Edit::Chunk { cursor, bits, .. } => load(cursor.into(), bits),
            bloom::Edit::Unite(other) => return load_whole(Bloom::of(other)),
        }]
    }
}

fn load(cursor: u64, bytes: &[u8]) -> Words {
    words!["BF.LOADCHUNK", cursor.to_string(), bytes]
}

fn load_whole(filter: Bloom) -> Vec<Words> {
    let chunks = std::iter::successors(filter.chunk(FIRST_CURSOR), |(at, _)| filter.chunk(*at));
    let mut commands = vec![load(FIRST_CURSOR, &filter.header())];
    commands.extend(chunks.map(|(cursor, bits)| load(cursor, bits)));
    commands
}

fn growth(Parameters { expansion, scales, .. }: Parameters) -> Words {
    if scales { words!["EXPANSION", expansion.to_string()] } else { words!["NONSCALING"] }
}

impl Replay for Sketch {
    fn commands(_: Cell, change: Replayed) -> Vec<Words> {
        Vec::from_iter(match change {
            Replayed::Set { new, .. } => Some(words!["RESTORE", "0", payload(new), "REPLACE"]),
            Replayed::Remove { .. } => Some(words!["DEL"]),
            Replayed::Edit(Delta::Sketch(edit)) => Some(match edit {
                count_min::Edit::Create(Dimensions { width, depth }) => {
                    words!["CMS.INITBYDIM", width.to_string(), depth.to_string()]
                }
                count_min::Edit::Count(_, by, item) => words!["CMS.INCRBY", item, by.to_string()],
                count_min::Edit::Sum(content) => words!["RESTORE", "0", payload(content)],
            }),
            Replayed::Edit(_) => None,
        })
    }
}

/// No command but RESTORE sets the counters of a sketch. This is the plainest payload for it, in
/// which every number takes eight bytes.
fn payload(content: &[u8]) -> Vec<u8> {
    /// This spells `CMSk-TYPE`.
    const MODULE_TYPE: u64 = 0x08c4_a4f9_360f_1000;
    let CountMin { total, dimensions: Dimensions { width, depth }, bytes } = CountMin::of(content);
    let marks = [7, 2, 2, 2, 5];
    let numbers = [MODULE_TYPE, width.into(), depth.into(), total, bytes.len() as u64];
    let mut payload = Vec::new();
    for (mark, number) in marks.into_iter().zip(numbers) {
        payload.extend([mark, 0x81]);
        payload.extend(number.to_be_bytes());
    }
    payload.extend(bytes);
    // The end of the module's fields, and RDB version 10.
    payload.extend([0, 10, 0]);
    payload.extend(Crc::<u64>::new(&CRC_64_REDIS).checksum(&payload).to_le_bytes());
    payload
}
