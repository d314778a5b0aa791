//! Reads a member's snapshots and log back as history: which writes there were, and what the data
//! would be with only some of them.
//!
//! A reading begins at a *start*: a snapshot, or the first record of a log. It then replays the
//! records as a restart would, so every message gets the tag that it had. A message that is left
//! out keeps its place in the causal order and loses its operations. This is the *clone* of section
//! 9.1.1.2 of the thesis.
//!
//! A state transfer in the log replaces the data with a peer's, in which the writes can no longer
//! be told apart. So it ends one stretch of history, and is the start of the next.
//!
//! The caller reads the files.
//!
//! | Module | Job |
//! |---|---|
//! | `rebuild`, `listing` | The data with only some messages; the messages themselves |
//! | `playback` | Replays records, and knows whose each message is |
//! | `data`, `moment` | What the messages are applied to; places in time |

mod data;
mod listing;
mod moment;
mod playback;
mod rebuild;

pub use listing::{Entry, Listing};
pub use moment::Moment;
pub use playback::Part;
pub use rebuild::{Ending, Rebuild, Rebuilt, Selection};
