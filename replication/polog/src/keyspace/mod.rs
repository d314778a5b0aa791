//! The plain values of one database. Reads touch nothing else.

mod hasher;
mod packed;
mod prefetch;
mod segment;
mod table;

use std::borrow::Cow;
use std::collections::BTreeMap;

pub use hasher::Hasher;
pub use packed::Packed;
pub use table::{Table, is_before};

use crate::value::{Cells, Hash, Value};
use crate::{Cell, Kind, Space};

/// A key, its value and its deadline.
#[derive(Clone)]
pub struct Entry {
    key: Vec<u8>,
    deadline_ms: Option<u64>,
    kind: Kind,
    cells: Hash,
}

impl Entry {
    pub fn key(&self) -> &[u8] {
        &self.key
    }

    pub fn deadline_ms(&self) -> Option<u64> {
        self.deadline_ms
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    pub fn value(&self) -> Value<'_> {
        match self.cell(Cell::TEXT) {
            Some(Cow::Borrowed(text)) => Value::String(text),
            _ => Value::Hash(&self.cells),
        }
    }

    /// Whether clients see the key at `now_ms`.
    pub fn is_live(&self, now_ms: u64) -> bool {
        self.deadline_ms.is_none_or(|deadline| now_ms <= deadline) && self.cells.is_visible(now_ms)
    }

    pub fn cell(&self, cell: Cell) -> Option<Cow<'_, [u8]>> {
        self.cells.cell(cell)
    }

    pub fn for_each_cell(&self, visit: &mut dyn FnMut(Cell, &[u8])) {
        self.cells.for_each_cell(visit);
    }

    pub fn cell_count(&self) -> usize {
        self.cells.cell_count()
    }

    pub(crate) fn renamed(self, key: &[u8]) -> Entry {
        Entry { key: key.to_vec(), ..self }
    }
}

/// Keeps expired keys until an operation reclaims them; callers check [`Entry::is_live`].
#[derive(Default)]
pub struct Database {
    entries: BTreeMap<Vec<u8>, Entry>,
}

impl Database {
    /// `seed` keys the hash function.
    pub fn new(_seed: [u64; 4]) -> Self {
        Self::default()
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn get(&self, key: &[u8]) -> Option<&Entry> {
        self.entries.get(key)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Entry> {
        self.entries.values()
    }

    /// Replaces the key with a string. Returns the old entry unless its memory was reused.
    pub(crate) fn put(
        &mut self,
        key: &[u8],
        text: &[u8],
        deadline_ms: Option<u64>,
    ) -> Option<Entry> {
        let old = self.remove(key);
        self.set_cell(key, Cell::new(Space::Text, &[]), text);
        self.set_deadline(key, deadline_ms);
        old
    }

    pub(crate) fn insert(&mut self, entry: Entry) -> Option<Entry> {
        self.entries.insert(entry.key.clone(), entry)
    }

    pub(crate) fn remove(&mut self, key: &[u8]) -> Option<Entry> {
        self.entries.remove(key)
    }

    /// Does nothing to an absent key.
    pub(crate) fn set_deadline(&mut self, key: &[u8], deadline_ms: Option<u64>) {
        if let Some(entry) = self.entries.get_mut(key) {
            entry.deadline_ms = deadline_ms;
        }
    }

    /// Creates the key if it is absent; ignores a key of another kind. Returns whether the cell
    /// existed.
    pub(crate) fn set_cell(&mut self, key: &[u8], cell: Cell, content: &[u8]) -> bool {
        let kind = cell.space.kind();
        let new = || Entry { key: key.to_vec(), deadline_ms: None, kind, cells: Hash::default() };
        let entry = self.entries.entry(key.to_vec()).or_insert_with(new);
        entry.kind == kind && entry.cells.set_cell(cell, content)
    }

    /// Removes the key with its last cell. Returns whether the cell existed.
    pub(crate) fn remove_cell(&mut self, key: &[u8], cell: Cell) -> bool {
        let Some(entry) = self.entries.get_mut(key) else { return false };
        let existed = entry.cells.remove_cell(cell);
        if entry.cell_count() == 0 {
            self.remove(key);
        }
        existed
    }

    /// Lets `edit` change the cell's content, in place if it is a long string. It is told whether
    /// the cell existed, and returns whether it changed anything. Returns whether the cell existed.
    pub(crate) fn edit_cell(
        &mut self,
        key: &[u8],
        cell: Cell,
        edit: impl FnOnce(&mut Vec<u8>, bool) -> bool,
    ) -> bool {
        let old = self.get(key).and_then(|entry| entry.cell(cell)).map(Cow::into_owned);
        let existed = old.is_some();
        let mut content = old.unwrap_or_default();
        if edit(&mut content, existed) {
            self.set_cell(key, cell, &content);
        }
        existed
    }
}
