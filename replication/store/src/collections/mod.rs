//! The data structures that the keyspace and the values are built from. They know no Redis type.

mod hasher;
mod packed;
pub mod prefetch;
pub(crate) mod ranked;
mod schedule;
mod segment;
mod table;
mod walk;

pub use hasher::Hasher;
pub(crate) use packed::Packed;
pub(crate) use schedule::Schedule;
pub use table::{Table, is_before};
pub use walk::Walk;
