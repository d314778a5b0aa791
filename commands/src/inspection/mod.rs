//! The inspection module.
