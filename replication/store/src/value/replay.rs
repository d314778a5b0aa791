//! How each data type spells a change to one of its cells as Redis commands.

use crate::{Cell, Delta};

/// A command without its key.
pub type Words = Vec<Vec<u8>>;

/// Makes [`Words`] of anything that has bytes.
#[macro_export]
macro_rules! words {
    ($($word:expr),*) => { vec![$(AsRef::<[u8]>::as_ref(&$word).to_vec()),*] };
}

/// A change to a cell. `old` is what the cell holds now.
#[derive(Clone, Copy)]
pub enum Replayed<'a> {
    Set { old: Option<&'a [u8]>, new: &'a [u8] },
    Remove { old: Option<&'a [u8]> },
    Edit(Delta<'a>),
}

pub trait Replay {
    /// Returns the commands that make the change, or none if no command can.
    fn commands(cell: Cell, change: Replayed) -> Vec<Words>;
}
