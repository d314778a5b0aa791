//! Moves slots from one shard, the *source*, to another, the *target*.
//!
//! # The problem
//!
//! Every member of the source takes writes, and any member of either shard may crash. Yet the target
//! must get every write once, and no slot may have two owners.
//!
//! # States
//!
//! Each of the two groups records a [`Stage`](super::format::Stage) for the move. One member, the
//! *sender*, copies the keys to one of the target, the *receiver*, and then their changes. It then
//! records a fence, waits until that is stable, and sends the rest. The receiver records the move as
//! complete, and reports once that is stable. The sender records the same. Whichever member of the
//! source finds *that* stable records the target's grant, which gossip takes to the target.
//!
//! Any member that has not seen the move as complete may record it as undone, and needs no other
//! member for that. Its record is then concurrent with the other, and wins. So a complete stage that
//! is stable and still stands is the whole group's decree.
//!
//! # Invariants
//!
//! - No member of the source serves the slots from before the last batch until the move is undone.
//! - There is a grant only after the keys are on the disk of every member of the target.
//! - A record is removed only once its stage is stable, so no concurrent stage can bring it back.
//! - The sender and the receiver keep their state in memory. If either is lost, the move is undone.

mod arrivals;
mod departures;
mod pieces;
mod receiver;
mod sender;

pub use self::arrivals::Arrivals;
pub use self::departures::Departures;
pub use self::sender::Outcome;

/// A sender or receiver that hears nothing for this long gives up.
const SILENCE_LIMIT_MS: u64 = 15_000;
/// What has not been answered after this long is sent again.
const RESEND_MS: u64 = 250;
