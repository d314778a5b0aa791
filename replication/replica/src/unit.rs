//! What the writes of one command, transaction or script need to know of each other.

use std::collections::BTreeSet;

#[derive(Default)]
pub struct Unit {
    /// The keys, with their databases, that a delete found absent and no write has created since.
    deleted: BTreeSet<(u8, Vec<u8>)>,
    /// The database and the deadline of the last note, which holds for the rest of the message.
    noted: Option<(u8, u64)>,
    noted_key: Vec<u8>,
}

impl Unit {
    #[inline]
    pub fn begin(&mut self) {
        self.noted = None;
        if !self.deleted.is_empty() {
            self.deleted.clear();
        }
    }

    pub fn add_deleted(&mut self, db: u8, key: &[u8]) {
        self.deleted.insert((db, key.to_vec()));
    }

    /// Returns whether the unit has deleted the key while it was absent.
    #[inline]
    pub fn take_deleted(&mut self, db: u8, key: &[u8]) -> bool {
        !self.deleted.is_empty() && self.deleted.remove(&(db, key.to_vec()))
    }

    /// Returns false if the last note said the same, so that this one need not be sent.
    pub fn add_note(&mut self, db: u8, key: &[u8], deadline_ms: u64) -> bool {
        let is_new = self.noted != Some((db, deadline_ms)) || self.noted_key != key;
        if is_new {
            self.noted = Some((db, deadline_ms));
            key.clone_into(&mut self.noted_key);
        }
        is_new
    }
}
