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
    scan: Scan,
    sum: u128,
}

impl Walk {
    pub fn new(now_ms: u64) -> Self {
        Self { now_ms, scan: Scan::of_all(), sum: 0 }
    }

    /// Hashes about `budget` cells. Returns the digest once it is complete.
    pub fn advance(&mut self, dataset: &Dataset, budget: usize) -> Option<u128> {
        let Self { now_ms, scan, sum } = self;
        let add = &mut |_, _: &[u8], digest| *sum = sum.wrapping_add(digest);
        scan.advance(dataset, budget, &|_, entry| entry.is_live(*now_ms), add);
        scan.is_done().then_some(*sum)
    }
}

/// Hashes keys in slices, a large key in several. A key that is not written meanwhile gets the
/// hash of [`of_entry`].
pub struct Scan {
    /// This is the database and the cursor within it, until all have been passed.
    place: Option<(u8, u64)>,
    /// These keys are hashed by name, a step at a time.
    named: Vec<NamedKey>,
}

struct NamedKey {
    db: u8,
    key: Vec<u8>,
    cursor: u64,
    cells: u128,
}

/// Says which keys are to be hashed, given the database and the entry.
type Filter<'a> = &'a dyn Fn(u8, &Entry) -> bool;
/// Takes the database, the name and the hash of a key.
type Sink<'a> = &'a mut dyn FnMut(u8, &[u8], u128);

impl Scan {
    pub fn of_all() -> Self {
        Self { place: Some((0, 0)), named: Vec::new() }
    }

    /// Prepares to hash those of these keys that exist.
    pub fn of_keys(keys: impl IntoIterator<Item = (u8, Vec<u8>)>) -> Self {
        let keys = keys.into_iter().filter(|(db, _)| usize::from(*db) < DATABASES);
        Self { place: None, named: keys.map(|(db, key)| NamedKey::new(db, key)).collect() }
    }

    pub fn is_done(&self) -> bool {
        self.place.is_none() && self.named.is_empty()
    }

    /// Does about `budget` of work, and returns how much. A unit of work is a key, a cell or 512
    /// bytes.
    pub fn advance(
        &mut self,
        dataset: &Dataset,
        budget: usize,
        is_wanted: Filter,
        sink: Sink,
    ) -> usize {
        let mut work = 0;
        while work < budget {
            work += match (self.named.pop(), self.place) {
                (Some(named), _) => self.step_within(named, dataset, is_wanted, sink),
                (None, Some(place)) => self.step(place, dataset, is_wanted, sink),
                (None, None) => break,
            };
        }
        work
    }

    fn step(
        &mut self,
        (db, cursor): (u8, u64),
        dataset: &Dataset,
        is_wanted: Filter,
        sink: Sink,
    ) -> usize {
        let mut work = 0;
        let next = dataset.db(db).scan(cursor, STEP, |entry| {
            work += 1;
            if !is_wanted(db, entry) {
                return;
            }
            let is_long =
                matches!(entry.value(), Value::String(text) if text.len() > STEP * BYTES_PER_WORK);
            if is_long || entry.cell_count() > STEP {
                self.named.push(NamedKey::new(db, entry.key().to_vec()));
            } else {
                work += entry.cell_count() + entry.heap_bytes() / BYTES_PER_WORK;
                sink(db, entry.key(), of_entry(db, entry));
            }
        });
        self.place = match next {
            0 => (usize::from(db) + 1 < DATABASES).then_some((db + 1, 0)),
            _ => Some((db, next)),
        };
        work
    }

    fn step_within(
        &mut self,
        mut named: NamedKey,
        dataset: &Dataset,
        is_wanted: Filter,
        sink: Sink,
    ) -> usize {
        let entry = dataset.db(named.db).get(&named.key).filter(|it| is_wanted(named.db, it));
        let Some(entry) = entry else { return 1 };
        let mut work = 1;
        named.cursor = entry.scan_cells(named.cursor, STEP, &mut |cell, content| {
            work += 1 + (cell.name.len() + content.len()) / BYTES_PER_WORK;
            named.cells = named.cells.wrapping_add(of_cell(cell, content));
        });
        if named.cursor == 0 {
            sink(named.db, &named.key, of_key(named.db, entry, named.cells));
        } else {
            self.named.push(named);
        }
        work
    }
}

impl NamedKey {
    fn new(db: u8, key: Vec<u8>) -> Self {
        Self { db, key, cursor: 0, cells: 0 }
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
