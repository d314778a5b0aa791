//! The commands that a session has queued since MULTI, and the keys that it watches.

use causeway_data::table::{Categories, Flags};

use crate::rows::{OwnedWords, Row, own_words};

#[derive(Default)]
pub(crate) struct Transaction {
    pub requests: Vec<(&'static Row, OwnedWords)>,
    /// This is the union of the flags of the queued commands.
    pub flags: Flags,
    /// A command was refused, so EXEC will be.
    pub is_aborted: bool,
    pub has_script: bool,
    bytes: usize,
}

impl Transaction {
    pub fn push(&mut self, row: &'static Row, words: &[&[u8]]) {
        self.bytes += words.iter().map(|word| size_of::<Vec<u8>>() + word.len()).sum::<usize>();
        self.flags |= row.flags;
        self.has_script |= row.categories.contains(Categories::SCRIPTING);
        self.requests.push((row, own_words(words)));
    }

    /// Returns the memory that the queued commands take.
    pub fn bytes(&self) -> usize {
        self.bytes
    }
}

pub(crate) struct Watched {
    pub db: u8,
    pub key: Vec<u8>,
    pub was_live: bool,
}
