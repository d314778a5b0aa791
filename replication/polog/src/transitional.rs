//! These paths keep other crates compiling until they import from `causeway_store` themselves.

pub use causeway_store::{
    Cell, DATABASES, Delta, Garbage, Kind, SYSTEM_DB, Space, keyspace, value,
};

pub use crate::dataset::Dataset as Store;

pub mod delta {
    pub use causeway_store::delta::*;
    pub use causeway_store::number;
}

impl causeway_store::NotesFor for crate::Action<'_> {
    fn notes_for(self, entry: &keyspace::Entry) -> [Option<Self>; 2] {
        self.notes(entry)
    }
}
