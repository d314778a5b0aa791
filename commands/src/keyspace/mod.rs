//! How handlers reach the data: a [`View`] to read, a [`Writer`] to issue operations.

mod view;
mod writer;

pub use view::{Call, View};
pub use writer::{Wait, Writer};
