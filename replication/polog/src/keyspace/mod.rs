//! The plain values of each database, and the tables that hold them. Reads touch nothing else.

mod database;
mod deadlines;
mod entry;
mod hasher;
mod packed;
pub(crate) mod prefetch;
mod record;
mod schedule;
mod segment;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod usage;

pub use database::Database;
pub use deadlines::Expiry;
pub use entry::Entry;
pub use hasher::Hasher;
pub use packed::Packed;
pub(crate) use schedule::Schedule;
pub use table::{Table, is_before};
pub use usage::{Counting, Usage};
