//! Records where a database has changed. What it holds there now is read from the database, so any
//! number of writes and merges come out as their result.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Entry;
use crate::sketches::Additions;
use crate::value::Value;
use crate::value::stream::Counters;
use crate::{Cell, Delta, Space};

/// Naming an edited span costs about as much as sending this many bytes.
const SPAN_COST_BYTES: usize = 64;

#[derive(Default)]
pub struct Changes {
    /// The database had this number before. It differs after a swap.
    pub former_db: u8,
    /// The database was emptied, and `keys` tells what happened after that.
    pub is_flushed: bool,
    /// The write under way only puts edits that are already recorded in another order.
    pub(super) is_reordering: bool,
    pub keys: BTreeMap<Box<[u8]>, KeyChange>,
}

pub enum KeyChange {
    /// The key did not exist, or showed nothing.
    New,
    /// The key's old value is gone.
    Replaced,
    Edited(Edits),
}

pub struct Edits {
    pub old_deadline_ms: Option<u64>,
    /// These are the defaults unless the key is a stream.
    pub old_counters: Counters,
    cells: BTreeMap<(Space, Box<[u8]>), CellChange>,
}

pub struct CellChange {
    /// This is `None` if the cell did not exist.
    pub old_len: Option<usize>,
    /// If this is set, only these parts of the old content have changed, and its end may have grown.
    pub spans: Option<Vec<Range<usize>>>,
    /// If this is set, the cell is a filter or a sketch, and only items have been added to it.
    pub additions: Option<Additions>,
}

/// What a write is about to change of a key.
#[derive(Clone, Copy)]
pub(super) enum Touch<'a> {
    Whole,
    Deadline,
    Cell(Cell<'a>, Option<Delta<'a>>),
}

impl Changes {
    pub(super) fn new(db: u8) -> Self {
        Self { former_db: db, ..Self::default() }
    }

    /// `entry` is the key before the write.
    pub(super) fn note(&mut self, key: &[u8], entry: Option<&Entry>, touch: Touch) {
        let change = self.keys.entry(key.into()).or_insert_with(|| {
            let shown = entry.filter(|entry| entry.is_live(0));
            shown.map_or(KeyChange::New, |entry| KeyChange::Edited(Edits::new(entry)))
        });
        match (&mut *change, touch, entry) {
            (KeyChange::Edited(_), Touch::Whole, _) => *change = KeyChange::Replaced,
            (KeyChange::Edited(edits), Touch::Cell(cell, delta), Some(entry)) => {
                edits.note(cell, entry.cell(cell).as_deref(), delta, self.is_reordering)
            }
            _ => {}
        }
    }
}

impl Edits {
    fn new(entry: &Entry) -> Self {
        let old_counters = match entry.value() {
            Value::Stream(stream) => stream.counters(),
            _ => Counters::default(),
        };
        Self { old_deadline_ms: entry.deadline_ms(), old_counters, cells: BTreeMap::new() }
    }

    /// Returns the changed cells of one family, in the order of their names.
    pub fn cells(&self, space: Space) -> impl Iterator<Item = (&[u8], &CellChange)> {
        let from_first = self.cells.range((space, Box::default())..);
        from_first
            .map_while(move |((of, name), change)| (*of == space).then_some((&**name, change)))
    }

    pub fn all_cells(&self) -> impl Iterator<Item = Cell<'_>> {
        self.cells.keys().map(|(space, name)| Cell::new(*space, name))
    }

    fn note(
        &mut self,
        cell: Cell,
        content: Option<&[u8]>,
        delta: Option<Delta>,
        is_reordering: bool,
    ) {
        let change =
            self.cells.entry((cell.space, cell.name.into())).or_insert_with(|| CellChange {
                old_len: content.map(<[u8]>::len),
                spans: Some(Vec::new()),
                additions: content.and_then(|content| Additions::to(cell, content)),
            });
        change.additions.take_if(|additions| match delta {
            Some(Delta::Filter(edit)) => !additions.add_to_filter(edit),
            Some(Delta::Sketch(edit)) => !additions.add_to_sketch(edit),
            _ => !(is_reordering && additions.may_be_reordered()),
        });
        let (Some(spans), Some(content), Some(delta)) = (&mut change.spans, content, delta) else {
            change.spans = None;
            return;
        };
        if !delta.add_footprints(content, spans) || spans.len() * SPAN_COST_BYTES > content.len() {
            change.spans = None;
        }
    }
}

impl CellChange {
    pub fn existed(&self) -> bool {
        self.old_len.is_some()
    }
}
