//! A string. A short plain one lies in its key's allocation, and any other is a `Text`.

mod loan;
mod replay;
mod versions;

use std::borrow::Cow;
use std::ops::Deref;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use loan::Borrowed;
pub use loan::{LEAST_LENT_BYTES, lending};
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
pub(crate) enum Text {
    #[default]
    Absent,
    Plain(Vec<u8>, Memo),
    Borrowed(Box<Borrowed>),
    Versioned(Option<Vec<u8>>, Box<Versions>),
}

/// Holds a number that a reader has worked out from a string, until the string changes.
#[derive(Default)]
pub struct Memo(AtomicU32);

impl Memo {
    /// Remembers only numbers that fit, which are all that are likely.
    pub fn get_or_try<E>(&self, work_out: impl FnOnce() -> Result<i64, E>) -> Result<i64, E> {
        if let Some(known) = self.0.load(Relaxed).checked_sub(1) {
            return Ok(known.into());
        }
        let number = work_out()?;
        self.0.store(u32::try_from(number).map_or(0, |it| it.wrapping_add(1)), Relaxed);
        Ok(number)
    }
}

impl Clone for Memo {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl From<Vec<u8>> for Text {
    fn from(bytes: Vec<u8>) -> Self {
        Self::Plain(bytes, Memo::default())
    }
}

impl Deref for Text {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.bytes().unwrap_or_default()
    }
}

impl Text {
    pub fn new(bytes: &[u8]) -> Self {
        Borrowed::find(bytes).map_or_else(|| bytes.to_vec().into(), |it| Self::Borrowed(it.into()))
    }

    pub fn bytes_mut(&mut self) -> Option<&mut Vec<u8>> {
        if matches!(self, Self::Borrowed(_)) {
            *self = std::mem::take(self).into_parts().0?.into();
        }
        match self {
            Self::Absent | Self::Borrowed(_) => None,
            Self::Plain(bytes, memo) => {
                *memo = Memo::default();
                Some(bytes)
            }
            Self::Versioned(bytes, _) => bytes.as_mut(),
        }
    }

    pub fn versions(&self) -> Option<&Versions> {
        let Self::Versioned(_, versions) = self else { return None };
        Some(versions)
    }

    /// Returns the bytes, if they are the only cell and have their own allocation.
    pub fn plain(&self) -> Option<&[u8]> {
        let Self::Plain(bytes, _) = self else { return None };
        Some(bytes)
    }

    #[inline]
    fn bytes(&self) -> Option<&[u8]> {
        match self {
            Self::Absent => None,
            Self::Plain(bytes, _) => Some(bytes),
            Self::Borrowed(borrowed) => Some(borrowed.bytes()),
            Self::Versioned(bytes, _) => bytes.as_deref(),
        }
    }

    fn into_parts(self) -> (Option<Vec<u8>>, Option<Box<Versions>>) {
        match self {
            Self::Absent => (None, None),
            Self::Plain(bytes, _) => (Some(bytes), None),
            Self::Borrowed(borrowed) => (Some(borrowed.into_vec()), None),
            Self::Versioned(bytes, versions) => (bytes, Some(versions)),
        }
    }

    /// Sets a cell, or removes it. Returns whether it existed.
    fn change(&mut self, cell: Cell, content: Option<&[u8]>) -> bool {
        let (mut bytes, mut versions) = std::mem::take(self).into_parts();
        let existed = match (cell.space, content) {
            (Space::Version, Some(new)) => versions.get_or_insert_default().set_cell(cell, new),
            (Space::Version, None) => versions.as_mut().is_some_and(|it| it.remove_cell(cell)),
            _ if cell != Cell::TEXT => false,
            _ => std::mem::replace(&mut bytes, content.map(<[u8]>::to_vec)).is_some(),
        };
        *self = match versions.filter(|versions| versions.cell_count() > 0) {
            Some(versions) => Self::Versioned(bytes, versions),
            None => bytes.map_or(Self::Absent, Self::from),
        };
        existed
    }
}

impl DataType for Text {
    fn cell(&self, cell: Cell) -> Option<Cow<'_, [u8]>> {
        match cell.space {
            Space::Version => self.versions()?.cell(cell),
            _ => self.bytes().filter(|_| cell == Cell::TEXT).map(Cow::from),
        }
    }

    fn set_cell(&mut self, cell: Cell, content: &[u8]) -> bool {
        self.change(cell, Some(content))
    }

    fn remove_cell(&mut self, cell: Cell) -> bool {
        self.change(cell, None)
    }

    fn for_each_cell(&self, visit: &mut dyn FnMut(Cell, &[u8])) {
        if let Some(bytes) = self.bytes() {
            visit(Cell::TEXT, bytes);
        }
        if let Some(versions) = self.versions() {
            versions.for_each_cell(visit);
        }
    }

    fn cell_count(&self) -> usize {
        usize::from(self.bytes().is_some()) + self.versions().map_or(0, Versions::cell_count)
    }

    fn heap_bytes(&self) -> usize {
        match self {
            Self::Absent => 0,
            Self::Plain(bytes, _) => bytes.capacity(),
            Self::Borrowed(borrowed) => borrowed.heap_bytes(),
            Self::Versioned(bytes, versions) => {
                bytes.as_ref().map_or(0, Vec::capacity) + versions.heap_bytes()
            }
        }
    }

    fn is_visible(&self, _now_ms: u64) -> bool {
        self.bytes().is_some()
    }

    fn encoding(&self) -> &'static str {
        encoding(self)
    }
}
