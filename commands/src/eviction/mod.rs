//! The eviction module.
