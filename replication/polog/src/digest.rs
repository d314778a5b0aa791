//! Hashes of the visible data. They are sums, so the order of storage does not matter.

use xxhash_rust::xxh3::{xxh3_64_with_seed, xxh3_128_with_seed};

use crate::keyspace::Entry;
use crate::{DATABASES, Store};

impl Store {
    /// Equal on members that have converged.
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

/// The same on every member, unlike the keyed hash of the tables.
pub fn of_name(db: u8, key: &[u8]) -> u64 {
    xxh3_64_with_seed(key, db.into())
}

pub fn of_entry(db: u8, entry: &Entry) -> u128 {
    let mut cells = 0u128;
    entry.for_each_cell(&mut |cell, content| {
        let name = xxh3_64_with_seed(cell.name, cell.space as u64);
        cells = cells.wrapping_add(xxh3_128_with_seed(content, name));
    });
    let deadline = entry.deadline_ms().map_or(u128::MAX, u128::from);
    xxh3_128_with_seed(
        [cells.to_le_bytes(), deadline.to_le_bytes()].as_flattened(),
        of_name(db, entry.key()),
    )
}
