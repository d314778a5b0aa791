//! The blocking module.
