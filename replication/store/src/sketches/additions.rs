//! The items that were lately added to a filter or a sketch, for a Redis that follows this member.
//! No command of Redis changes a part of one, so it must be given the items.

use super::bloom::{self, Bloom, Parameters};
use super::count_min::{self, CountMin, Dimensions};
use crate::{Cell, Space};

/// Listing an item costs about as much as sending this many bytes besides.
const ITEM_COST_BYTES: usize = 16;

/// An item comes with its increment, which is 1 in a filter.
type Addition = (Box<[u8]>, u64);

pub struct Additions {
    items: Vec<Addition>,
    shape: Shape,
    /// Beyond this, the whole value is shorter.
    room_bytes: usize,
}

#[derive(PartialEq)]
enum Shape {
    Filter(Parameters),
    Sketch(Dimensions),
}

impl Additions {
    /// Starts an empty list, if items can be listed for this cell.
    pub(crate) fn to(cell: Cell, content: &[u8]) -> Option<Self> {
        Some(Self {
            items: Vec::new(),
            shape: Shape::of(cell, content)?,
            room_bytes: content.len(),
        })
    }

    /// Returns the items, if adding them to the old value gives one that is as good as `content`.
    pub fn leading_to(&self, cell: Cell, content: &[u8]) -> Option<&[Addition]> {
        Shape::of(cell, content).filter(|shape| *shape == self.shape).map(|_| &self.items[..])
    }

    /// Returns false if the list is of no more use.
    pub(crate) fn add_to_filter(&mut self, edit: bloom::Edit) -> bool {
        match edit {
            bloom::Edit::Create(_) => true,
            bloom::Edit::Add(_, item) => self.push(item, 1),
            bloom::Edit::Header(_) | bloom::Edit::Chunk { .. } | bloom::Edit::Unite(_) => false,
        }
    }

    /// Returns false if the list is of no more use.
    pub(crate) fn add_to_sketch(&mut self, edit: count_min::Edit) -> bool {
        match edit {
            count_min::Edit::Create(_) => true,
            count_min::Edit::Count(_, by, item) => self.push(item, by),
            count_min::Edit::Sum(_) => false,
        }
    }

    /// The order decides which items pass for known ones, and so when a filter is full. One that
    /// does not scale might then refuse on the replica what it took here.
    pub(crate) fn may_be_reordered(&self) -> bool {
        !matches!(self.shape, Shape::Filter(Parameters { scales: false, .. }))
    }

    fn push(&mut self, item: &[u8], by: u64) -> bool {
        let Some(room_bytes) = self.room_bytes.checked_sub(item.len() + ITEM_COST_BYTES) else {
            return false;
        };
        self.room_bytes = room_bytes;
        self.items.push((item.into(), by));
        true
    }
}

impl Shape {
    /// A filter that has grown where Redis would not have has none.
    fn of(cell: Cell, content: &[u8]) -> Option<Self> {
        match cell.space {
            Space::Filter => {
                let filter = Bloom::of(content);
                let grows = filter.head.scales() && filter.head.expansion > 0;
                (grows || filter.layers().count() == 1).then(|| Self::Filter(filter.parameters()))
            }
            Space::Sketch => Some(Self::Sketch(CountMin::of(content).dimensions)),
            _ => None,
        }
    }
}
