//! A key with its value and its deadline.

use std::borrow::Cow;

use super::record::{Body, MAX_TEXT, Record};
use crate::collections::Hasher;
use crate::value::{DataType, Stored, Value, Versions, string};
use crate::{Cell, Kind};

#[derive(Clone)]
pub struct Entry(pub(super) Record<Stored>);

impl Entry {
    #[inline]
    pub fn key(&self) -> &[u8] {
        self.0.key()
    }

    #[inline]
    pub fn deadline_ms(&self) -> Option<u64> {
        self.0.deadline()
    }

    #[inline]
    pub fn kind(&self) -> Kind {
        self.value().kind()
    }

    #[inline]
    pub fn value(&self) -> Value<'_> {
        match self.0.body() {
            Body::Text(text) => Value::String(text),
            Body::Value(stored) => stored.value(),
        }
    }

    /// Returns the concurrent values of a multi-value string.
    pub fn versions(&self) -> Option<&Versions> {
        match self.0.body() {
            Body::Value(Stored::String(text)) => text.versions(),
            _ => None,
        }
    }

    /// Returns the memo of a string that is long and plain.
    pub fn memo(&self) -> Option<&string::Memo> {
        let Body::Value(Stored::String(string::Text::Plain(_, memo))) = self.0.body() else {
            return None;
        };
        Some(memo)
    }

    /// Returns whether clients see the key at `now_ms`.
    #[inline]
    pub fn is_live(&self, now_ms: u64) -> bool {
        self.deadline_ms().is_none_or(|deadline| now_ms <= deadline)
            && match self.0.body() {
                Body::Text(_) => true,
                Body::Value(stored) => stored.is_visible(now_ms),
            }
    }

    #[inline]
    pub fn cell(&self, cell: Cell) -> Option<Cow<'_, [u8]>> {
        match self.0.body() {
            Body::Text(text) => (cell == Cell::TEXT).then_some(text.into()),
            Body::Value(_) if cell.space.kind() != self.kind() => None,
            Body::Value(stored) => stored.cell(cell),
        }
    }

    pub fn for_each_cell(&self, visit: &mut dyn FnMut(Cell, &[u8])) {
        match self.0.body() {
            Body::Text(text) => visit(Cell::TEXT, text),
            Body::Value(stored) => stored.for_each_cell(visit),
        }
    }

    #[inline]
    pub fn cell_count(&self) -> usize {
        match self.0.body() {
            Body::Text(_) => 1,
            Body::Value(stored) => stored.cell_count(),
        }
    }

    /// Returns whether the key or any of its fields has a deadline.
    #[inline]
    pub fn has_deadlines(&self) -> bool {
        self.deadline_ms().is_some()
            || matches!(self.0.body(), Body::Value(Stored::Hash(hash)) if hash.has_deadlines())
    }

    /// Returns the name that OBJECT ENCODING replies.
    pub fn encoding(&self) -> &'static str {
        match self.0.body() {
            Body::Text(text) => string::encoding(text),
            Body::Value(stored) => stored.encoding(),
        }
    }

    /// Visits some of the cells, as [`DataType::scan_cells`] does.
    pub fn scan_cells(&self, cursor: u64, count: usize, visit: &mut dyn FnMut(Cell, &[u8])) -> u64 {
        match self.0.body() {
            Body::Text(text) => {
                visit(Cell::TEXT, text);
                0
            }
            Body::Value(stored) => stored.scan_cells(cursor, count, visit),
        }
    }

    /// Returns an estimate of the heap that the key and its value hold.
    pub fn heap_bytes(&self) -> usize {
        self.0.allocated_bytes()
            + match self.0.body() {
                Body::Text(_) => 0,
                Body::Value(stored) => stored.heap_bytes(),
            }
    }

    pub fn renamed(mut self, key: &[u8]) -> Entry {
        self.0.set_key(key);
        self
    }

    #[inline]
    pub(super) fn string(key: &[u8], text: &[u8], deadline_ms: Option<u64>) -> Self {
        let body = if text.len() <= MAX_TEXT {
            Body::Text(text)
        } else {
            Body::Value(Stored::String(string::Text::new(text)))
        };
        Self(Record::new(key, deadline_ms, body))
    }

    pub(super) fn without_cells(key: &[u8], kind: Kind, hasher: Hasher) -> Self {
        let stored = Stored::without_cells(kind, hasher);
        Self(Record::new(key, None, Body::Value(stored)))
    }

    /// Returns when some of the cells can first be reclaimed: at a hash field's deadline, or at
    /// once if the cells show nothing.
    #[inline]
    pub(super) fn field_due_ms(&self) -> Option<u64> {
        match self.0.body() {
            Body::Value(Stored::Hash(hash)) => hash.next_due_ms(),
            Body::Value(stored) => (!stored.is_visible(0)).then_some(0),
            Body::Text(_) => None,
        }
    }

    /// Overwrites a plain string of the same length. Returns whether this was one.
    #[inline]
    pub(super) fn overwrite(&mut self, text: &[u8]) -> bool {
        let held = match self.0.body_mut() {
            Body::Text(held) => Some(held),
            Body::Value(Stored::String(held)) if held.plain().is_some() => {
                held.bytes_mut().map(Vec::as_mut_slice)
            }
            Body::Value(_) => None,
        };
        held.filter(|held| held.len() == text.len())
            .map(|held| held.copy_from_slice(text))
            .is_some()
    }

    /// Returns the cell's content, if it has an allocation of its own and may be edited there.
    pub(super) fn content_mut(&mut self, cell: Cell) -> Option<&mut Vec<u8>> {
        match self.0.body_mut() {
            Body::Value(Stored::String(text)) => text.bytes_mut().filter(|_| cell == Cell::TEXT),
            Body::Value(stored) => stored.content_mut(cell),
            Body::Text(_) => None,
        }
    }

    /// Sets a cell, unless it is of another kind. Returns whether the cell existed.
    pub(super) fn set_cell(&mut self, cell: Cell, content: &[u8]) -> bool {
        if cell.space.kind() != self.kind() {
            return false;
        }
        if cell == Cell::TEXT && matches!(self.0.body(), Body::Text(_)) {
            if !self.overwrite(content) {
                self.replace_with(Self::string(self.key(), content, self.deadline_ms()));
            }
            return true;
        }
        self.change_cells(|stored| stored.set_cell(cell, content))
    }

    /// Returns whether the cell existed.
    pub(super) fn remove_cell(&mut self, cell: Cell) -> bool {
        let remove = |stored: &mut Stored| stored.remove_cell(cell);
        cell.space.kind() == self.kind() && self.change_cells(remove)
    }

    fn change_cells(&mut self, change: impl FnOnce(&mut Stored) -> bool) -> bool {
        let existed = match self.0.body_mut() {
            Body::Value(stored) => change(stored),
            Body::Text(text) => {
                let mut stored = Stored::String(text.to_vec().into());
                let existed = change(&mut stored);
                self.replace_with(Self(Record::new(
                    self.key(),
                    self.deadline_ms(),
                    Body::Value(stored),
                )));
                existed
            }
        };
        if let Body::Value(Stored::String(text)) = self.0.body()
            && let Some(short) = text.plain().filter(|text| text.len() <= MAX_TEXT)
        {
            self.replace_with(Self::string(self.key(), short, self.deadline_ms()));
        }
        existed
    }

    /// Replaces the entry with `next`, keeping its record of use. Returns the old entry.
    pub(super) fn replace_with(&mut self, next: Entry) -> Entry {
        next.0.set_mark(self.0.mark());
        std::mem::replace(self, next)
    }
}
