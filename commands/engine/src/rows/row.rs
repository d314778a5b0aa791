//! A row describes one command.

use std::ops::Deref;

use causeway_data::table::{Categories, Command, Family, Flags, Handler, KeyUse};

use super::categories::categories;
use super::key_use;

/// A command or a subcommand, with its arity, flags and keys.
pub struct Row {
    /// Rows are numbered from 0, and a command's subcommands follow it directly.
    pub id: usize,
    /// The name includes that of the parent command, as in `client|list`.
    pub full_name: String,
    pub group: &'static str,
    pub categories: Categories,
    pub is_subcommand: bool,
    /// This has the use of each key. It is never empty, and its last goes for all further keys.
    pub(crate) key_uses: &'static [KeyUse],
    command: Command<()>,
    subcommands: &'static [Row],
}

impl Row {
    /// Makes the row of a command, and numbers its subcommands after it. Rows are made once and
    /// never freed.
    pub(super) fn leak<C: Copy>(
        id: usize,
        family: &Family<C>,
        command: &Command<C>,
        subcommands: &[Command<C>],
    ) -> &'static Self {
        let subcommands = subcommands.iter().zip(id + 1..).map(|(subcommand, id)| Self {
            is_subcommand: true,
            ..Self::new(id, format!("{}|{}", command.name, subcommand.name), family, subcommand)
        });
        let subcommands = Vec::from_iter(subcommands).leak();
        Box::leak(Box::new(Self {
            subcommands,
            ..Self::new(id, command.name.into(), family, command)
        }))
    }

    fn new<C: Copy>(
        id: usize,
        full_name: String,
        family: &Family<C>,
        command: &Command<C>,
    ) -> Self {
        let handler = match command.handler {
            Handler::Read(read) => Handler::Read(read),
            Handler::Write(write) => Handler::Write(write),
            Handler::Control(_) => Handler::Control(()),
            // The subcommands have rows of their own.
            Handler::Container(_) => Handler::Container(&[]),
        };
        Self {
            id,
            group: family.group,
            categories: categories(&full_name, family, command),
            key_uses: key_use::declared(&full_name, command.flags),
            full_name,
            is_subcommand: false,
            command: command.with_handler(handler),
            subcommands: &[],
        }
    }

    pub fn subcommands(&self) -> &'static [Row] {
        self.subcommands
    }

    pub fn subcommand(&self, name: &[u8]) -> Option<&'static Row> {
        self.subcommands().iter().find(|row| row.name.as_bytes().eq_ignore_ascii_case(name))
    }

    /// Returns how many words name the command.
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

    /// Returns the position of each key in a request of the right arity, and what is done to it.
    pub(crate) fn used_keys(&self, words: &[&[u8]]) -> impl Iterator<Item = (usize, KeyUse)> {
        let positions = self.keys.positions(words).into_iter().filter(|&at| at < words.len());
        positions.enumerate().map(|(nth, at)| {
            let usage = self.key_uses[nth.min(self.key_uses.len() - 1)];
            let varies = usage.contains(KeyUse::VARIABLE_FLAGS);
            (at, if varies { key_use::by_options(self.name, words) } else { usage })
        })
    }

    pub fn has(&self, any_of: Flags) -> bool {
        self.flags.intersects(any_of)
    }
}

impl Deref for Row {
    type Target = Command<()>;

    fn deref(&self) -> &Command<()> {
        &self.command
    }
}
