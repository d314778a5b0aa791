//! `causeway history` and `causeway rebuild`, which read a data directory and change nothing in it.

mod changes;
mod list;
mod rdb_file;
mod rebuild;
mod source;
mod times;

pub use list::{HistoryArgs, list};
pub use rebuild::{RebuildArgs, rebuild};
