//! Tagged reliable causal broadcast and membership, over opaque payloads.

mod tag;

pub use tag::{Dot, OriginId, Tag, Time, Vector};
