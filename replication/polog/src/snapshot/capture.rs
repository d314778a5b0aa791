//! Takes a snapshot of one instant while writes go on, by a [`Walk`] over each table.

use causeway_store::DATABASES;
use causeway_store::collections::Walk;
use causeway_store::keyspace::Database;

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

impl Capture {
    pub fn new(logs: &[Polog]) -> Self {
        let mut chunks = Chunks::default();
        for (db, log) in (0..).zip(logs) {
            log.flushed.inspect(|stamp| chunks.flushed(db, *stamp));
        }
        let walks = || std::array::from_fn(|_| Walk::default());
        Self { values: walks(), logs: walks(), chunks }
    }

    pub fn saved_keys(&self) -> usize {
        self.values.iter().chain(&self.logs).map(Walk::saved_len).sum()
    }

    #[cfg(test)]
    pub fn postponed_keys(&self) -> usize {
        self.values.iter().map(Walk::postponed_len).sum()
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
        if let Some(key) = self.logs[at].take_postponed() {
            logs[at].get(&key).inspect(|slot| self.chunks.slot(db, slot));
            return true;
        }
        if let Some(key) = self.values[at].take_postponed() {
            databases[at].get(&key).inspect(|entry| self.chunks.entry(db, entry));
            return true;
        }
        // The POLog goes first: it is small, and once its walk ends writes no longer pay for it.
        if let Some(cursor) = self.logs[at].cursor() {
            let next = logs[at].slots().scan(cursor, KEYS_PER_STEP, |slot| {
                if self.logs[at].reach(&slot.key, self.chunks.has_full()) {
                    self.chunks.slot(db, slot);
                }
            });
            self.logs[at].move_to(next);
        } else if let Some(cursor) = self.values[at].cursor() {
            let next = databases[at].scan(cursor, KEYS_PER_STEP, |entry| {
                if self.values[at].reach(entry.key(), self.chunks.has_full()) {
                    self.chunks.entry(db, entry);
                }
            });
            self.values[at].move_to(next);
        } else {
            return false;
        }
        true
    }
}
