//! Hashes of the visible data. They are sums, so the order of storage does not matter.

use causeway_store::keyspace::Entry;
use causeway_store::value::Value;
use causeway_store::{Cell, DATABASES};
use xxhash_rust::xxh3::{xxh3_64_with_seed, xxh3_128_with_seed};

use crate::Dataset;

/// A walk asks for this many keys, or cells of a large key, at once.
const STEP: usize = 128;
/// Hashing this many bytes takes about as long as finding a cell.
const BYTES_PER_WORK: usize = 512;

impl Dataset {
    /// Returns a hash of the visible data, which is equal on members that have converged.
    pub fn digest(&self, now_ms: u64) -> u128 {
        let digests = (0..DATABASES as u8).flat_map(|db| {
            self.db(db)
                .iter()
                .filter(move |entry| entry.is_live(now_ms))
                .map(move |entry| of_entry(db, entry))
        });
        digests.fold(0, u128::wrapping_add)
    }
}

/// The state of computing [`Dataset::digest`] in slices, between which the data may change.
///
/// The result is that digest if nothing visible changes meanwhile. Otherwise each key counts as it
/// was when the walk passed it, so the result describes no single instant.
pub struct Walk {
    now_ms: u64,
    db: u8,
    /// The cursor is `None` once the scan of this database has ended.
    cursor: Option<u64>,
    /// These are the keys that the scan has passed and that take several steps each.
    large: Vec<LargeKey>,
    sum: u128,
}

struct LargeKey {
    key: Vec<u8>,
    cursor: u64,
    cells: u128,
}

impl Walk {
    pub fn new(now_ms: u64) -> Self {
        Self { now_ms, db: 0, cursor: Some(0), large: Vec::new(), sum: 0 }
    }

    /// Hashes about `budget` cells. Returns the digest once it is complete.
    pub fn advance(&mut self, dataset: &Dataset, budget: usize) -> Option<u128> {
        let mut work = 0;
        while usize::from(self.db) < DATABASES {
            if work >= budget {
                return None;
            } else if let Some(large) = self.large.pop() {
                work += self.step_within(large, dataset);
            } else if let Some(cursor) = self.cursor {
                work += self.step(cursor, dataset);
            } else {
                (self.db, self.cursor) = (self.db + 1, Some(0));
            }
        }
        Some(self.sum)
    }

    /// Returns the work done.
    fn step(&mut self, cursor: u64, dataset: &Dataset) -> usize {
        let mut work = 0;
        let next = dataset.db(self.db).scan(cursor, STEP, |entry| {
            work += 1;
            if !entry.is_live(self.now_ms) {
                return;
            }
            let is_long =
                matches!(entry.value(), Value::String(text) if text.len() > STEP * BYTES_PER_WORK);
            if is_long || entry.cell_count() > STEP {
                self.large.push(LargeKey { key: entry.key().to_vec(), cursor: 0, cells: 0 });
            } else {
                work += entry.cell_count() + entry.heap_bytes() / BYTES_PER_WORK;
                self.sum = self.sum.wrapping_add(of_entry(self.db, entry));
            }
        });
        self.cursor = (next != 0).then_some(next);
        work
    }

    /// Returns the work done.
    fn step_within(&mut self, mut large: LargeKey, dataset: &Dataset) -> usize {
        let entry = dataset.db(self.db).get(&large.key).filter(|entry| entry.is_live(self.now_ms));
        let Some(entry) = entry else { return 1 };
        let mut work = 1;
        large.cursor = entry.scan_cells(large.cursor, STEP, &mut |cell, content| {
            work += 1 + (cell.name.len() + content.len()) / BYTES_PER_WORK;
            large.cells = large.cells.wrapping_add(of_cell(cell, content));
        });
        if large.cursor == 0 {
            self.sum = self.sum.wrapping_add(of_key(self.db, entry, large.cells));
        } else {
            self.large.push(large);
        }
        work
    }
}

/// Hashes the name of a key. The result is the same on every member, unlike that of the tables'
/// keyed hash.
pub fn of_name(db: u8, key: &[u8]) -> u64 {
    xxh3_64_with_seed(key, db.into())
}

pub fn of_entry(db: u8, entry: &Entry) -> u128 {
    let mut cells = 0u128;
    entry.for_each_cell(&mut |cell, content| cells = cells.wrapping_add(of_cell(cell, content)));
    of_key(db, entry, cells)
}

fn of_cell(cell: Cell, content: &[u8]) -> u128 {
    xxh3_128_with_seed(content, xxh3_64_with_seed(cell.name, cell.space as u64))
}

fn of_key(db: u8, entry: &Entry, cells: u128) -> u128 {
    let deadline = entry.deadline_ms().map_or(u128::MAX, u128::from);
    xxh3_128_with_seed(
        [cells.to_le_bytes(), deadline.to_le_bytes()].as_flattened(),
        of_name(db, entry.key()),
    )
}
