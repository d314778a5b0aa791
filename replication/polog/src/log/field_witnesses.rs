//! The deadlines that the latest writes to hash fields saw.
//!
//! The rule is that of [keys](super::witnesses), but a witness goes with its write to the field. A
//! field has witnesses only from its first note on. The deadline that they give is *shown* in the
//! field's deadline cell, and is taken out again before any operation reaches that cell.

use std::collections::BTreeMap;

use causeway_trcb::Vector;
use serde::{Deserialize, Serialize};

use super::arrival::Arrival;
use super::cells::CellLogs;
use super::size::Size;
use super::witnesses::Witnesses;
use crate::{Cell, Kind, Space, Stamp};

#[derive(Debug, Default)]
pub(crate) struct FieldWitnesses {
    fields: BTreeMap<Vec<u8>, Witnessed>,
    /// The fields that await [`show`](Self::show).
    hidden: Vec<Vec<u8>>,
}

/// Its fields are part of the snapshot format.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Witnessed {
    pub witnesses: Witnesses,
    is_shown: bool,
}

impl FieldWitnesses {
    pub fn size(&self) -> Size {
        Size { entries: self.fields.len(), bytes: self.fields.len() * 2 * size_of::<Witnessed>() }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &Witnessed)> {
        self.fields.iter().map(|(name, field)| (&name[..], field))
    }

    pub fn restore(&mut self, name: &[u8], field: Witnessed) {
        self.fields.insert(name.to_vec(), field);
    }

    pub fn covers(&self, cell: Cell) -> bool {
        self.fields.contains_key(cell.name)
    }

    /// Adds a note. `cells` holds the writes to the field that came before its first.
    pub fn note(&mut self, name: &[u8], deadline_ms: u64, cells: &mut CellLogs, op: &mut Arrival) {
        let cell = Cell::new(Space::Field, name);
        if !self.covers(cell) {
            let mut field = Witnessed::default();
            cells
                .update(cell, |log| log.for_each_write(|write| field.witnesses.infer(write.stamp)));
            self.restore(name, field);
        }
        if let Some(witnesses) = self.hide(cell, op) {
            witnesses.add(op.stamp, &op.tag, Some(deadline_ms));
        }
    }

    /// Prepares for an operation on a field or on its deadline. Returns the witnesses of a field.
    #[inline]
    pub fn hide(&mut self, cell: Cell, op: &mut Arrival) -> Option<&mut Witnesses> {
        let field = self.fields.get_mut(cell.name).filter(|_| cell.space.kind() == Kind::Hash)?;
        field.hide(cell.name, op);
        self.hidden.push(cell.name.to_vec());
        (cell.space == Space::Field).then_some(&mut field.witnesses)
    }

    /// Prepares for an operation that cancels writes in all cells.
    pub fn cancel(&mut self, cancels: impl Fn(Stamp) -> bool, op: &mut Arrival) {
        for (name, field) in &mut self.fields {
            field.hide(name, op);
            field.witnesses.cancel(&cancels);
            self.hidden.push(name.clone());
        }
    }

    /// Ends an operation. A deadline that was written, stable or not, comes before the witnesses'.
    #[inline]
    pub fn show(&mut self, cells: &mut CellLogs, op: &mut Arrival) {
        while let Some(name) = self.hidden.pop() {
            let Some(field) = self.fields.get_mut(&name) else { continue };
            let cell = Cell::new(Space::FieldDeadline, &name);
            if field.witnesses.is_empty() {
                self.fields.remove(&name);
            } else if let Some(deadline_ms) = field.witnesses.deadline_ms()
                && op.db.get(op.key).is_none_or(|entry| entry.cell(cell).is_none())
                && cells.update(cell, |log| log.len() == 0)
            {
                op.db.set_cell(op.key, cell, &deadline_ms.to_be_bytes());
                field.is_shown = true;
            }
        }
    }

    /// Witnesses that are shown stay, as a later note may still replace their deadline.
    pub fn fold(&mut self, stable: &Vector) {
        self.fields.retain(|_, field| {
            field.witnesses.fold(stable);
            field.is_shown || !field.witnesses.are_stable()
        });
    }
}

impl Witnessed {
    fn hide(&mut self, name: &[u8], op: &mut Arrival) {
        if std::mem::take(&mut self.is_shown) {
            op.db.remove_cell(op.key, Cell::new(Space::FieldDeadline, name));
        }
    }
}
