//! The tests that start real processes, in one program so that it is linked only once.
//!
//! `cargo test --test server durability::` runs one module. `CAUSEWAY_LONG=1` selects full sizes.

mod consistency;
mod durability;
mod eviction;
mod failover;
mod group;
mod history;
mod membership;
mod migration;
mod outages;
mod parsers;
mod program;
mod sessions;
mod streams;

const CAUSEWAY: &str = env!("CARGO_BIN_EXE_causeway");
const IN_MEMORY: &[&str] = &["--appendonly", "no"];
