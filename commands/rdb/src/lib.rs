//! Redis's own format for values, RDB: DUMP and RESTORE, and whole files.
//!
//! Every form up to RDB 12 (Redis 7.4) is read, and `later` adds those known beyond it. Values are
//! written in the plainest form, and in the version of Redis 7.0 unless they need a later one.

mod fault;
mod file;
mod input;
mod later;
pub mod module;
pub mod object;
mod output;
mod packed;
pub mod payload;
mod stream;
#[cfg(test)]
mod tests;
mod values;

pub use fault::Fault;
pub use file::{Audience, FileReader, FileWriter, Item, Loss};
pub use payload::{dump_functions, restore_functions, seal};
