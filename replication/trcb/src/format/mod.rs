//! Every type that is stored or transmitted, and its encoding.
//!
//! The order of variants and fields in this module is the format: add at the end, never reorder.
//! The same holds for the plain values of `tag` and `level`, which these types contain. Live state
//! is declared elsewhere and is converted, so that a change to it cannot change a format.
//! `pinned.txt` holds the bytes of a sample of each type.
//!
//! What a later release adds to a frame or a record travels in a *trailer*: bytes after the value,
//! which the first release ignores.

pub mod control;
mod encoding;
pub mod frame;
pub mod message;
pub mod record;
pub mod state;
pub mod vote;

pub use encoding::append;
