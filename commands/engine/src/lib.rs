//! The engine: requests in, replies and operations out. It holds sessions, dispatch, ACLs,
//! blocking, pub/sub, coordination and the administrative commands.
//!
//! Nothing here reads a clock, a socket, a file or a global random source, so the simulator runs
//! the same code as the server.
//!
//! Each module uses only those that come before it in this list:
//!
//! 1. `counter`, `topic`, `following`, `rows` (what the table says of a command), `client` and
//!    `host`.
//! 2. `acl`, `session`, `stats` and `shared` (what connections reach without the lock).
//! 3. `observers` (blocked, watching, tracking and subscribed clients), `coordination`,
//!    `verification` and `group_config`, which all follow the operations that are applied.
//! 4. `data_access` (the replica with those four), `waiting`, `memory`, `replicas` (Redis's) and
//!    `primary`.
//! 5. `state` (all parts behind the lock) and `execution` (how one request runs).
//! 6. `commands` (the handlers), `table` (the list of them) and `engine`.

mod acl;
mod client;
mod commands;
mod coordination;
mod counter;
mod data_access;
mod engine;
mod execution;
pub mod following;
mod group_config;
mod host;
mod memory;
mod observers;
mod primary;
mod replicas;
mod rows;
mod session;
mod shards;
mod shared;
mod state;
mod stats;
pub mod table;
mod topic;
mod verification;
mod waiting;

pub use causeway_scripting::Surroundings;

pub use crate::client::Endpoints;
pub use crate::commands::mesh::{Disagreement, describe_write, name_cell};
pub use crate::counter::Counter;
pub use crate::engine::{Engine, Replay};
pub use crate::host::{Host, Info, ManualClock, MemoryReport, Migration, Responder, Task};
pub use crate::primary::Placement;
pub use crate::rows::Request;
pub use crate::session::{Entrance, Lookahead, Mode, Next, Progress, Session};
pub use crate::shards::{MoveReport, ShardReport, held_slots};
pub use crate::shared::SharedState;
pub use crate::state::SaveStatus;
pub use crate::stats::{CommandStats, Stats};
pub use crate::verification::Differences;

/// A thread that runs commands needs this much stack. A script can nest 200 calls of `string.gsub`,
/// with 9 kB each, and decode 1,000 levels of JSON in the innermost.
pub const STACK_BYTES: usize = 8 << 20;
