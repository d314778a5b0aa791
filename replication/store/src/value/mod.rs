//! The plain values that keys hold, in one module for each data type.

mod any;
mod data_type;
pub mod hash;
pub mod json;
pub mod list;
mod replay;
pub mod set;
mod sketches;
pub mod sorted_set;
pub mod stream;
pub mod string;

pub(crate) use any::Stored;
pub use any::Value;
pub use data_type::DataType;
pub use hash::Hash;
pub use list::List;
pub use replay::{Replay, Replayed, Words};
pub use set::Set;
pub use sketches::{Filter, Sketch};
pub use sorted_set::SortedSet;
pub use stream::Stream;
pub use string::Versions;
