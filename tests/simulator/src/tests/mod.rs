//! The tests that run on the simulator and the model. They are unit tests of this crate so that
//! `cargo test` links one program for them all, and does not build the simulator's command line.

mod conflicts;
mod documents;
mod exhaustive;
mod finds;
mod forwarding;
mod group_config;
mod merging;
mod moves;
mod primaries;
mod rebuilds;
mod returning;
mod seeds;
