//! The request handler: Redis commands in, replies and operations out.
//!
//! Nothing here reads a clock, a socket, a file or a global random source, so the simulator runs
//! the same code as the server.

pub mod acl;
pub mod admin;
mod announcement;
pub mod args;
pub mod audience;
pub mod coordination;
pub mod data;
pub mod engine;
mod error;
pub mod event;
pub mod eviction;
pub mod expiry;
pub mod glob;
pub mod inspection;
pub mod keyspace;
pub mod mesh;
pub mod persistence;
pub mod rdb;
pub mod replica;
pub mod reply;
pub mod request;
pub mod scripting;
pub mod session;
pub mod settings;
pub mod table;

pub use args::Args;
pub use error::{Error, Result};
pub use event::Event;
pub use keyspace::{View, Writer};
pub use reply::Reply;
