//! Moves data in from Redis and out again, by files or by following a live server.

pub mod display;
mod export;
mod files;
mod follow;
mod import;
mod keys;
mod replay;
mod targets;

pub use export::{ExportArgs, export};
pub use files::{RedisData, load_redis_data};
pub use follow::{Destination, Following};
pub use import::{ImportArgs, import};
pub use keys::send_keys;
