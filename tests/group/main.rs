//! Three real processes on loopback: conflicts, races, and who is let in as a peer.

mod admission;
mod edits;
mod racing;
mod scripts;
mod timelines;
mod wire;

const CAUSEWAY: &str = env!("CARGO_BIN_EXE_causeway");
const IN_MEMORY: &[&str] = &["--appendonly", "no"];
