//! Whole RDB files, read and written one key at a time.

mod reader;
mod writer;

pub use reader::{FileReader, Item};
pub use writer::{Audience, FileWriter, Loss};

const DEADLINE_MS: u8 = 252;
const SELECT_DB: u8 = 254;
const END: u8 = 255;

/// One value may expand to this many bytes.
const ALLOWANCE_BYTES: u64 = 4 << 30;
