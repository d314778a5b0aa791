//! Joins the store to the broadcast: local operations go out, delivered ones come in.
//!
//! A module uses only those in the rows below its own.
//!
//! | Module | Job |
//! |---|---|
//! | `replica` | The interface: for commands, and for whoever drives the links, disk and clock |
//! | `reissue` | What becomes of a returned member's writes that the group never got |
//! | `batcher`, `data` | Gathers local operations into messages; applies delivered ones to the store |
//! | `claims`, `unit`, [`announcement`] | What reissued writes, one command and expiry keep track of |
//! | `event` | What a command says it did to a key |

pub mod announcement;
mod batcher;
mod claims;
mod data;
mod event;
mod reissue;
mod replica;
mod unit;

pub use causeway_trcb::{
    Config, Corrupt, Dot, FeatureLevel, Fetch, LinkId, LinkState, LogMark, Member, Notice,
    OriginId, Phase, Refusal, Severity, Status, Tag, Trace, Vector, record_dot,
};
pub use data::Aborted;
pub use event::Event;
pub use replica::Replica;
