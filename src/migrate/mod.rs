//! The migrate module.
