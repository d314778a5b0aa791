//! The reference model and the seeded simulator.
//!
//! A seed becomes a [`Plan`](plan::Plan): a group, a mix of faults and a list of steps. A
//! [`World`](world::World) plays it on the production engine, with a simulated clock, network and
//! disks, and judges every event by the causality checker and every state by the model.

pub mod data;
mod disk;
mod host;
pub mod issuing;
mod judge;
mod ledger;
pub mod model;
mod network;
mod node;
pub mod plan;
pub mod shrink;
#[cfg(test)]
mod tests;
pub mod workload;
pub mod world;
