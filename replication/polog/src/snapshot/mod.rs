//! Snapshots of a [`Store`](crate::Store), taken in slices while writes go on.

mod capture;
mod format;

pub(crate) use capture::Capture;
pub(crate) use format::load;
