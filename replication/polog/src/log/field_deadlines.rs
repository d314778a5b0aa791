//! The deadlines that the latest writes to hash fields saw.
//!
//! The rule is that of [keys](super::seen_deadlines), but what a write saw is cancelled along with
//! that write to the field. A field is tracked only from its first note on. The resulting deadline
//! is *shown* in the field's deadline cell, and is *hidden* again before any operation reaches that
//! cell.

use std::collections::BTreeMap;

use causeway_store::{Cell, Kind, Space};
use causeway_trcb::Vector;

use super::cells::CellLogs;
use super::incoming::Incoming;
use super::seen_deadlines::SeenDeadlines;
use super::size::Size;
use crate::Stamp;

#[derive(Debug, Default)]
pub(crate) struct SeenDeadlinesByField {
    fields: BTreeMap<Vec<u8>, FieldSeenDeadlines>,
    /// These are the fields that await [`show`](Self::show).
    hidden: Vec<Vec<u8>>,
}

#[derive(Debug, Default)]
pub(crate) struct FieldSeenDeadlines {
    pub seen_deadlines: SeenDeadlines,
    /// The field's deadline cell holds the deadline that these writes saw, not a written one.
    pub is_shown: bool,
}

impl SeenDeadlinesByField {
    pub fn size(&self) -> Size {
        Size {
            entries: self.fields.len(),
            bytes: self.fields.len() * 2 * size_of::<FieldSeenDeadlines>(),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &FieldSeenDeadlines)> {
        self.fields.iter().map(|(name, field)| (&name[..], field))
    }

    pub fn restore(&mut self, name: &[u8], field: FieldSeenDeadlines) {
        self.fields.insert(name.to_vec(), field);
    }

    pub fn covers(&self, cell: Cell) -> bool {
        self.fields.contains_key(cell.name)
    }

    /// Adds a note. `cells` holds the writes to the field that came before its first note.
    pub fn note(&mut self, name: &[u8], deadline_ms: u64, cells: &mut CellLogs, op: &mut Incoming) {
        let cell = Cell::new(Space::Field, name);
        if !self.covers(cell) {
            let mut field = FieldSeenDeadlines::default();
            cells.update(cell, |log| {
                log.for_each_write(|write| field.seen_deadlines.infer(write.stamp))
            });
            self.restore(name, field);
        }
        if let Some(seen_deadlines) = self.hide(cell, op) {
            seen_deadlines.add(op.stamp, &op.tag, Some(deadline_ms));
        }
    }

    /// Prepares for an operation on a field or on its deadline. For a field, returns what its
    /// writes saw.
    #[inline]
    pub fn hide(&mut self, cell: Cell, op: &mut Incoming) -> Option<&mut SeenDeadlines> {
        let field = self.fields.get_mut(cell.name).filter(|_| cell.space.kind() == Kind::Hash)?;
        field.hide(cell.name, op);
        self.hidden.push(cell.name.to_vec());
        (cell.space == Space::Field).then_some(&mut field.seen_deadlines)
    }

    /// Prepares for an operation that cancels writes in all cells.
    pub fn cancel(&mut self, cancels: impl Fn(Stamp) -> bool, op: &mut Incoming) {
        for (name, field) in &mut self.fields {
            field.hide(name, op);
            field.seen_deadlines.cancel(&cancels);
            self.hidden.push(name.clone());
        }
    }

    /// Ends an operation. A deadline that was written, stable or not, overrides one that was only
    /// seen.
    #[inline]
    pub fn show(&mut self, cells: &mut CellLogs, op: &mut Incoming) {
        while let Some(name) = self.hidden.pop() {
            let Some(field) = self.fields.get_mut(&name) else { continue };
            let cell = Cell::new(Space::FieldDeadline, &name);
            if field.seen_deadlines.is_empty() {
                self.fields.remove(&name);
            } else if let Some(deadline_ms) = field.seen_deadlines.deadline_ms()
                && op.db.get(op.key).is_none_or(|entry| entry.cell(cell).is_none())
                && cells.update(cell, |log| log.len() == 0)
            {
                op.db.set_cell(op.key, cell, &deadline_ms.to_be_bytes());
                field.is_shown = true;
            }
        }
    }

    /// Forgets what is stable. A deadline that is shown stays, as a later note may still replace
    /// it.
    pub fn fold(&mut self, stable: &Vector) {
        self.fields.retain(|_, field| {
            field.seen_deadlines.fold(stable);
            field.is_shown || !field.seen_deadlines.are_stable()
        });
    }
}

impl FieldSeenDeadlines {
    fn hide(&mut self, name: &[u8], op: &mut Incoming) {
        if std::mem::take(&mut self.is_shown) {
            op.db.remove_cell(op.key, Cell::new(Space::FieldDeadline, name));
        }
    }
}
