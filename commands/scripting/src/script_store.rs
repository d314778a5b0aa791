//! Keeps the sources of scripts and libraries, as two hashes in the system database.

use causeway_data::Writer;
use causeway_polog::{Action, Change, Dataset, Reach};
use causeway_store::value::{Hash, Value};
use causeway_store::{Cell, SYSTEM_DB, Space};

/// This hash of the system database has one field for each library.
pub const LIBRARIES_KEY: &[u8] = b"libraries";

#[derive(Clone, Copy)]
pub struct ScriptStore(&'static [u8]);

impl ScriptStore {
    /// Scripts are named by their SHA-1 digest, in lower-case hexadecimal.
    pub const SCRIPTS: Self = Self(b"scripts");
    /// Libraries go by the name in their shebang.
    pub const LIBRARIES: Self = Self(LIBRARIES_KEY);

    pub fn get<'a>(self, dataset: &'a Dataset, name: &[u8]) -> Option<&'a [u8]> {
        self.hash(dataset)?.get(name, 0)
    }

    pub fn len(self, dataset: &Dataset) -> usize {
        self.hash(dataset).map_or(0, |hash| hash.len(0))
    }

    /// Returns the names and contents, in no particular order.
    pub fn iter(self, dataset: &Dataset) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.hash(dataset).into_iter().flat_map(|hash| hash.iter(0))
    }

    pub fn set(self, writer: &mut Writer, name: &[u8], content: &[u8]) {
        self.issue(writer, Action::Write(Cell::new(Space::Field, name), Change::Set(content)));
    }

    pub fn remove(self, writer: &mut Writer, name: &[u8]) {
        self.issue(writer, Action::Write(Cell::new(Space::Field, name), Change::Remove));
    }

    pub fn clear(self, writer: &mut Writer) {
        if self.hash(writer.replica.dataset()).is_some() {
            self.issue(writer, Action::Delete(Reach::Earlier));
        }
    }

    fn hash(self, dataset: &Dataset) -> Option<&Hash> {
        match dataset.db(SYSTEM_DB).get(self.0)?.value() {
            Value::Hash(hash) => Some(hash),
            _ => None,
        }
    }

    /// Issues an operation without conflict policies or keyspace events, which are for clients'
    /// keys.
    fn issue(self, writer: &mut Writer, action: Action) {
        writer.in_db(SYSTEM_DB).issue(self.0, action);
    }
}
