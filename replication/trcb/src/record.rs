//! What goes into the log and into snapshots, apart from [messages](crate::envelope).
//!
//! The order of variants and fields is the stored format: add at the end, never reorder.

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::agreement::Vote;
use crate::archive::Archive;
use crate::envelope::{Body, append, append_trailer, read_trailer};
use crate::lead::Lead;
use crate::roster::Roster;
use crate::{Dot, FeatureLevel, Graph, OriginId, Time, Vector};

/// Stored bytes that cannot be what this node wrote.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Corrupt(pub &'static str);

#[derive(Debug, Serialize, Deserialize)]
pub enum Record {
    /// This node is that origin, from its first message on.
    Becoming(OriginId),
    /// What each origin has promised, and what is stable. Its trailer is the clock's lead.
    Promises(Vec<(OriginId, Vector)>, Vector),
    Vote(Vote),
    /// A state transfer begins with this [`State`]. One that never ends has no effect.
    Transfer(Bytes),
    Chunk(Bytes),
    /// The transferred state replaces the old one.
    Joined {
        origin: OriginId,
        stranded: Vec<Bytes>,
    },
    /// What follows needs the level in this record's first byte.
    Level,
    /// As [`Joined`](Self::Joined), when some stranded messages are left in the log.
    Returned {
        origin: OriginId,
        stranded: Vec<Unsent>,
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

/// What a member needs besides the application's data, and what a joiner is given.
#[derive(Debug, Serialize, Deserialize)]
pub struct State {
    pub graph: Graph<Body>,
    pub roster: Roster,
    pub archive: Archive,
    /// The highest time seen.
    pub clock: Time,
}

/// Follows a [`State`]. It carries the fields that the first release does not have.
#[derive(Default, PartialEq, Serialize, Deserialize)]
pub struct StateTrailer {
    pub level: FeatureLevel,
    pub lead: Lead,
    /// Takes the place of a checkpoint's plain list when some messages are left in the log.
    pub stranded: Vec<Unsent>,
}

impl State {
    pub fn new(own: OriginId) -> Self {
        let (roster, archive, clock) = Default::default();
        Self { graph: Graph::new(own, []), roster, archive, clock }
    }

    /// The state as a joiner is given it.
    pub fn encode(&self) -> Vec<u8> {
        let level = self.roster.level;
        encode_at(level, self, &StateTrailer { level, ..StateTrailer::default() })
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Corrupt> {
        let (mut state, trailer): (Self, StateTrailer) = decode(bytes)?;
        state.roster.level = trailer.level.checked()?;
        Ok(state)
    }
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

impl FeatureLevel {
    pub(crate) fn checked(self) -> Result<Self, Corrupt> {
        let is_known = (Self::ONE..=Self::LATEST).contains(&self);
        let unknown = Corrupt("replication state in a format that this release does not know");
        is_known.then_some(self).ok_or(unknown)
    }
}
