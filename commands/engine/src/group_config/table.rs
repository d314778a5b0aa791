//! The three hashes of the system database that hold the group's configuration.
//!
//! Their keys and the form of their entries are part of the stored format.

use causeway_data::Writer;
use causeway_polog::{Action, Change, Dataset};
use causeway_store::value::{Hash, Value};
use causeway_store::{Cell, SYSTEM_DB, Space};

/// The stamp of the write that made an entry. It tells a repeated command from the first, so that
/// repeating one undoes the changes that members have made for themselves.
pub(crate) type Version = [u8; 28];

/// An entry is stored as its version, followed by its text.
#[derive(Clone, Copy)]
pub(crate) struct Entry<'a> {
    pub version: Version,
    pub text: &'a str,
}

#[derive(Clone, Copy)]
pub(crate) struct Table(&'static [u8]);

impl Table {
    /// This holds each setting's value, under its main name.
    pub const SETTINGS: Self = Self(b"group-settings");
    /// This holds each user's rules, in which passwords are hashes.
    pub const USERS: Self = Self(b"group-users");
    /// This holds the names of deleted users, because members may also have them in their files.
    pub const DELETED_USERS: Self = Self(b"group-deleted-users");
    pub const ALL: [Self; 3] = [Self::SETTINGS, Self::USERS, Self::DELETED_USERS];

    pub fn key(self) -> &'static [u8] {
        self.0
    }

    pub fn get<'a>(self, dataset: &'a Dataset, name: &str) -> Option<Entry<'a>> {
        Entry::read(self.hash(dataset)?.get(name.as_bytes(), 0)?)
    }

    /// Returns the entries, in no particular order.
    pub fn iter(self, dataset: &Dataset) -> impl Iterator<Item = (&str, Entry<'_>)> {
        let fields = self.hash(dataset).into_iter().flat_map(|hash| hash.iter(0));
        fields.filter_map(|(name, content)| str::from_utf8(name).ok().zip(Entry::read(content)))
    }

    pub fn set(self, writer: &mut Writer, name: &str, text: &str) {
        let content = [&writer.next_stamp().to_sorted_bytes(), text.as_bytes()].concat();
        self.change(writer, name, Change::Set(&content));
    }

    /// Removes the entry as this member sees it. One that is set concurrently stays.
    pub fn remove(self, writer: &mut Writer, name: &str) {
        if self.get(writer.replica.dataset(), name).is_some() {
            self.change(writer, name, Change::Remove);
        }
    }

    /// Removes the entry, and any that is set concurrently.
    pub fn revoke(self, writer: &mut Writer, name: &str) {
        self.change(writer, name, Change::Revoke);
    }

    fn change(self, writer: &mut Writer, name: &str, change: Change) {
        let cell = Cell::new(Space::Field, name.as_bytes());
        writer.in_db(SYSTEM_DB).issue(self.0, Action::Write(cell, change));
    }

    fn hash(self, dataset: &Dataset) -> Option<&Hash> {
        match dataset.db(SYSTEM_DB).get(self.0)?.value() {
            Value::Hash(hash) => Some(hash),
            _ => None,
        }
    }
}

impl<'a> Entry<'a> {
    fn read(content: &'a [u8]) -> Option<Self> {
        let (version, text) = content.split_first_chunk()?;
        Some(Self { version: *version, text: str::from_utf8(text).ok()? })
    }
}
