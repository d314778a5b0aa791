//! This keeps `entry.notes_for(action)` compiling until its last caller uses `action.notes(entry)`.

use crate::keyspace::Entry;

#[doc(hidden)]
pub trait NotesFor: Sized {
    fn notes_for(self, entry: &Entry) -> [Option<Self>; 2];
}

impl Entry {
    #[doc(hidden)]
    pub fn notes_for<W: NotesFor>(&self, write: W) -> [Option<W>; 2] {
        write.notes_for(self)
    }
}
