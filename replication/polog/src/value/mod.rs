//! The plain values that keys hold.

pub mod hash;
pub mod list;
mod ranked;
pub mod set;
pub mod sorted_set;
pub mod stream;
pub mod versions;

use std::borrow::Cow;

pub use hash::Hash;
pub use list::List;
pub use set::Set;
pub use sorted_set::SortedSet;
pub use stream::Stream;
pub use versions::Versions;

use crate::{Cell, Kind};

/// A value as operations see it: a map from cells to bytes.
///
/// Cells may be set and removed in any order, and what reads show must depend only on the cells
/// held. A cell whose name or content is malformed is ignored, never a panic.
pub trait Cells {
    fn cell(&self, cell: Cell) -> Option<Cow<'_, [u8]>>;

    /// Returns whether the cell existed.
    fn set_cell(&mut self, cell: Cell, content: &[u8]) -> bool;

    /// Returns whether the cell existed.
    fn remove_cell(&mut self, cell: Cell) -> bool;

    fn for_each_cell(&self, visit: &mut dyn FnMut(Cell, &[u8]));

    /// The key goes when this reaches zero.
    fn cell_count(&self) -> usize;

    /// An estimate of the heap that the value holds.
    fn heap_bytes(&self) -> usize;

    /// False if the cells held show nothing, as when every field has expired.
    fn is_visible(&self, _now_ms: u64) -> bool {
        true
    }
}

/// A borrowed value.
#[derive(Clone, Copy)]
pub enum Value<'a> {
    String(&'a [u8]),
    Hash(&'a Hash),
    Set(&'a Set),
    SortedSet(&'a SortedSet),
    List(&'a List),
    Stream(&'a Stream),
}

impl Value<'_> {
    pub fn kind(self) -> Kind {
        match self {
            Value::String(_) => Kind::String,
            Value::Hash(_) => Kind::Hash,
            Value::Set(_) => Kind::Set,
            Value::SortedSet(_) => Kind::SortedSet,
            Value::List(_) => Kind::List,
            Value::Stream(_) => Kind::Stream,
        }
    }
}

/// How many bytes the integer needs in two's complement.
fn integer_width(integer: i64) -> usize {
    let magnitude_bits = 64 - (integer ^ (integer >> 63)).leading_zeros() as usize;
    magnitude_bits / 8 + 1
}
