//! How members name each other's clients and forwarded commands. Both types are in the peer format.

use causeway_trcb::OriginId;
use serde::{Deserialize, Serialize};

use super::ClientId;

/// Names a client of any member.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct RemoteClient {
    pub origin: OriginId,
    pub client: ClientId,
}

/// Names one forwarded command, however often it is asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Ticket {
    pub caller: RemoteClient,
    pub serial: u64,
}
