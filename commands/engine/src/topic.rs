//! The topics of `Action::Signal`, an operation that reaches every member and changes no data.
//!
//! These numbers are part of the peer format. `causeway_replica::announcement::TOPIC` is one more.

pub const CHANNEL: u8 = 0;
pub const SHARD_CHANNEL: u8 = 1;
pub const COORDINATION: u8 = 2;
pub const VERIFY: u8 = 7;
pub const CHECK: u8 = 8;
