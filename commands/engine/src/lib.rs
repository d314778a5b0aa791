//! The engine: requests in, replies and operations out. It holds sessions, dispatch, ACLs, blocking,
//! pub/sub, coordination and the administrative commands.
//!
//! Nothing here reads a clock, a socket, a file or a global random source, so the simulator runs
//! the same code as the server.

mod acl;
mod admin;
mod audience;
mod coordination;
mod engine;
mod eviction;
mod inspection;
mod mesh;
mod persistence;
mod reclaim;
mod session;
pub mod table;

use causeway_data::{View, Writer};
use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
pub use causeway_scripting::Surroundings;
pub use engine::*;
pub use session::{Endpoints, Session};
