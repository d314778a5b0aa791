//! The operations that travel between members.
//!
//! The order of variants and fields is the stored format: add at the end, never reorder.

use causeway_store::keyspace::Entry;
use causeway_store::value::Value;
use causeway_store::{Cell, Delta, Space};
use causeway_trcb::FeatureLevel;
use serde::{Deserialize, Serialize};

use crate::Fill;

/// One effect on one key. It holds no condition: every choice was made at its origin.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Op<'a> {
    pub db: u8,
    pub key: &'a [u8],
    pub action: Action<'a>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Action<'a> {
    /// This replaces the key with a string, cancelling every write with an earlier stamp.
    Put {
        #[serde(with = "serde_bytes")]
        text: &'a [u8],
        deadline_ms: Option<u64>,
    },
    /// This cancels the writes to the key, its deadline included, that are within reach.
    Delete(Reach),
    /// This changes one cell. Unless it removes, it also cancels earlier writes of other kinds.
    Write(#[serde(borrow)] Cell<'a>, #[serde(borrow)] Change<'a>),
    /// This sets the cell that holds the key's deadline.
    Expire(Option<u64>),
    /// This cancels every write to the database with an earlier stamp. The key is unused.
    Flush,
    /// This tells whoever watches the key what happened to it. It changes no data.
    Event(u8),
    /// This carries a message, such as a published one, in causal order. It changes no data.
    Signal {
        topic: u8,
        #[serde(with = "serde_bytes")]
        body: &'a [u8],
    },
    /// This gives the value another name without copying it. Only a lone master may issue this.
    Move {
        db: u8,
        #[serde(with = "serde_bytes")]
        key: &'a [u8],
    },
    /// This exchanges two databases. Only a lone master may issue this. The key is unused.
    Swap(u8),
    /// This says that the writes to the key in this message saw this deadline. It counts only if
    /// they outlive whatever had set it. So a new key can also get a deadline that yields to
    /// concurrent writes.
    NoteDeadline(u64),
    /// This sets many cells, each as [`Change::Set`] would.
    Fill(#[serde(borrow)] Fill<'a>),
    /// This is like [`NoteDeadline`](Self::NoteDeadline), for the edits of one hash field.
    NoteFieldDeadline {
        #[serde(with = "serde_bytes")]
        field: &'a [u8],
        deadline_ms: u64,
    },
    /// This removes many cells, each as [`Change::Remove`] would. Their contents are empty.
    RemoveAll(#[serde(borrow)] Fill<'a>),
}

impl Action<'_> {
    /// Returns the lowest level at which a group may send it.
    pub fn level(&self) -> FeatureLevel {
        match self {
            Action::Write(cell, Change::Edit(delta)) => {
                FeatureLevel(cell.space.kind().level().max(delta.level()))
            }
            Action::Write(cell, _) => FeatureLevel(cell.space.kind().level()),
            Action::Put { .. }
            | Action::Delete(_)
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

    /// Returns whether it only says what a write saw.
    pub fn is_note(&self) -> bool {
        matches!(self, Action::NoteDeadline(_) | Action::NoteFieldDeadline { .. })
    }

    /// Returns the notes that must follow this write at level 2, where their absence says that it
    /// saw no deadline: that of the key, and that of the field which it edits.
    #[inline]
    pub fn notes(self, entry: &Entry) -> [Option<Self>; 2] {
        let sees_deadline = self.adds() && !matches!(self, Action::Put { .. });
        let of_field = if let Action::Write(Cell { space: Space::Field, name }, Change::Edit(_)) =
            self
            && let Value::Hash(hash) = entry.value()
            && let Some(deadline_ms) = hash.deadline_ms(name)
        {
            Some(Action::NoteFieldDeadline { field: name, deadline_ms })
        } else {
            None
        };
        [entry.deadline_ms().filter(|_| sees_deadline).map(Action::NoteDeadline), of_field]
    }

    /// Returns whether it adds or changes content that can keep the key alive. A write within a
    /// document cannot.
    #[inline]
    pub fn adds(&self) -> bool {
        match self {
            Action::Write(cell, Change::Set(_) | Change::Edit(_)) => cell.space != Space::Node,
            action => matches!(action, Action::Put { .. } | Action::Fill(_)),
        }
    }
}

/// Which writes a removal cancels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reach {
    /// It cancels the writes that its origin had seen: add wins.
    Seen,
    /// It cancels the writes with an earlier stamp: the last writer wins.
    Earlier,
    /// It cancels all writes whose origin had not seen it: remove wins.
    Concurrent,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Change<'a> {
    /// This cancels what its origin had seen of the cell, and gives it this content.
    Set(#[serde(with = "serde_bytes")] &'a [u8]),
    /// This cancels what its origin had seen of the cell.
    Remove,
    /// This cancels every write to the cell whose origin had not seen this one.
    Revoke,
    /// This edits the content and cancels nothing in the cell.
    Edit(#[serde(borrow)] Delta<'a>),
}
