//! Accounts for acknowledged writes: none is lost but with its only copy, and none counts twice.
//!
//! Each deposit increments a field of its own, in a database that the workload leaves alone.

use causeway_polog::{Cell, Space, Store};

pub const DB: u8 = 9;
pub const KEY: &str = "ledger";

#[derive(Default)]
pub struct Ledger(Vec<Deposit>);

struct Deposit {
    node: usize,
    is_synced: bool,
    may_be_lost: bool,
}

impl Ledger {
    pub fn next_field(&self) -> String {
        self.0.len().to_string()
    }

    pub fn record(&mut self, node: usize, may_be_lost: bool) {
        self.0.push(Deposit { node, is_synced: false, may_be_lost });
    }

    pub fn note_sync(&mut self, node: usize) {
        self.of(node).for_each(|deposit| deposit.is_synced = true);
    }

    pub fn excuse_unsynced(&mut self, node: usize) {
        self.of(node).for_each(|deposit| deposit.may_be_lost |= !deposit.is_synced);
    }

    pub fn excuse(&mut self, node: usize) {
        self.of(node).for_each(|deposit| deposit.may_be_lost = true);
    }

    /// A FLUSHALL may cancel any deposit, even one made after it.
    pub fn audit(&self, store: &Store, was_flushed: bool) -> Result<(), String> {
        let ledger = store.db(DB).get(KEY.as_bytes());
        for (field, deposit) in self.0.iter().enumerate() {
            let name = field.to_string();
            match ledger
                .and_then(|ledger| ledger.cell(Cell::new(Space::Field, name.as_bytes())))
                .as_deref()
            {
                Some(b"1") => {}
                None if deposit.may_be_lost || was_flushed => {}
                None => {
                    return Err(format!(
                        "deposit {field}, acknowledged by n{}, is lost",
                        deposit.node
                    ));
                }
                Some(_) => return Err(format!("deposit {field} counts more than once")),
            }
        }
        Ok(())
    }

    fn of(&mut self, node: usize) -> impl Iterator<Item = &mut Deposit> {
        self.0.iter_mut().filter(move |deposit| deposit.node == node)
    }
}
