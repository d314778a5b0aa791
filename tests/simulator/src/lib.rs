//! The reference model and the seeded simulator.

pub mod data;
pub mod model;
