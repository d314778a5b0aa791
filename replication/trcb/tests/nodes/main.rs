//! Whole nodes on a simulated network and disk.
//!
//! `SEEDS=from..to` runs the random faults with other seeds.

mod faults;
mod frames;
mod host;
mod ledger;
mod links;
mod membership;
mod process;
mod restarts;
mod world;
