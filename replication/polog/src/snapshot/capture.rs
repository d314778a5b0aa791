//! Takes a snapshot of one instant while writes go on, by copy-on-write for each key.
//!
//! A cursor walks each table in hash order. A write to a key that the cursor has not reached first
//! saves the key as it was, and the cursor then skips that key. So each key is saved exactly once,
//! as it was when the snapshot began.
//!
//! One step of the cursor passes many keys. Once it has filled a chunk the rest are *postponed*, so
//! that large keys are copied one at a time.

use causeway_store::DATABASES;
use causeway_store::collections::is_before;
use causeway_store::keyspace::Database;
use hashbrown::HashSet;

use super::format::Chunks;
use crate::log::Polog;
use crate::{Action, Op};

const KEYS_PER_STEP: usize = 32;
const STEPS_PER_CHUNK: usize = 32;

pub(crate) struct Capture {
    values: [Walk; DATABASES],
    logs: [Walk; DATABASES],
    chunks: Chunks,
}

struct Walk {
    /// The cursor is `None` once the walk has ended.
    cursor: Option<u64>,
    /// These keys lie ahead of the cursor, but are saved already.
    saved: HashSet<Box<[u8]>>,
    /// These keys lie behind the cursor, but are not saved yet.
    postponed: Vec<Box<[u8]>>,
}

impl Walk {
    fn new() -> Self {
        Self { cursor: Some(0), saved: HashSet::new(), postponed: Vec::new() }
    }

    /// Returns whether the key has yet to be saved. From now on it counts as saved.
    fn claim(&mut self, key: &[u8], hash: u64) -> bool {
        if let Some(at) = self.postponed.iter().position(|it| **it == *key) {
            self.postponed.swap_remove(at);
            return true;
        }
        self.cursor.is_some_and(|cursor| !is_before(hash, cursor))
            && !self.saved.contains(key)
            && self.saved.insert(key.into())
    }

    /// Returns whether a key that the cursor has reached is to be saved now.
    fn reach(&mut self, key: &[u8], chunks: &Chunks) -> bool {
        let is_unsaved = self.saved.is_empty() || !self.saved.remove(key);
        if is_unsaved && chunks.has_full() {
            self.postponed.push(key.into());
            return false;
        }
        is_unsaved
    }
}

impl Capture {
    pub fn new(logs: &[Polog]) -> Self {
        let mut chunks = Chunks::default();
        for (db, log) in (0..).zip(logs) {
            log.flushed.inspect(|stamp| chunks.flushed(db, *stamp));
        }
        let walks = || std::array::from_fn(|_| Walk::new());
        Self { values: walks(), logs: walks(), chunks }
    }

    pub fn saved_keys(&self) -> usize {
        self.values.iter().chain(&self.logs).map(|walk| walk.saved.len()).sum()
    }

    #[cfg(test)]
    pub fn postponed_keys(&self) -> usize {
        self.values.iter().map(|walk| walk.postponed.len()).sum()
    }

    pub fn next_chunk(&mut self, databases: &[Database], logs: &[Polog]) -> Option<Vec<u8>> {
        for _ in 0..STEPS_PER_CHUNK {
            if self.chunks.has_full() {
                break;
            }
            if !(0..DATABASES as u8).any(|db| self.step(db, databases, logs)) {
                return self.chunks.take();
            }
        }
        Some(self.chunks.take().unwrap_or_default())
    }

    /// Saves what `op` is about to change.
    pub fn preserve(&mut self, op: &Op, databases: &[Database], logs: &[Polog]) {
        let mut finish = |db| while self.step(db, databases, logs) {};
        match op.action {
            Action::Flush => finish(op.db),
            Action::Swap(other) => [op.db, other].into_iter().for_each(finish),
            Action::Move { db, key } => {
                self.save(op.db, op.key, databases, logs);
                self.save(db, key, databases, logs);
            }
            _ => self.save(op.db, op.key, databases, logs),
        }
    }

    fn save(&mut self, db: u8, key: &[u8], databases: &[Database], logs: &[Polog]) {
        let at = usize::from(db);
        if self.values[at].claim(key, databases[at].hash(key))
            && let Some(entry) = databases[at].get(key)
        {
            self.chunks.entry(db, entry);
        }
        if self.logs[at].claim(key, logs[at].hash(key))
            && let Some(slot) = logs[at].get(key)
        {
            self.chunks.slot(db, slot);
        }
    }

    /// Saves a postponed key of the database, or moves one of its cursors on. Returns false if
    /// nothing is left.
    fn step(&mut self, db: u8, databases: &[Database], logs: &[Polog]) -> bool {
        let at = usize::from(db);
        if let Some(key) = self.logs[at].postponed.pop() {
            logs[at].get(&key).inspect(|slot| self.chunks.slot(db, slot));
            return true;
        }
        if let Some(key) = self.values[at].postponed.pop() {
            databases[at].get(&key).inspect(|entry| self.chunks.entry(db, entry));
            return true;
        }
        // The POLog goes first: it is small, and once its walk ends writes no longer pay for it.
        let (walk, next) = if let walk @ &mut Walk { cursor: Some(cursor), .. } = &mut self.logs[at]
        {
            let next = logs[at].slots().scan(cursor, KEYS_PER_STEP, |slot| {
                if walk.reach(&slot.key, &self.chunks) {
                    self.chunks.slot(db, slot);
                }
            });
            (walk, next)
        } else if let walk @ &mut Walk { cursor: Some(cursor), .. } = &mut self.values[at] {
            let next = databases[at].scan(cursor, KEYS_PER_STEP, |entry| {
                if walk.reach(entry.key(), &self.chunks) {
                    self.chunks.entry(db, entry);
                }
            });
            (walk, next)
        } else {
            return false;
        };
        walk.cursor = (next != 0).then_some(next);
        true
    }
}
