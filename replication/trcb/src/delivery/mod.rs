//! A message's way through one node: received, logged, delivered, stable, compacted.
//!
//! `Pipeline` moves messages along. `State` is what the delivered ones have built: the causal
//! graph, the `Roster` of origins and the `Archive` of unstable messages. Other modules only read
//! it. `Log` hands records to the caller and learns which of them are durable.
//!
//! Nothing here knows of links or peers.

mod archive;
mod log;
mod pacing;
mod pipeline;
mod roster;
mod state;

pub use archive::{Archive, weight};
pub use log::{Fetch, Log, LogMark, Synced};
pub use pipeline::Pipeline;
pub use roster::{MAX_MEMBERS, Roster};
pub use state::{RosterChange, Sender, State};
