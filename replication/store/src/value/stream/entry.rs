//! The fields and values of a stream entry.

use smallvec::{Array, SmallVec};

use super::EntryId;
use super::part::Bytes;
use crate::collections::ranked::{put_varint, take_varint};

#[derive(Clone)]
pub struct Entry<'a> {
    pub id: EntryId,
    pub fields: Fields<'a>,
}

/// An iterator over a field, its value, the next field and so on. Each is stored after its length.
#[derive(Clone)]
pub struct Fields<'a> {
    bytes: &'a [u8],
    left: usize,
}

impl<'a> Fields<'a> {
    /// Returns the content of an entry's cell.
    pub fn content(words: &[impl AsRef<[u8]>]) -> Bytes {
        let mut content = Bytes::new();
        Self::encode(words, &mut content);
        content
    }

    /// Appends the content of an entry's cell to `content`.
    pub fn encode(words: &[impl AsRef<[u8]>], content: &mut SmallVec<impl Array<Item = u8>>) {
        for word in words {
            put_varint(content, word.as_ref().len() as u64);
            content.extend_from_slice(word.as_ref());
        }
    }

    /// Returns `None` if the content is malformed.
    pub(super) fn new(bytes: &'a [u8]) -> Option<Self> {
        let (mut rest, mut left) = (bytes, 0);
        while !rest.is_empty() {
            take_word(&mut rest)?;
            left += 1;
        }
        Some(Self { bytes, left })
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        self.left = self.left.checked_sub(1)?;
        take_word(&mut self.bytes)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl ExactSizeIterator for Fields<'_> {}

/// Reads a length and that many bytes off the front of `bytes`.
pub(super) fn take_word<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = usize::try_from(take_varint(bytes)?).ok()?;
    bytes.split_off(..len)
}
