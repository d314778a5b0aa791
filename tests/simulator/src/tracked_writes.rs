//! Checks that an acknowledged write is lost only with its last copy, and never counts twice.
//!
//! Each such write increments a field of its own, in a key that the workload leaves alone.

use causeway_polog::Dataset;
use causeway_store::{Cell, Space};

/// Outside a cluster, the ledger has a database to itself.
const DB: u8 = 9;
/// In a cluster, these tags put one ledger in each quarter of the slots.
const TAGS: [&str; 4] = ["b", "c", "d", "a"];

pub struct TrackedWrites {
    shard: Option<&'static str>,
    writes: Vec<TrackedWrite>,
    /// Writes that are refused count too, so that each ledger gets its turn.
    tries: usize,
}

pub struct Place {
    pub db: u8,
    pub key: String,
    pub field: String,
}

struct TrackedWrite {
    number: usize,
    node: usize,
    is_synced: bool,
    may_be_lost: bool,
}

impl TrackedWrites {
    pub fn new(shard: Option<&'static str>) -> Self {
        Self { shard, writes: Vec::new(), tries: 0 }
    }

    pub fn next_place(&mut self) -> Place {
        self.tries += 1;
        self.place(if self.shard.is_some() { self.tries } else { self.writes.len() })
    }

    fn place(&self, number: usize) -> Place {
        let Some(shard) = self.shard else {
            return Place { db: DB, key: "ledger".into(), field: number.to_string() };
        };
        let tag = TAGS[(number + number / TAGS.len()) % TAGS.len()];
        Place { db: 0, key: format!("ledger{{{tag}}}"), field: format!("<{shard}{number}>") }
    }

    pub fn record(&mut self, node: usize, may_be_lost: bool) {
        let number = if self.shard.is_some() { self.tries } else { self.writes.len() };
        self.writes.push(TrackedWrite { number, node, is_synced: false, may_be_lost });
    }

    pub fn note_sync(&mut self, node: usize) {
        self.of(node).for_each(|write| write.is_synced = true);
    }

    pub fn allow_loss_of_unsynced(&mut self, node: usize) {
        self.of(node).for_each(|write| write.may_be_lost |= !write.is_synced);
    }

    pub fn allow_loss(&mut self, node: usize) {
        self.of(node).for_each(|write| write.may_be_lost = true);
    }

    /// A flush may cancel any tracked write, even one made after it. A member that was removed puts
    /// its writes to slots that have since moved in its replay file.
    pub fn audit<'a, 'b>(
        &self,
        holder: &dyn Fn(&[u8]) -> &'a Dataset,
        replay_file: &dyn Fn(usize) -> &'b [u8],
        was_flushed: bool,
    ) -> Result<(), String> {
        for &TrackedWrite { number, node, may_be_lost, .. } in &self.writes {
            let Place { db, key, field } = self.place(number);
            let hash = holder(key.as_bytes()).db(db).get(key.as_bytes());
            let is_filed = || {
                self.shard.is_some() && String::from_utf8_lossy(replay_file(node)).contains(&field)
            };
            match hash
                .and_then(|hash| hash.cell(Cell::new(Space::Field, field.as_bytes())))
                .as_deref()
            {
                Some(b"1") if !is_filed() => {}
                None if may_be_lost || was_flushed || is_filed() => {}
                None => return Err(format!("write {field}, acknowledged by n{node}, is lost")),
                Some(_) => return Err(format!("write {field} counts more than once")),
            }
        }
        Ok(())
    }

    fn of(&mut self, node: usize) -> impl Iterator<Item = &mut TrackedWrite> {
        self.writes.iter_mut().filter(move |write| write.node == node)
    }
}
