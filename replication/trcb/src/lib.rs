//! Tagged reliable causal broadcast and membership, over opaque payloads.
//!
//! [`Graph`] is the thesis's algorithm: causal delivery, tags and causal stability among origins
//! that do not crash. [`Node`] adds links, a log and a changing group. Neither reads a clock, a
//! socket or a file. `docs/replication.md` explains the protocol.

mod agreement;
mod archive;
mod clock_offset;
mod envelope;
mod frame;
mod graph;
mod lead;
mod level;
mod node;
mod peer;
#[cfg(test)]
mod pinned;
mod record;
mod roster;
mod tag;
mod trace;

pub use envelope::record_dot;
pub use graph::{Graph, Message, Phantom, Trust};
pub use level::FeatureLevel;
pub use node::{
    Application, Config, Delivery, Fetch, Level, LinkId, LinkState, LogMark, Member, Merging, Node,
    Notice, Phase, Refusal, Status, Stranded,
};
pub use record::Corrupt;
pub use tag::{Class, Dot, OriginId, Tag, Time, Vector};
pub use trace::Trace;
