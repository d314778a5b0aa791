//! What goes into the log, apart from messages.

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::encoding::{append, append_trailer, read_trailer};
use super::vote::Vote;
use crate::error::Corrupt;
use crate::level::FeatureLevel;
use crate::tag::{Dot, OriginId, Vector};

#[derive(Debug, Serialize, Deserialize)]
pub enum Record {
    /// This node is that origin, from its first message on.
    Becoming(OriginId),
    /// What each origin has promised, and what is stable. The trailer says when the lead ends.
    Promises(Vec<(OriginId, Vector)>, Vector),
    Vote(Vote),
    /// A state transfer begins with this encoded `StoredState`. One that never ends has no effect.
    Transfer(Bytes),
    Chunk(Bytes),
    /// The transferred state replaces the old one.
    Joined {
        origin: OriginId,
        unsent: Vec<Bytes>,
    },
    /// What follows needs the level in this record's first byte.
    Level,
    /// This replaces [`Joined`](Self::Joined) when some unsent messages are left in the log.
    Returned {
        origin: OriginId,
        unsent: Vec<Unsent>,
    },
}

/// Messages of a removed member that the group may lack.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Unsent {
    Message(Bytes),
    /// A run of one origin's messages that only the log holds.
    Logged {
        first: Dot,
        last_seq: u64,
    },
}

/// The messages as the first release stores them, unless some are left in the log.
pub fn plain_messages(unsent: &[Unsent]) -> Option<Vec<Bytes>> {
    let plain = |unsent: &Unsent| match unsent {
        Unsent::Message(message) => Some(message.clone()),
        Unsent::Logged { .. } => None,
    };
    unsent.iter().map(plain).collect()
}

/// Encodes what every release can read.
pub fn encode(value: &impl Serialize) -> Vec<u8> {
    encode_at(FeatureLevel::ONE, value, &())
}

/// The first byte is the level that a reader needs, so an older build stops there and says why.
pub fn encode_at<T>(level: FeatureLevel, value: &impl Serialize, trailer: &T) -> Vec<u8>
where
    T: Serialize + Default + PartialEq,
{
    append_trailer(append(vec![level.0], value), trailer)
}

pub fn decode<V, T>(bytes: &[u8]) -> Result<(V, T), Corrupt>
where
    V: DeserializeOwned,
    T: DeserializeOwned + Default,
{
    let (&level, rest) = bytes.split_first().unwrap_or((&0, &[]));
    FeatureLevel(level).checked()?;
    let value = postcard::take_from_bytes(rest).ok();
    let whole = value.and_then(|(value, trailer)| Some((value, read_trailer(trailer)?)));
    whole.ok_or(Corrupt("malformed replication state"))
}
