//! What the command table says about each command, and how a request finds its row.
//!
//! A row does not hold a handler that needs the whole server, so ACLs, statistics and sessions can
//! use rows without depending on the handlers. The module `table` fills the index.

mod categories;
mod index;
mod key_use;
mod request;
mod row;

pub(crate) use self::index::RowIndex;
pub use self::request::Request;
pub(crate) use self::request::{Nesting, OwnedWords, borrow_words, own_words};
pub use self::row::Row;
