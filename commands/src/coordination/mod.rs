//! The coordination module.
