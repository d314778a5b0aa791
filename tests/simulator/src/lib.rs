//! The reference model and the seeded simulator.
//!
//! A seed becomes a [`Plan`](plan::Plan): a group, a mix of faults and a list of steps. A
//! [`World`](world::World) plays it on the production engine, with a simulated clock, network and
//! disks, and checks every event with the causality checker and every state against the model.

pub mod cluster;
pub mod data;
mod disk;
mod documents;
mod host;
pub mod issuing;
pub mod model;
mod network;
mod node;
mod oracle;
pub mod plan;
mod primaries;
mod rebuilds;
pub mod shrink;
#[cfg(test)]
mod tests;
mod tracked_writes;
pub mod workload;
pub mod world;
