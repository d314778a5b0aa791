//! Operations, the keyspace of plain values that they act on, and the POLog that merges them.
//!
//! Every Redis type is a set of [`Cell`]s, so the merge rule is written once, for cells. A value
//! type only has to store its cells (see [`value::Cells`]) and answer reads.

pub mod batch;
pub mod conflict;
pub mod delta;
pub mod digest;
mod encoding;
mod fill;
mod garbage;
pub mod inspect;
pub mod keyspace;
mod log;
mod op;
mod snapshot;
mod stamp;
mod store;
pub mod value;

pub use delta::Delta;
pub use fill::{Fill, Fills};
pub use garbage::Garbage;
pub use op::{Action, Cell, Change, Kind, Op, Reach, Space};
pub use stamp::Stamp;
pub use store::{DATABASES, SYSTEM_DB, Store, Target};
