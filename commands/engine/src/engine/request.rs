//! A request's words, with the row of the table that they name.

use std::fmt::Write;

use crate::table::{self, Flags, Handler, Keys, Row};
use crate::{Error, Result};
use causeway_resp::excerpt;

/// A request that outlives the buffer that it came in.
pub(crate) type OwnedWords = Vec<Vec<u8>>;

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub(crate) words: &'a [&'a [u8]],
    pub(crate) row: Option<&'static Row>,
}

impl<'a> Request<'a> {
    /// Looks the command up, which is best done before taking the lock.
    pub fn new(words: &'a [&'a [u8]]) -> Self {
        Self { words, row: table::resolve(words) }
    }

    /// Like [`new`](Self::new), less the lookup where a pipeline repeats its command.
    #[inline]
    pub fn after(before: Option<&Self>, words: &'a [&'a [u8]]) -> Self {
        match before {
            Some(&Self { words: earlier, row: Some(row) })
                if row.is_named_by_one_word() && earlier.first() == words.first() =>
            {
                Self { words, row: Some(row) }
            }
            _ => Self::new(words),
        }
    }

    pub(crate) fn is_read(&self) -> bool {
        self.row.is_some_and(|row| matches!(row.handler, Handler::Read(_)))
    }

    pub(super) fn first_key(&self) -> Option<&'a [u8]> {
        match self.row?.keys {
            Keys::Range { first, .. } => self.words.get(first).copied(),
            _ => None,
        }
    }

    /// The row, if the command exists and has the right number of arguments.
    pub(crate) fn checked_row(&self) -> Result<&'static Row> {
        match self.row {
            Some(row) if row.accepts(self.words.len()) => Ok(row),
            Some(row) => Err(Error::arity(&row.full_name)),
            None => Err(self.unknown()),
        }
    }

    #[cold]
    fn unknown(&self) -> Error {
        let name = self.words.first().copied().unwrap_or_default();
        if let (Some(container), Some(second)) = (table::find(name), self.words.get(1)) {
            let (second, container) = (excerpt(second), container.name.to_uppercase());
            return Error::new(format!("ERR unknown subcommand '{second}'. Try {container} HELP."));
        }
        let mut quoted = String::new();
        for word in self.words.iter().skip(1) {
            let Some(room @ 1..) = 128usize.checked_sub(quoted.len()) else { break };
            let _ = write!(quoted, "'{}' ", excerpt(&word[..word.len().min(room)]));
        }
        let name = excerpt(name);
        Error::new(format!("ERR unknown command '{name}', with args beginning with: {quoted}"))
    }
}

pub(crate) fn own_words(words: &[&[u8]]) -> OwnedWords {
    words.iter().map(|word| word.to_vec()).collect()
}

pub(crate) fn borrow_words(words: &[Vec<u8>]) -> Vec<&[u8]> {
    words.iter().map(Vec::as_slice).collect()
}

/// The words as MONITOR and SLOWLOG may show them.
pub(crate) fn redact<'a>(row: &Row, words: &[&'a [u8]]) -> impl Iterator<Item = &'a [u8]> {
    let shown = if row.has(Flags::SECRET) { row.name_len() } else { words.len() };
    words.iter().enumerate().map(move |(at, &word)| if at < shown { word } else { b"(redacted)" })
}
