//! The total order of operations.

use causeway_trcb::{Dot, Time};
use serde::{Deserialize, Serialize};

/// Names an operation and orders it among all others, consistently with causality.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Stamp {
    pub time: Time,
    pub dot: Dot,
    /// The operation's place in its message.
    pub index: u32,
}
