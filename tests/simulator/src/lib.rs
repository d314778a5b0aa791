//! The reference model and the seeded simulator.
