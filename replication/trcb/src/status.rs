//! What a node tells operators of itself and its group.

use serde::Serialize;

use crate::tag::{OriginId, Time, Vector};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Phase {
    /// The node is reading the snapshot and the log.
    Recovering,
    /// The node waits to found a group, or to be sent the state of one.
    Seeking,
    Member,
}

#[derive(Clone, Debug, Serialize)]
pub struct Status {
    pub phase: Phase,
    /// The group's identity is equal on all its members, and 0 before there is a group.
    pub group: u64,
    pub epoch: u64,
    pub members: Vec<Member>,
    /// How many peers have a link.
    pub connected: usize,
    /// How many origins vectors name: one per member, and former ones until they are forgotten.
    pub origins: usize,
    pub unstable_messages: u64,
    pub backlog_bytes: u64,
    /// The memory of the unstable messages, and of what the application keeps for them.
    pub memory_bytes: usize,
    /// How many state transfers have come since the start, apart from a first one without data.
    pub full_syncs: u64,
    /// How much has come of the state transfer that is under way.
    pub transfer_bytes: Option<u64>,
    /// How many own messages from before a return may still have to be issued again.
    pub stranded_messages: usize,
}

#[derive(Clone, Debug, Serialize)]
pub struct Member {
    pub name: String,
    pub address: String,
    pub origin: OriginId,
    pub is_self: bool,
    /// Whether a path of links leads to it, directly or through others.
    pub reachable: bool,
    pub link: LinkState,
    /// The members that it has a link to; none if it is not reachable.
    pub linked_to: Vec<String>,
    /// How many messages applied here it has not reported.
    pub lag: u64,
    /// How far its clock is ahead, if it has a link.
    pub clock_offset_ms: Option<i64>,
    /// The age of its last report, if any has come since the start.
    pub silent_ms: Option<u64>,
    /// It has promised the least, and not everything.
    pub holds_stability: bool,
    pub is_voter: bool,
    /// How many of the unstable messages it has not promised.
    pub kept_messages: u64,
    /// The share of those messages in the backlog, and in the memory. What is kept for two members
    /// counts for both.
    pub kept_backlog_bytes: u64,
    pub kept_memory_bytes: u64,
}

/// What is known of a member without any counting, so that it can be read at every tick.
#[derive(Clone, Copy, Debug)]
pub struct Presence<'a> {
    pub name: &'a str,
    pub address: &'a str,
    pub origin: OriginId,
    /// When it last started or joined.
    pub since: Time,
    pub is_reachable: bool,
    /// Its last [profile](crate::Setting::Profile). This is empty for the own member, for one that
    /// is unheard of, and for a build of level 1.
    pub profile: &'a [u8],
    /// What it last reported to have applied.
    pub applied: Option<&'a Vector>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum LinkState {
    Own,
    Up,
    /// There is no link, but others pass its messages on.
    Relayed,
    Paused,
    Down,
}

impl LinkState {
    pub fn name(self) -> &'static str {
        match self {
            LinkState::Own => "self",
            LinkState::Up => "up",
            LinkState::Relayed => "relayed",
            LinkState::Paused => "paused",
            LinkState::Down => "down",
        }
    }
}
