//! The operations that members exchange, and the POLog that merges them.
//!
//! The POLog (partially ordered log) holds what is needed to merge the operations that are not yet
//! stable, that is, to which a concurrent operation may still arrive. A [`Dataset`] pairs it with
//! the keyspace of `causeway_store`, and keeps that equal to the meaning of all the operations
//! applied. Every Redis type is a set of cells, so the merge rule is written once, for cells.

pub mod batch;
pub mod conflict;
mod dataset;
pub mod digest;
mod encoding;
mod fill;
pub mod inspect;
mod log;
mod op;
mod record;
mod snapshot;
mod stamp;
mod unmerged;

pub use dataset::{Dataset, Target};
pub use fill::{Fill, Fills};
pub use op::{Action, Change, Op, Reach};
pub use stamp::Stamp;
