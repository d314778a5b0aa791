//! Lets a very long string stay in the buffer that it arrived in.
//!
//! In a group the string is also copied into its message. Without a loan, the member that takes it
//! would hold it three times.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

/// A shorter buffer is not worth lending.
pub const LEAST_LENT_BYTES: usize = if cfg!(test) { 1000 } else { 8 << 20 };

thread_local! {
    static LENT: RefCell<Option<Arc<Vec<u8>>>> = const { RefCell::new(None) };
}

/// A string that fills nearly all of a buffer.
#[derive(Clone)]
pub(crate) struct Borrowed {
    buffer: Arc<Vec<u8>>,
    range: Range<usize>,
}

/// Runs `work`, during which a string that is stored from `buffer` may keep it.
#[inline]
pub fn lending<T>(buffer: Option<Arc<Vec<u8>>>, work: impl FnOnce() -> T) -> T {
    let is_lent = buffer.is_some();
    if is_lent {
        LENT.set(buffer);
    }
    let outcome = work();
    if is_lent {
        LENT.set(None);
    }
    outcome
}

impl Borrowed {
    /// Finds `text` in the buffer that is lent, if keeping that wastes little.
    pub fn find(text: &[u8]) -> Option<Self> {
        if text.len() < LEAST_LENT_BYTES {
            return None;
        }
        let buffer = LENT.with_borrow(Clone::clone)?;
        let start = text.as_ptr().addr().checked_sub(buffer.as_ptr().addr())?;
        let range = start..start + text.len();
        let is_tight = buffer.capacity() <= text.len() + text.len() / 16;
        (range.end <= buffer.len() && is_tight).then_some(Self { buffer, range })
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.range.clone()]
    }

    pub fn heap_bytes(&self) -> usize {
        self.buffer.capacity()
    }

    pub fn into_vec(self) -> Vec<u8> {
        match Arc::try_unwrap(self.buffer) {
            Ok(mut buffer) => {
                buffer.truncate(self.range.end);
                buffer.drain(..self.range.start);
                buffer
            }
            Err(shared) => shared[self.range].to_vec(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Cell;
    use crate::keyspace::Database;

    fn text_of(database: &Database, key: &[u8]) -> Vec<u8> {
        database.get(key).unwrap().cell(Cell::TEXT).unwrap().to_vec()
    }

    #[test]
    fn a_buffer_is_kept_only_by_a_string_that_fills_it() {
        let buffer = Arc::new(Vec::from_iter((0..4000).map(|at| at as u8)));
        let mut database = Database::default();
        let mut put = |key: &[u8], text: &[u8]| {
            lending(Some(buffer.clone()), || database.put(key, text, None));
            Arc::strong_count(&buffer)
        };
        assert_eq!(put(b"half", &buffer[..2000]), 1);
        assert_eq!(put(b"elsewhere", &[7; 3990]), 1);
        assert_eq!(put(b"most", &buffer[30..3990]), 2);
        assert_eq!(text_of(&database, b"most"), buffer[30..3990]);
        database.remove(b"most");
        assert_eq!(Arc::strong_count(&buffer), 1);
    }

    #[test]
    fn an_edit_changes_one_of_the_strings_that_share_a_buffer() {
        let bytes = Vec::from_iter((0..4000).map(|at| at as u8));
        let (buffer, mut database) = (Arc::new(bytes.clone()), Database::default());
        for key in [b"a", b"b"] {
            lending(Some(buffer.clone()), || database.put(key, &buffer[30..3990], None));
        }
        drop(buffer);
        for key in [b"a", b"b"] {
            assert_eq!(text_of(&database, key), bytes[30..3990]);
            database.edit_cell(key, Cell::TEXT, None, |text, _| {
                text.push(b'!');
                true
            });
            assert_eq!(text_of(&database, key), [&bytes[30..3990], b"!"].concat());
        }
    }
}
