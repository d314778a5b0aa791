//! The replication state, as a snapshot stores it and as a joiner is given it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::control::{GroupId, MembershipId};
use super::record::{self, Unsent};
use super::vote::Vote;
use crate::error::Corrupt;
use crate::level::FeatureLevel;
use crate::tag::{Dot, OriginId, Time, Vector};

#[derive(Serialize, Deserialize)]
pub struct StoredState {
    pub graph: StoredGraph,
    pub roster: StoredRoster,
    pub archive: BTreeMap<OriginId, StoredBacklog>,
    pub latest_time: Time,
}

#[derive(Serialize, Deserialize)]
pub struct StoredGraph {
    pub own: OriginId,
    pub delivered: Vector,
    pub context: Vector,
    pub stable: Vector,
    pub knowledge: BTreeMap<OriginId, StoredKnowledge>,
    pub vertices: BTreeMap<OriginId, VecDeque<Vertex>>,
    pub edges: usize,
    pub rising: BTreeSet<OriginId>,
}

#[derive(Serialize, Deserialize)]
pub struct StoredKnowledge {
    pub seen: Vector,
    pub promised: Option<Vector>,
}

/// An unstable message that has a context.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Vertex {
    pub seq: u64,
    pub context: Box<[Dot]>,
}

#[derive(Serialize, Deserialize)]
pub struct StoredRoster {
    pub group: GroupId,
    pub branch: Time,
    pub epoch: u64,
    pub voters: Vec<String>,
    pub is_solitary: bool,
    pub has_left: bool,
    pub changes: Vector,
    pub origins: BTreeMap<OriginId, Origin>,
    pub removed: BTreeSet<MembershipId>,
    pub ends: BTreeMap<OriginId, End>,
    pub forgotten_count: u64,
    /// The level travels in the trailer, as the first release has no such field.
    #[serde(skip)]
    pub level: FeatureLevel,
}

/// The roster's entry for one origin.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Origin {
    pub name: String,
    pub address: String,
    pub is_logged: bool,
    pub membership: MembershipId,
    /// The time of the message that admitted the origin.
    pub since: Time,
    pub stage: Stage,
    /// The origin that this one succeeded or was sponsored by.
    pub parent: Option<OriginId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stage {
    Live,
    Closed,
    Settled,
    /// The message with this dot said where the origin ended.
    Retired(Dot),
}

/// How far a former origin got, counting messages that were issued again.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct End {
    pub seq: u64,
    pub noted: Time,
}

/// The sizes of one origin's unstable messages.
#[derive(Serialize, Deserialize)]
pub struct StoredBacklog {
    pub runs: VecDeque<Run>,
    pub bytes: u64,
}

/// Consecutive messages whose size is remembered as one number.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Run {
    pub last_seq: u64,
    pub bytes: u64,
}

/// What a snapshot holds besides the application's data.
pub struct Checkpoint {
    pub state: StoredState,
    pub vote: Vote,
    pub unsent: Vec<Unsent>,
    /// The wall time at which the clock's lead will be gone.
    pub lead_ends_ms: u64,
}

/// Follows a state or a checkpoint, with the fields that the first release does not have.
#[derive(Default, PartialEq, Serialize, Deserialize)]
struct Trailer {
    level: FeatureLevel,
    lead_ends_ms: u64,
    /// This takes the place of a checkpoint's plain list when some messages are left in the log.
    unsent: Vec<Unsent>,
}

impl StoredState {
    /// Encodes the state for a joiner.
    pub fn encode(&self) -> Vec<u8> {
        let level = self.roster.level;
        record::encode_at(level, self, &Trailer { level, ..Trailer::default() })
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Corrupt> {
        let (mut state, trailer): (Self, Trailer) = record::decode(bytes)?;
        state.roster.level = trailer.level.checked()?;
        Ok(state)
    }
}

impl Checkpoint {
    pub fn encode(self) -> Vec<u8> {
        let Self { state, vote, unsent, lead_ends_ms } = self;
        let level = state.roster.level;
        let (needed, plain, unsent) = match record::plain_messages(&unsent) {
            Some(plain) => (level, plain, Vec::new()),
            None => (level.max(FeatureLevel::TWO), Vec::new(), unsent),
        };
        record::encode_at(needed, &(state, vote, plain), &Trailer { level, lead_ends_ms, unsent })
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Corrupt> {
        let ((mut state, vote, plain), trailer): ((StoredState, Vote, Vec<Bytes>), Trailer) =
            record::decode(bytes)?;
        state.roster.level = trailer.level.checked()?;
        let unsent = plain.into_iter().map(Unsent::Message).chain(trailer.unsent).collect();
        Ok(Self { state, vote, unsent, lead_ends_ms: trailer.lead_ends_ms })
    }
}
