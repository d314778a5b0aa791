//! JSON documents as the replay file would leave them.
//!
//! A command names an array's element by its index, which the commands before it may have moved. So
//! each one is spelled for a copy of the document that has had all the earlier changes.

use std::collections::BTreeMap;

use causeway_polog::{Action, Change, Op};
use causeway_store::keyspace::Entry;
use causeway_store::value::json::Document;
use causeway_store::value::{DataType, Replayed, Value, Words};
use causeway_store::{Cell, Space};

#[derive(Default)]
pub struct FiledDocuments(BTreeMap<(u8, Vec<u8>), Document>);

impl FiledDocuments {
    /// Returns the command for a write within a document. `entry` is what the key holds now.
    pub fn command(
        &mut self,
        op: &Op,
        cell: Cell,
        change: Change,
        entry: Option<&Entry>,
    ) -> Option<Words> {
        let copy = self.0.entry((op.db, op.key.to_vec())).or_insert_with(|| {
            match entry.map(Entry::value) {
                Some(Value::Json(document)) => document.clone(),
                _ => Document::default(),
            }
        });
        let old = copy.cell(cell);
        let change = match change {
            Change::Set(new) => Replayed::Set { old: old.as_deref(), new },
            Change::Remove | Change::Revoke => Replayed::Remove { old: old.as_deref() },
            Change::Edit(delta) => Replayed::Edit(delta),
        };
        copy.commands_for(cell, change)
    }

    /// Follows an operation that has been filed or issued again. Only what moves elements counts.
    pub fn follow(&mut self, op: &Op) {
        match op.action {
            Action::Fill(fill) if fill.space == Space::Document => {
                if let Some(copy) = self.copy_for(op) {
                    fill.for_each(|cell, content| _ = copy.set_cell(cell, content));
                }
            }
            Action::Write(cell @ Cell { space: Space::Node, .. }, change) => {
                match (self.copy_for(op), change) {
                    (Some(copy), Change::Set(content)) => _ = copy.set_cell(cell, content),
                    (Some(copy), Change::Remove) => _ = copy.remove_cell(cell),
                    _ => {}
                }
            }
            _ => {}
        }
    }

    /// Starts a copy for a document that is filed whole.
    pub fn begin(&mut self, op: &Op) {
        self.0.insert((op.db, op.key.to_vec()), Document::default());
    }

    fn copy_for(&mut self, op: &Op) -> Option<&mut Document> {
        self.0.get_mut(&(op.db, op.key.to_vec()))
    }
}
