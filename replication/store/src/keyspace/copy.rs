//! Hands out the keys of a database as they were at one instant, while writes go on.

use super::{Database, Entry};
use crate::collections::Walk;

const KEYS_PER_STEP: usize = 32;

/// Takes a key and the number that its database had. Returns whether there is room for more.
pub type CopySink<'a> = &'a mut dyn FnMut(u8, &Entry) -> bool;

pub(super) struct InstantCopy {
    pub id: u64,
    /// The database had this number at the instant. A swap changes it.
    db: u8,
    walk: Walk,
    /// These keys have changed since, and wait to be handed out as they were.
    preserved: Vec<Entry>,
}

impl InstantCopy {
    pub fn new(id: u64, db: u8) -> Self {
        Self { id, db, walk: Walk::default(), preserved: Vec::new() }
    }

    /// Keeps a key that is about to change, unless it has been handed out.
    pub fn preserve(&mut self, key: &[u8], hash: u64, entry: Option<&Entry>) {
        if self.walk.claim(key, hash) {
            self.preserved.extend(entry.cloned());
        }
    }

    /// Keeps every key that has not been handed out.
    pub fn preserve_all(&mut self, database: &Database) {
        let mut preserved = std::mem::take(&mut self.preserved);
        let mut keep = |_, entry: &Entry| {
            preserved.push(entry.clone());
            true
        };
        while self.step(database, &mut keep) {}
        self.preserved = preserved;
    }

    /// Hands out a few keys. Returns false if none were left.
    pub fn step(&mut self, database: &Database, sink: CopySink) -> bool {
        if let Some(entry) = self.preserved.pop() {
            sink(self.db, &entry);
        } else if let Some(key) = self.walk.take_postponed() {
            if let Some(entry) = database.get(&key) {
                sink(self.db, entry);
            }
        } else if let Some(cursor) = self.walk.cursor() {
            let mut has_room = true;
            let next = database.scan(cursor, KEYS_PER_STEP, |entry| {
                if self.walk.reach(entry.key(), !has_room) {
                    has_room = sink(self.db, entry);
                }
            });
            self.walk.move_to(next);
        } else {
            return false;
        }
        true
    }
}
