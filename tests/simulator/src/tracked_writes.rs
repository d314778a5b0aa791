//! Checks that an acknowledged write is lost only with its last copy, and never counts twice.
//!
//! Each such write increments a field of its own, in a database that the workload leaves alone.

use causeway_polog::Dataset;
use causeway_store::{Cell, Space};

pub const DB: u8 = 9;
pub const KEY: &str = "ledger";

#[derive(Default)]
pub struct TrackedWrites(Vec<TrackedWrite>);

struct TrackedWrite {
    node: usize,
    is_synced: bool,
    may_be_lost: bool,
}

impl TrackedWrites {
    pub fn next_field(&self) -> String {
        self.0.len().to_string()
    }

    pub fn record(&mut self, node: usize, may_be_lost: bool) {
        self.0.push(TrackedWrite { node, is_synced: false, may_be_lost });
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

    /// A FLUSHALL may cancel any tracked write, even one made after it.
    pub fn audit(&self, dataset: &Dataset, was_flushed: bool) -> Result<(), String> {
        let hash = dataset.db(DB).get(KEY.as_bytes());
        for (field, write) in self.0.iter().enumerate() {
            let name = field.to_string();
            match hash
                .and_then(|hash| hash.cell(Cell::new(Space::Field, name.as_bytes())))
                .as_deref()
            {
                Some(b"1") => {}
                None if write.may_be_lost || was_flushed => {}
                None => {
                    return Err(format!("write {field}, acknowledged by n{}, is lost", write.node));
                }
                Some(_) => return Err(format!("write {field} counts more than once")),
            }
        }
        Ok(())
    }

    fn of(&mut self, node: usize) -> impl Iterator<Item = &mut TrackedWrite> {
        self.0.iter_mut().filter(move |write| write.node == node)
    }
}
