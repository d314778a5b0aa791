//! A string. A short plain one lies in its key's allocation, and any other is a `Text`.

mod replay;
mod versions;

use std::borrow::Cow;
use std::ops::Deref;

pub use versions::Versions;

use super::DataType;
use crate::number::parse_integer;
use crate::{Cell, Space};

/// Redis keeps a string of this length in one allocation with its header.
const MAX_EMBSTR_BYTES: usize = 44;

/// Returns the name that OBJECT ENCODING replies for a string.
pub(crate) fn encoding(text: &[u8]) -> &'static str {
    match text.len() {
        _ if parse_integer(text).is_some() => "int",
        ..=MAX_EMBSTR_BYTES => "embstr",
        _ => "raw",
    }
}

/// A string that is long, or has concurrent versions.
#[derive(Clone, Default)]
pub(crate) struct Text {
    bytes: Option<Vec<u8>>,
    /// This is `None` while there is no version.
    versions: Option<Box<Versions>>,
}

impl From<Vec<u8>> for Text {
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes: Some(bytes), versions: None }
    }
}

impl Deref for Text {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.bytes.as_deref().unwrap_or_default()
    }
}

impl Text {
    pub fn bytes_mut(&mut self) -> Option<&mut Vec<u8>> {
        self.bytes.as_mut()
    }

    pub fn versions(&self) -> Option<&Versions> {
        self.versions.as_deref()
    }

    /// Returns the bytes, if they are the only cell.
    pub fn plain(&self) -> Option<&[u8]> {
        self.bytes.as_deref().filter(|_| self.versions.is_none())
    }

    fn change_versions(&mut self, change: impl FnOnce(&mut Versions) -> bool) -> bool {
        let existed = change(self.versions.get_or_insert_default());
        self.versions.take_if(|versions| versions.cell_count() == 0);
        existed
    }
}

impl DataType for Text {
    fn cell(&self, cell: Cell) -> Option<Cow<'_, [u8]>> {
        match cell.space {
            Space::Version => self.versions()?.cell(cell),
            _ => self.bytes.as_deref().filter(|_| cell == Cell::TEXT).map(Cow::from),
        }
    }

    fn set_cell(&mut self, cell: Cell, content: &[u8]) -> bool {
        match cell.space {
            Space::Version => self.change_versions(|versions| versions.set_cell(cell, content)),
            _ => cell == Cell::TEXT && self.bytes.replace(content.to_vec()).is_some(),
        }
    }

    fn remove_cell(&mut self, cell: Cell) -> bool {
        match cell.space {
            Space::Version => self.change_versions(|versions| versions.remove_cell(cell)),
            _ => cell == Cell::TEXT && self.bytes.take().is_some(),
        }
    }

    fn for_each_cell(&self, visit: &mut dyn FnMut(Cell, &[u8])) {
        if let Some(bytes) = &self.bytes {
            visit(Cell::TEXT, bytes);
        }
        if let Some(versions) = self.versions() {
            versions.for_each_cell(visit);
        }
    }

    fn cell_count(&self) -> usize {
        usize::from(self.bytes.is_some()) + self.versions().map_or(0, Versions::cell_count)
    }

    fn heap_bytes(&self) -> usize {
        self.bytes.as_ref().map_or(0, Vec::capacity)
            + self.versions().map_or(0, Versions::heap_bytes)
    }

    fn is_visible(&self, _now_ms: u64) -> bool {
        self.bytes.is_some()
    }

    fn encoding(&self) -> &'static str {
        encoding(self)
    }
}
