//! The rules for one undelivered operation, given what its key holds now.

use causeway_polog::{Action, Change, Op, Reach};
use causeway_store::keyspace::Entry;
use causeway_store::sketches::bloom;
use causeway_store::value::Value;
use causeway_store::value::json::Edit;
use causeway_store::{Cell, Delta, Space};

use crate::claims::Claims;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    /// The operation is issued again, on a key that is absent.
    Revive,
    Issue,
    /// The operation goes to the replay file.
    File,
    /// The operation would change nothing.
    Drop,
}

/// `entry` is the key's, if that is live. A delete that `is_command` was asked for by a client.
pub fn fate_of(op: &Op, entry: Option<&Entry>, claims: &Claims, is_command: bool) -> Fate {
    match (op.action, entry) {
        (Action::Flush, _) => Fate::File,
        (Action::Signal { .. } | Action::Move { .. } | Action::Swap(_), _) => Fate::Drop,
        (action, None) if action.adds() => Fate::Revive,
        (_, None) => Fate::Drop,
        _ if claims.covers(op) => Fate::Issue,
        (Action::Delete(Reach::Seen), _) if !is_command => Fate::Drop,
        (Action::Write(cell @ Cell { space: Space::Node, .. }, change), Some(entry)) => {
            fate_of_node(entry, cell, change)
        }
        (Action::Write(cell, change), Some(entry)) => fate_of_write(entry, cell, change),
        _ => Fate::File,
    }
}

/// Decides a write to a key that is live and was not brought back.
fn fate_of_write(entry: &Entry, cell: Cell, change: Change) -> Fate {
    let content = entry.cell(cell);
    match (change, content.as_deref()) {
        (Change::Remove | Change::Revoke, None) => Fate::Drop,
        _ if cell.space == Space::Version => Fate::Drop,
        _ if entry.kind() != cell.space.kind() => Fate::File,
        (Change::Edit(Delta::Swap { content, .. }), Some(old)) if content == old => Fate::Drop,
        (Change::Edit(Delta::Swap { .. }), Some(_))
        | (Change::Edit(Delta::Swap { seen: Some(_), .. }), None) => Fate::File,
        (Change::Set(new), Some(old)) if new == old && cell.space != Space::Member => Fate::Drop,
        _ if cell.space == Space::FieldDeadline => Fate::File,
        (_, None) => Fate::Issue,
        (Change::Set(_), _) if cell.space == Space::Member => Fate::Issue,
        (Change::Edit(Delta::Append(_) | Delta::SetRange { .. } | Delta::SetBits { .. }), _) => {
            Fate::File
        }
        // A chunk goes where the header of its filter went.
        (Change::Edit(Delta::Filter(bloom::Edit::Chunk { .. })), _) => Fate::File,
        (Change::Edit(_), _) => Fate::Issue,
        // An entry or a delivery is named by its ID, so removing it takes nothing newer.
        (Change::Remove | Change::Revoke, _) if cell.space == Space::Stream => Fate::Issue,
        _ => Fate::File,
    }
}

/// Decides a write within a document. Issued again without its container, it would be lost.
fn fate_of_node(entry: &Entry, cell: Cell, change: Change) -> Fate {
    let Value::Json(document) = entry.value() else { return Fate::File };
    let has_container = document.locate(cell.name).is_some_and(|it| it.has_container);
    match (change, entry.cell(cell).as_deref()) {
        _ if !has_container => Fate::File,
        (Change::Remove | Change::Revoke, None) => Fate::Drop,
        (Change::Set(new), Some(old)) if new == old => Fate::Drop,
        (Change::Set(_), None) | (Change::Edit(Delta::Json(Edit::Add(_))), Some(_)) => Fate::Issue,
        _ => Fate::File,
    }
}
