//! A target and its seeds for each parser. libFuzzer and `tests/server/parsers.rs` both run them,
//! and each supplies the server's `storage` module as the parent of this one.

mod replicas;
pub mod seeds;
pub mod targets;

use super::storage;
