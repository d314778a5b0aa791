//! The total order of operations.

use causeway_store::value::list::position::Label;
use causeway_trcb::{Dot, Time};
use serde::{Deserialize, Serialize};

/// The name of an operation, which orders it among all others, consistently with causality. Its
/// fields are a stored format.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Stamp {
    pub time: Time,
    pub dot: Dot,
    /// This is the operation's place in its message.
    pub index: u32,
}

impl Stamp {
    /// Returns bytes that are unique to the stamp and sort as it does.
    pub fn to_sorted_bytes(self) -> [u8; 28] {
        let mut bytes = [0; 28];
        let words = [self.time.0, self.dot.origin.0, self.dot.seq].map(u64::to_be_bytes);
        bytes[..24].copy_from_slice(words.as_flattened());
        bytes[24..].copy_from_slice(&self.index.to_be_bytes());
        bytes
    }
}

/// A list element is labelled with the stamp of the write that added it.
impl From<Stamp> for Label {
    #[inline]
    fn from(stamp: Stamp) -> Self {
        Self { time: stamp.time.0, origin: stamp.dot.origin.0, index: stamp.index }
    }
}
