//! A request is a command's words, with the row of the table that they name.

use causeway_data::table::{Handler, Keys};

use super::row::Row;

/// These words outlive the buffer that they came in.
pub(crate) type OwnedWords = Vec<Vec<u8>>;

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub(crate) words: &'a [&'a [u8]],
    pub(crate) row: Option<&'static Row>,
}

/// Says what a command runs inside of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Nesting {
    TopLevel,
    Transaction,
    Script,
}

impl<'a> Request<'a> {
    pub(crate) fn is_read(&self) -> bool {
        self.row.is_some_and(|row| matches!(row.handler, Handler::Read(_)))
    }

    pub(crate) fn first_key(&self) -> Option<&'a [u8]> {
        match self.row?.keys {
            Keys::Range { first, .. } => self.words.get(first).copied(),
            _ => None,
        }
    }
}

pub(crate) fn own_words(words: &[&[u8]]) -> OwnedWords {
    words.iter().map(|word| word.to_vec()).collect()
}

pub(crate) fn borrow_words(words: &[Vec<u8>]) -> Vec<&[u8]> {
    words.iter().map(Vec::as_slice).collect()
}
