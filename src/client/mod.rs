//! The program as a client of another server: Redis, or a member of a group.

mod args;
mod connection;
mod frames;
mod shards;

pub use args::ServerArgs;
pub use connection::{Connection, SILENCE_LIMIT};
pub use frames::{Frame, array, bulk, read_reply, unexpected, write_request};
pub use shards::{Shard, confirm_owners, list_moves, list_shards};
