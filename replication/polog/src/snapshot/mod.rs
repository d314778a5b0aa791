//! Snapshots of a [`Dataset`](crate::Dataset), taken in slices while writes go on.

mod capture;
mod format;
mod load;

pub(crate) use capture::Capture;
pub(crate) use format::Chunk;
pub(crate) use load::{load_records, load_signal};
