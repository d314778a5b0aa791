//! The table laid out for use: every command and subcommand as a numbered row, found by name.

use std::ops::{Deref, Range};
use std::sync::LazyLock;

use causeway_data::table::{Command, Family};

use super::{Categories, Control, Flags, Handler, add_families, help};

const SLOTS: usize = 2048;
const LONGEST_NAME: usize = 32;
const VACANT: u16 = u16::MAX;

static INDEX: LazyLock<Index> = LazyLock::new(Index::build);

/// A command or a subcommand.
pub struct Row {
    /// Its place in [`rows`].
    pub id: usize,
    /// Such as `get` or `client|list`.
    pub full_name: String,
    pub group: &'static str,
    pub categories: Categories,
    pub is_subcommand: bool,
    command: Command<Control>,
    subcommands: Range<usize>,
}

impl Row {
    pub fn subcommands(&self) -> &'static [Row] {
        &rows()[self.subcommands.clone()]
    }

    pub fn subcommand(&self, name: &[u8]) -> Option<&'static Row> {
        self.subcommands().iter().find(|row| row.name.as_bytes().eq_ignore_ascii_case(name))
    }

    /// How many words name it.
    pub fn name_len(&self) -> usize {
        1 + usize::from(self.is_subcommand)
    }

    pub fn is_named_by_one_word(&self) -> bool {
        !self.is_subcommand && self.subcommands.is_empty()
    }

    pub fn accepts(&self, word_count: usize) -> bool {
        let least = usize::from(self.arity.unsigned_abs());
        word_count == least || (self.arity < 0 && word_count > least)
    }

    pub fn has(&self, any_of: Flags) -> bool {
        self.flags.intersects(any_of)
    }
}

impl Deref for Row {
    type Target = Command<Control>;

    fn deref(&self) -> &Command<Control> {
        &self.command
    }
}

/// Every command, each followed by its subcommands.
pub fn rows() -> &'static [Row] {
    &INDEX.rows
}

/// The row that a request names, in any letter case.
pub fn resolve(words: &[&[u8]]) -> Option<&'static Row> {
    let row = find(words.first()?)?;
    match words.get(1) {
        Some(second) if !row.subcommands.is_empty() => row.subcommand(second),
        _ => Some(row),
    }
}

/// The row with a name such as `get` or `client|list`.
pub fn find_full(name: &[u8]) -> Option<&'static Row> {
    match memchr::memchr(b'|', name) {
        Some(bar) => find(&name[..bar])?.subcommand(&name[bar + 1..]),
        None => find(name),
    }
}

/// The top-level command of this name.
pub fn find(name: &[u8]) -> Option<&'static Row> {
    if name.len() > LONGEST_NAME {
        return None;
    }
    let index = &*INDEX;
    let mut slot = home_slot(name);
    loop {
        let row = index.rows.get(usize::from(index.slots[slot]))?;
        if row.name.as_bytes().eq_ignore_ascii_case(name) {
            return Some(row);
        }
        slot = (slot + 1) % SLOTS;
    }
}

fn home_slot(name: &[u8]) -> usize {
    let mix = |hash: u32, byte: &u8| hash.rotate_left(5) ^ u32::from(byte | 0x20);
    (name.iter().fold(0, mix).wrapping_mul(0x9e37_79b9) >> 16) as usize % SLOTS
}

pub(super) struct Index {
    rows: Vec<Row>,
    /// Open addressing, mostly vacant, so that a lookup is nearly always one probe.
    slots: [u16; SLOTS],
}

impl Index {
    fn build() -> Self {
        let mut index = Index { rows: Vec::new(), slots: [VACANT; SLOTS] };
        add_families(&mut index);
        index
    }

    pub(super) fn add_family<C: Copy + Into<Control>>(&mut self, family: &Family<C>) {
        family.commands.iter().for_each(|command| self.add(family, command));
    }

    fn add<C: Copy + Into<Control>>(&mut self, family: &Family<C>, command: &Command<C>) {
        let id = self.rows.len();
        let mut slot = home_slot(command.name.as_bytes());
        while self.slots[slot] != VACANT {
            slot = (slot + 1) % SLOTS;
        }
        self.slots[slot] = id as u16;
        self.push(family, command, None);

        if let Handler::Container(subcommands) = command.handler {
            let has_help = subcommands.iter().any(|subcommand| subcommand.name == "help");
            for subcommand in subcommands.iter().chain((!has_help).then_some(&help::command())) {
                self.push(family, subcommand, Some(command.name));
            }
            self.rows[id].subcommands = id + 1..self.rows.len();
        }
    }

    fn push<C>(&mut self, family: &Family<C>, command: &Command<C>, parent: Option<&str>)
    where
        C: Copy + Into<Control>,
    {
        let handler = match command.handler {
            Handler::Read(read) => Handler::Read(read),
            Handler::Write(write) => Handler::Write(write),
            Handler::Control(control) => Handler::Control(control.into()),
            // The subcommands have rows of their own.
            Handler::Container(_) => Handler::Container(&[]),
        };
        self.rows.push(Row {
            id: self.rows.len(),
            full_name: match parent {
                Some(parent) => format!("{parent}|{}", command.name),
                None => command.name.to_owned(),
            },
            group: family.group,
            categories: Categories::of(family.categories, command.flags),
            is_subcommand: parent.is_some(),
            command: command.with_handler(handler),
            subcommands: 0..0,
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_row_is_found_by_its_own_name_in_any_case() {
        for row in rows() {
            let found = find_full(row.full_name.to_uppercase().as_bytes());
            assert_eq!(found.map(|found| found.id), Some(row.id), "{}", row.full_name);
        }
        assert!(find(b"").is_none() && find(b"pingg").is_none());
    }

    #[test]
    fn every_row_has_a_summary_and_every_write_a_conflict_rule() {
        for row in rows() {
            assert!(!row.summary.is_empty(), "{}", row.full_name);
            assert!(row.rule.is_some() || !row.has(Flags::WRITE), "{}", row.full_name);
        }
    }
}
