//! How handlers reach the data: a [`View`] to read, a [`Writer`] to issue operations.

mod new_list;
mod view;
mod writer;

pub use new_list::NewList;
pub use view::{Call, View};
pub use writer::{Observer, Wait, Writer, check_room};
