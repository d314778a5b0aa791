//! Applies an operation that has nothing to merge with, as every operation on a lone master has.

use causeway_store::Garbage;
use causeway_store::keyspace::Database;

use crate::{Action, Change};

/// Does to one key what a lone master would. Returns whether the cell written existed.
#[inline(always)]
pub(crate) fn apply(action: Action, db: &mut Database, key: &[u8], garbage: &mut Garbage) -> bool {
    match action {
        Action::Write(cell, Change::Set(content)) => return db.set_cell(key, cell, content),
        Action::Write(cell, Change::Remove | Change::Revoke) => {
            return db.remove_cell(key, cell);
        }
        Action::Write(cell, Change::Edit(delta)) => {
            return db.edit_cell(key, cell, Some(delta), |content, existed| {
                delta.apply(content, existed)
            });
        }
        Action::Put { text, deadline_ms } => garbage.entry(db.put(key, text, deadline_ms)),
        Action::Delete(_) => garbage.entry(db.remove(key)),
        Action::Fill(fill) => fill.for_each(|cell, it| _ = db.set_cell(key, cell, it)),
        Action::RemoveAll(cells) => cells.for_each(|cell, _| _ = db.remove_cell(key, cell)),
        Action::Expire(deadline_ms) => db.set_deadline(key, deadline_ms),
        _ => {}
    }
    false
}
