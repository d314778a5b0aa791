//! The keyspace and the plain values that it holds. This crate knows nothing of replication.
//!
//! Every Redis type is a map from [`Cell`]s to bytes: a hash has one cell for each field, a list one
//! for each element. A type only has to store its cells (see [`value::DataType`]) and answer reads,
//! so that the layer above can state its merge rule once, for cells. [`with_data_types`] is the one
//! list of the types.

mod cell;
pub mod collections;
mod data_types;
pub mod delta;
mod garbage;
pub mod keyspace;
pub mod number;
pub mod sketches;
pub mod value;

pub use cell::{Cell, Kind, Space};
pub use delta::Delta;
pub use garbage::Garbage;
pub use keyspace::{DATABASES, SYSTEM_DB};
