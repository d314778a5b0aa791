//! Moves data in from Redis and out again, by RDB files or by following a live server.

mod display;
mod export;
mod follow;
mod import;
mod keys;

pub use export::{ExportArgs, export};
pub use follow::{Destination, Following};
pub use import::{ImportArgs, import};
pub use keys::send_keys;
