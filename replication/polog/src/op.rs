//! The operations that travel between members.
//!
//! The order of variants and fields is the stored format: add at the end, never reorder.

use causeway_trcb::FeatureLevel;
use serde::{Deserialize, Serialize};

use crate::{Delta, Fill};

/// One effect on one key. It holds no condition: every choice was made at its origin.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Op<'a> {
    pub db: u8,
    pub key: &'a [u8],
    pub action: Action<'a>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Action<'a> {
    /// Replaces the key with a string, cancelling every write with an earlier stamp.
    Put {
        #[serde(with = "serde_bytes")]
        text: &'a [u8],
        deadline_ms: Option<u64>,
    },
    /// Cancels the writes to the key, its deadline included, that are within reach.
    Delete(Reach),
    /// Changes one cell. Unless it removes, it also cancels earlier writes of other kinds.
    Write(#[serde(borrow)] Cell<'a>, #[serde(borrow)] Change<'a>),
    /// Sets the cell that holds the key's deadline.
    Expire(Option<u64>),
    /// Cancels every write to the database with an earlier stamp. The key is unused.
    Flush,
    /// Tells whoever watches the key what happened to it. Changes no data.
    Event(u8),
    /// Carries a note, such as a published message, in causal order. Changes no data.
    Signal {
        topic: u8,
        #[serde(with = "serde_bytes")]
        body: &'a [u8],
    },
    /// Gives the value another name without copying it. Only a lone master may issue this.
    Move {
        db: u8,
        #[serde(with = "serde_bytes")]
        key: &'a [u8],
    },
    /// Exchanges two databases. Only a lone master may issue this. The key is unused.
    Swap(u8),
    /// Says that the writes to the key in this message saw this deadline. It counts only if they
    /// outlive whatever had set it.
    NoteDeadline(u64),
    /// Sets many cells, each as [`Change::Set`] would.
    Fill(#[serde(borrow)] Fill<'a>),
    /// Like [`NoteDeadline`](Self::NoteDeadline), for the edits of one hash field.
    NoteFieldDeadline {
        #[serde(with = "serde_bytes")]
        field: &'a [u8],
        deadline_ms: u64,
    },
    /// Removes many cells, each as [`Change::Remove`] would. Their contents are empty.
    RemoveAll(#[serde(borrow)] Fill<'a>),
}

impl Action<'_> {
    /// The lowest level at which a group may send it.
    pub fn level(&self) -> FeatureLevel {
        match self {
            Action::Put { .. }
            | Action::Delete(_)
            | Action::Write(..)
            | Action::Expire(_)
            | Action::Flush
            | Action::Event(_)
            | Action::Signal { .. }
            | Action::Move { .. }
            | Action::Swap(_) => FeatureLevel::ONE,
            Action::NoteDeadline(_)
            | Action::Fill(_)
            | Action::NoteFieldDeadline { .. }
            | Action::RemoveAll(_) => FeatureLevel::TWO,
        }
    }

    /// Whether it only says what a write saw.
    pub fn is_note(&self) -> bool {
        matches!(self, Action::NoteDeadline(_) | Action::NoteFieldDeadline { .. })
    }

    /// Whether it adds or changes content.
    #[inline]
    pub fn adds(&self) -> bool {
        matches!(
            self,
            Action::Put { .. }
                | Action::Write(_, Change::Set(_) | Change::Edit(_))
                | Action::Fill(_)
        )
    }
}

/// Which writes a removal cancels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reach {
    /// Those that its origin had seen: add-wins.
    Seen,
    /// Those with an earlier stamp: last writer wins.
    Earlier,
    /// All whose origin had not seen it: remove-wins.
    Concurrent,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Change<'a> {
    /// Cancels what its origin had seen of the cell, and gives it this content.
    Set(#[serde(with = "serde_bytes")] &'a [u8]),
    /// Cancels what its origin had seen of the cell.
    Remove,
    /// Cancels every write to the cell whose origin had not seen this one.
    Revoke,
    /// Edits the content and cancels nothing in the cell.
    Edit(#[serde(borrow)] Delta<'a>),
}

/// The unit of merging: a string, a field, a member, a score, a list element.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Cell<'a> {
    pub space: Space,
    #[serde(with = "serde_bytes")]
    pub name: &'a [u8],
}

impl<'a> Cell<'a> {
    /// The one cell of a plain string.
    pub const TEXT: Cell<'static> = Cell { space: Space::Text, name: &[] };

    pub fn new(space: Space, name: &'a [u8]) -> Self {
        Self { space, name }
    }
}

/// A family of cells within a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Space {
    /// No name; holds the string.
    Text,
    /// Named by a stamp; holds one of the concurrent values of a multi-value string.
    Version,
    /// Named by a hash field; holds its value.
    Field,
    /// Named by a hash field; holds its deadline in milliseconds, big-endian.
    FieldDeadline,
    /// Named by a set member; holds nothing.
    Member,
    /// Named by a sorted-set member; holds its score, big-endian.
    Score,
    /// Named by a list position; holds the element.
    Item,
    /// Any part of a stream. The first byte of the name says which.
    Stream,
}

impl Space {
    pub fn kind(self) -> Kind {
        match self {
            Space::Text | Space::Version => Kind::String,
            Space::Field | Space::FieldDeadline => Kind::Hash,
            Space::Member => Kind::Set,
            Space::Score => Kind::SortedSet,
            Space::Item => Kind::List,
            Space::Stream => Kind::Stream,
        }
    }
}

/// A Redis type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Kind {
    String,
    Hash,
    Set,
    SortedSet,
    List,
    Stream,
}

impl Kind {
    /// The name that TYPE gives.
    pub fn name(self) -> &'static str {
        match self {
            Kind::String => "string",
            Kind::Hash => "hash",
            Kind::Set => "set",
            Kind::SortedSet => "zset",
            Kind::List => "list",
            Kind::Stream => "stream",
        }
    }
}
