//! What shards store of their cluster, and the letters that they send each other.
//!
//! These types are stored and transmitted: add variants at the end, and never reorder.

use causeway_store::Space;
use causeway_store::keyspace::SlotSet;
use causeway_trcb::OriginId;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

/// A shard is known by its group's identity, so two groups never own a slot by sharing a name.
pub type ShardId = u64;
pub type MoveId = u64;

/// A grant gives slots to a shard. For each slot, the grant with the highest epoch counts.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grant {
    pub epoch: u64,
    pub owner: ShardId,
    /// This is 0 if no move made the grant.
    pub move_id: MoveId,
    pub slots: SlotSet,
}

/// Of two records of a shard, the one with the greater bytes counts.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ShardRecord {
    pub is_removed: bool,
    #[serde(with = "postcard::fixint::be")]
    pub version: u64,
    pub name: String,
    pub addresses: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Move {
    /// The target gets this grant if the move succeeds.
    pub grant: Grant,
    pub source: ShardId,
    /// This member of the source sends the keys to that member of the target.
    pub sender: OriginId,
    pub receiver: OriginId,
}

/// How far a move has come in one of its two shards. Of concurrent stages, the later one here wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Stage {
    Copying,
    /// The source takes no more commands for the slots.
    Fenced,
    /// The target has all the keys. Once this stage is stable, its shard can no longer undo the move.
    Complete,
    Undone,
}

/// Letters may be lost, repeated or reordered.
#[derive(Debug, Serialize, Deserialize)]
pub struct Letter {
    pub shard: ShardId,
    /// A cluster is known by the identity of its first shard.
    pub cluster: Option<ShardId>,
    /// Answers go to this address.
    pub address: String,
    pub body: Body,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Body {
    Greeting(Greeting),
    Publish {
        channel: ByteBuf,
        text: ByteBuf,
    },
    Offer(Move),
    Batch(Batch),
    /// This many batches are applied, and that many are stable in the target.
    Progress {
        id: MoveId,
        applied: u64,
        stable: u64,
    },
    Refusal {
        id: MoveId,
        reason: String,
    },
    /// The target asks whether a move that has not brought it a grant was undone.
    Inquiry(Move),
    Undone(MoveId),
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Greeting {
    pub is_answer: bool,
    /// The greeting, or the one that it answers, was sent to this address.
    pub dialled: String,
    pub name: String,
    pub has_keys: bool,
    /// While the sender is in no cluster, it expects this group to found one.
    pub founder: ShardId,
    pub members: Vec<Listing>,
    /// This is a hash of the sender's facts, which are sent only where the other side's differ.
    pub digest: u64,
    pub facts: Option<Facts>,
}

/// What all shards of a cluster come to agree on.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Facts {
    pub grants: Vec<Grant>,
    pub shards: Vec<(ShardId, ShardRecord)>,
}

/// A member, as another member of its shard sees it.
#[derive(Debug, Serialize, Deserialize)]
pub struct Listing {
    pub name: String,
    pub origin: OriginId,
    pub address: String,
    pub is_reachable: bool,
    pub is_primary: bool,
    pub profile: ByteBuf,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Batch {
    pub id: MoveId,
    /// Batches are counted from 1.
    pub number: u64,
    pub is_last: bool,
    /// No stamp in the keys is later than this.
    pub stamp_ms: u64,
    pub pieces: Vec<(ByteBuf, Piece)>,
}

/// A step in making a key equal to the source's.
#[derive(Debug, Serialize, Deserialize)]
pub enum Piece {
    Delete,
    Put(ByteBuf, Option<u64>),
    /// This adds cells to a value that is being built.
    Fill(Vec<(Space, ByteBuf, ByteBuf)>),
    /// This sets a cell, or removes it.
    Cell(Space, ByteBuf, Option<ByteBuf>),
    Deadline(Option<u64>),
}

impl Move {
    pub fn id(&self) -> MoveId {
        self.grant.move_id
    }

    pub fn slots(&self) -> &SlotSet {
        &self.grant.slots
    }
}

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("writing to memory cannot fail")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_keep_their_bytes() {
        let grant = Grant { epoch: 1, owner: 2, move_id: 3, slots: "4-5".parse().unwrap() };
        let plan = Move { grant, source: 6, sender: OriginId(7), receiver: OriginId(8) };
        assert_eq!(encode(&(Stage::Undone, &plan)), [3, 1, 2, 3, 1, 4, 5, 6, 7, 8]);
        let (name, addresses) = ("n".into(), vec!["a".into()]);
        let record = ShardRecord { is_removed: true, version: 2, name, addresses };
        assert_eq!(encode(&record), b"\x01\0\0\0\0\0\0\0\x02\x01n\x01\x01a");
        let letter =
            Letter { shard: 1, cluster: Some(2), address: "a".into(), body: Body::Undone(9) };
        assert_eq!(encode(&letter), b"\x01\x01\x02\x01a\x07\x09");
    }
}
