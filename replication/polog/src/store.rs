//! The replicated state of one member: the keyspace and the POLog beside it.

use crate::keyspace::Database;
use crate::{Action, Change, Op};

/// Holds what the server itself replicates, such as scripts. Clients cannot select it.
pub const SYSTEM_DB: u8 = 16;
pub const DATABASES: usize = SYSTEM_DB as usize + 1;

pub struct Store {
    seed: [u64; 4],
    databases: [Database; DATABASES],
}

impl Store {
    /// `seed` keys the hash tables.
    pub fn new(seed: [u64; 4]) -> Self {
        Self { seed, databases: std::array::from_fn(|_| Database::new(seed)) }
    }

    pub fn db(&self, db: u8) -> &Database {
        &self.databases[usize::from(db)]
    }

    /// Applies an operation that is stable at once, as all are on a lone master. Returns whether
    /// the cell that it writes existed.
    pub fn apply_stable(&mut self, op: &Op) -> bool {
        let (db, key) = (&mut self.databases[usize::from(op.db)], op.key);
        match op.action {
            Action::Write(cell, Change::Set(content)) => return db.set_cell(key, cell, content),
            Action::Write(cell, Change::Remove | Change::Revoke) => {
                return db.remove_cell(key, cell);
            }
            Action::Write(cell, Change::Edit(delta)) => {
                return db.edit_cell(key, cell, |content, existed| delta.apply(content, existed));
            }
            Action::Put { text, deadline_ms } => drop(db.put(key, text, deadline_ms)),
            Action::Delete(_) => drop(db.remove(key)),
            Action::Expire(deadline_ms) => db.set_deadline(key, deadline_ms),
            Action::Flush => *db = Database::new(self.seed),
            Action::Move { db: to, key: name } => {
                if let Some(entry) = db.remove(key) {
                    self.databases[usize::from(to)].insert(entry.renamed(name));
                }
            }
            Action::Swap(other) => self.databases.swap(op.db.into(), other.into()),
            Action::Event(_) | Action::Signal { .. } => {}
        }
        false
    }
}
