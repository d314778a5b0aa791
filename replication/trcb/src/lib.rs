//! Tagged reliable causal broadcast and membership, over opaque payloads.
//!
//! [`Graph`] is the thesis's algorithm: causal delivery, tags and causal stability among origins
//! that do not crash. [`Node`] adds links, a log and a changing group. Neither reads a clock, a
//! socket or a file, and neither holds the application's data. `docs/replication.md` explains the
//! protocol.
//!
//! A module uses only those in the rows below its own.
//!
//! | Module | Job |
//! |---|---|
//! | `node` | The interface, and the routing between all other parts |
//! | `membership`, `transfer` | Who gets in and who goes; sending a state to a joiner |
//! | `network` | Links, dialling, reports, and which link brings which messages |
//! | `delivery` | A message's way from receipt to compaction; the roster; the log |
//! | `graph`, `identity` | Causal order and stability; this node's name and origins |
//! | `format`, `application` | Every stored or transmitted type; what the data must offer |
//! | `clock`, `config`, `notices`, `status`, `trace` | Time, and what operators set and see |
//! | `tag`, `level`, `error` | Plain values |

mod application;
mod clock;
mod config;
mod delivery;
mod error;
mod format;
mod graph;
mod identity;
mod level;
mod membership;
mod network;
mod node;
mod notices;
#[cfg(test)]
mod pinned;
mod status;
mod tag;
mod trace;
mod transfer;

pub use application::{Application, Delivery, Merging};
pub use config::{Config, Setting};
pub use delivery::{Fetch, LogMark};
pub use error::{Corrupt, Refusal};
pub use format::frame::{MAX_PROFILE_BYTES, is_report};
pub use format::message::record_dot;
pub use graph::{Graph, Phantom, Trust};
pub use level::FeatureLevel;
pub use membership::UndeliveredWrite;
pub use network::LinkId;
pub use node::{Input, Node, Request, View};
pub use notices::{Notice, Severity};
pub use status::{LinkState, Member, Phase, Presence, Status};
pub use tag::{Class, Dot, Message, OriginId, Tag, Time, Vector};
pub use trace::Trace;
