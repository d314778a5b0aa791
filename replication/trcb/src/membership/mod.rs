//! The decisions about who is in the group, and what that group may use.
//!
//! Each part reads the state and the network, and returns what should be done. None of them sends a
//! frame or a message, or closes a link.
//!
//! | Part | Question |
//! |---|---|
//! | `admission` | May the other end of this link exchange messages, or join? |
//! | `search` | Which member should this node join through, or should it found a group? |
//! | `removals` | Whom has an operator asked to remove, this node included? |
//! | `limits` | Whose absence costs too much? |
//! | `voting`, `agreement`, `quorum` | Which decree ends this epoch? |
//! | `levels` | May the feature level rise? |
//! | `undelivered` | Which own writes must be issued again after a return? |

pub mod admission;
mod agreement;
mod levels;
mod limits;
pub mod quorum;
mod removals;
mod search;
mod undelivered;
mod voting;

pub use agreement::Next;
pub use levels::Levels;
pub use limits::Limits;
pub use removals::{Departure, Removals};
pub use search::{Meeting, Search, SearchStep};
pub use undelivered::{Fetched, UndeliveredWrite, UndeliveredWrites};
pub use voting::Voting;
