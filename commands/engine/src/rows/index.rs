//! Finds a row by its name or its number.

use std::fmt::Write;

use causeway_data::table::{Command, Family};
use causeway_resp::{Error, Result, excerpt};

use super::request::Request;
use super::row::Row;

const SLOTS: usize = 2048;
const LONGEST_NAME: usize = 32;

/// All the rows of the command table. Names are matched in any letter case.
pub(crate) struct RowIndex {
    by_id: Vec<&'static Row>,
    /// This hash table is mostly vacant, so that a lookup is nearly always one probe.
    slots: [Option<&'static Row>; SLOTS],
}

impl Default for RowIndex {
    fn default() -> Self {
        Self { by_id: Vec::new(), slots: [None; SLOTS] }
    }
}

impl RowIndex {
    /// Adds a row for the command, and then one for each of its subcommands.
    pub fn add<C: Copy>(
        &mut self,
        family: &Family<C>,
        command: &Command<C>,
        subcommands: &[Command<C>],
    ) {
        let row = Row::leak(self.by_id.len(), family, command, subcommands);
        self.by_id.push(row);
        self.by_id.extend(row.subcommands());
        let mut slot = first_slot(command.name.as_bytes());
        while self.slots[slot].is_some() {
            slot = (slot + 1) % SLOTS;
        }
        self.slots[slot] = Some(row);
    }

    /// Returns every row, in the order of their ids.
    pub fn all(&self) -> &[&'static Row] {
        &self.by_id
    }

    /// Pairs the words with the row that they name.
    pub fn request<'a>(&self, words: &'a [&'a [u8]]) -> Request<'a> {
        Request { words, row: self.resolve(words) }
    }

    /// Returns the request's row, if the command exists and has the right number of arguments.
    #[inline]
    pub fn check(&self, request: &Request) -> Result<&'static Row> {
        match request.row {
            Some(row) if row.accepts(request.words.len()) => Ok(row),
            Some(row) => Err(Error::arity(&row.full_name)),
            None => Err(self.unknown(request.words)),
        }
    }

    /// Returns the row that a request's first words name.
    pub fn resolve(&self, words: &[&[u8]]) -> Option<&'static Row> {
        let row = self.find(words.first()?)?;
        match words.get(1) {
            Some(second) if !row.subcommands().is_empty() => row.subcommand(second),
            _ => Some(row),
        }
    }

    /// Returns the row with a name such as `get` or `client|list`.
    pub fn find_full(&self, name: &[u8]) -> Option<&'static Row> {
        match memchr::memchr(b'|', name) {
            Some(bar) => self.find(&name[..bar])?.subcommand(&name[bar + 1..]),
            None => self.find(name),
        }
    }

    /// Returns the top-level command of this name.
    pub fn find(&self, name: &[u8]) -> Option<&'static Row> {
        if name.len() > LONGEST_NAME {
            return None;
        }
        let mut slot = first_slot(name);
        loop {
            let row = self.slots[slot]?;
            if row.name.as_bytes().eq_ignore_ascii_case(name) {
                return Some(row);
            }
            slot = (slot + 1) % SLOTS;
        }
    }

    #[cold]
    fn unknown(&self, words: &[&[u8]]) -> Error {
        let name = words.first().copied().unwrap_or_default();
        if let (Some(container), Some(second)) = (self.find(name), words.get(1)) {
            let (second, container) = (excerpt(second), container.name.to_uppercase());
            return Error::new(format!("ERR unknown subcommand '{second}'. Try {container} HELP."));
        }
        let mut quoted = String::new();
        for word in words.iter().skip(1) {
            let Some(room @ 1..) = 128usize.checked_sub(quoted.len()) else { break };
            let _ = write!(quoted, "'{}' ", excerpt(&word[..word.len().min(room)]));
        }
        let name = excerpt(name);
        Error::new(format!("ERR unknown command '{name}', with args beginning with: {quoted}"))
    }
}

fn first_slot(name: &[u8]) -> usize {
    let mix = |hash: u32, byte: &u8| hash.rotate_left(5) ^ u32::from(byte | 0x20);
    (name.iter().fold(0, mix).wrapping_mul(0x9e37_79b9) >> 16) as usize % SLOTS
}
