//! The keys of each database, with their values, deadlines and use. Reads touch nothing else.

mod changes;
mod copy;
mod database;
mod deadlines;
mod entry;
mod record;
mod slot_index;
mod slots;
#[cfg(test)]
mod tests;
mod usage;
mod watchers;

pub use changes::{CellChange, Changes, Edits, KeyChange};
pub use copy::CopySink;
pub use database::Database;
pub use deadlines::Expiry;
pub use entry::Entry;
pub use slot_index::{SHARDS_KEY, SlotIndex, SlotUse};
pub use slots::{SLOTS, Slot, SlotSet, slot_of};
pub use usage::{Counting, Usage};

/// This database holds what the server itself replicates, such as scripts. Clients cannot select
/// it.
pub const SYSTEM_DB: u8 = 16;
pub const DATABASES: usize = SYSTEM_DB as usize + 1;
