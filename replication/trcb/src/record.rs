//! What goes into the log and into snapshots, apart from [messages](crate::envelope).
//!
//! The order of variants and fields is the stored format: add at the end, never reorder.

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::agreement::Vote;
use crate::archive::Archive;
use crate::envelope::{Body, append};
use crate::roster::Roster;
use crate::{Graph, OriginId, Time, Vector};

/// The first byte of everything here.
const VERSION: u8 = 1;

/// Stored bytes that cannot be what this node wrote.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Corrupt(pub &'static str);

#[derive(Debug, Serialize, Deserialize)]
pub enum Record {
    /// This node is that origin, from its first message on.
    Becoming(OriginId),
    /// What each origin has promised, and what is stable.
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

impl State {
    pub fn new(own: OriginId) -> Self {
        let (roster, archive, clock) = Default::default();
        Self { graph: Graph::new(own, []), roster, archive, clock }
    }
}

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    append(vec![VERSION], value)
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Corrupt> {
    match bytes {
        [VERSION, rest @ ..] => {
            postcard::from_bytes(rest).map_err(|_| Corrupt("malformed replication state"))
        }
        _ => Err(Corrupt("replication state in a format that this release does not know")),
    }
}
