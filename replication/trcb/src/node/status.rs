//! What operators and waiting clients ask.

use serde::Serialize;

use super::{Application, Node, Phase, Refusal};
use crate::roster::{Origin, Stage};
use crate::{Dot, OriginId, Vector};

#[derive(Clone, Debug, Serialize)]
pub struct Status {
    pub phase: Phase,
    /// Equal on all members of a group; 0 before there is one.
    pub group: u64,
    pub epoch: u64,
    pub members: Vec<Member>,
    /// The peers with a link.
    pub connected: usize,
    /// Those that vectors name: one per member, and former ones until they are forgotten.
    pub origins: usize,
    pub unstable_messages: u64,
    pub backlog_bytes: u64,
    /// The memory of the unstable messages, and of what the application keeps for them.
    pub memory_bytes: usize,
    /// State transfers received since the start, apart from a first one that brought no data.
    pub full_syncs: u64,
    /// How much has come of the one under way.
    pub transfer_bytes: Option<u64>,
    pub stranded_messages: usize,
}

#[derive(Clone, Debug, Serialize)]
pub struct Member {
    pub name: String,
    pub address: String,
    pub origin: OriginId,
    pub is_self: bool,
    /// Directly or through others.
    pub reachable: bool,
    pub link: LinkState,
    /// The members that it has a link to; none if it is not reachable.
    pub linked_to: Vec<String>,
    /// How many messages applied here it has not reported.
    pub lag: u64,
    /// How far its clock is ahead, if it has a link.
    pub clock_offset_ms: Option<i64>,
    /// The age of the last word of it, if any has come since the start.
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

impl<A: Application> Node<A> {
    pub fn name(&self) -> &str {
        &self.config.name
    }

    pub fn origin(&self) -> OriginId {
        self.state.graph.own()
    }

    pub fn phase(&self) -> Phase {
        self.phase
    }

    pub fn group(&self) -> u64 {
        self.state.roster.group.0
    }

    pub fn epoch(&self) -> u64 {
        self.state.roster.epoch
    }

    pub fn is_logged(&self) -> bool {
        self.config.logged
    }

    /// Whether this is the only member, so that every message is stable at once.
    pub fn is_alone(&self) -> bool {
        self.is_alone
    }

    pub fn delivered(&self) -> &Vector {
        self.state.graph.delivered()
    }

    pub fn stable(&self) -> &Vector {
        self.state.graph.stable()
    }

    /// Whether all of `wanted` that will ever be delivered here has been.
    pub fn has_delivered(&self, wanted: &Vector) -> bool {
        self.phase == Phase::Member && self.state.roster.covers(self.delivered(), wanted)
    }

    /// Whether a member is known to have applied `wanted`.
    pub fn is_applied_at(&self, member: OriginId, wanted: &Vector) -> bool {
        let word = self.hearsay.members.get(&member).map(|word| &word.progress.applied);
        let applied = if member == self.origin() { Some(self.delivered()) } else { word };
        applied.is_some_and(|applied| self.state.roster.covers(applied, wanted))
    }

    /// Whether a member is known to have `wanted` on disk.
    pub fn is_logged_at(&self, member: OriginId, wanted: &Vector) -> bool {
        let roster = &self.state.roster;
        let word = self.hearsay.members.get(&member).map(|word| word.progress.durable());
        let durable = if member == self.origin() { Some(self.durable()) } else { word };
        roster.get(member).is_some_and(|member| member.is_logged)
            && durable.is_some_and(|durable| roster.covers(durable, wanted))
    }

    /// The name and the origin of each member, in no particular order.
    pub fn seats(&self) -> impl Iterator<Item = (&str, OriginId)> {
        self.state.roster.live().map(|(origin, member)| (member.name.as_str(), origin))
    }

    /// The live origins in the order of their admission, which is the same on all members, and
    /// whether each is reachable.
    pub fn succession(&self) -> impl Iterator<Item = (OriginId, bool)> {
        self.succession.iter().map(|&(_, origin)| (origin, self.is_reachable(origin)))
    }

    /// The memory that messages take here.
    pub fn message_bytes(&self) -> usize {
        self.state.archive.memory_bytes() + self.intake.undelivered_bytes
    }

    /// The wall time up to which every message that any member sent is delivered here.
    pub fn heard_ms(&self, wall_ms: u64) -> u64 {
        let roster = &self.state.roster;
        let senders = roster.live().chain(roster.at(Stage::Closed));
        let others = senders.filter(|&(origin, _)| origin != self.origin());
        let heard = others.map(|(id, _)| self.hearsay.members.get(&id).map_or(0, |w| w.heard_ms));
        heard.fold(wall_ms, u64::min)
    }

    /// For each origin of the other members, from the member's latest report: the last message of
    /// the origin that it had applied, and its wall time.
    pub fn reported_clocks(&self) -> impl Iterator<Item = (Dot, u64)> {
        let (roster, words) = (&self.state.roster, &self.hearsay.members);
        roster.all().filter_map(move |(origin, member)| {
            let current = roster.holder(&member.name).and_then(|(holder, _)| words.get(&holder));
            let progress = &current.or(words.get(&origin))?.progress;
            Some((progress.applied.last(origin), progress.wall_ms))
        })
    }

    /// Whether this is the first reachable member, by name.
    pub fn does_chores(&self) -> bool {
        self.phase == Phase::Member
            && self.state.roster.is_live(self.origin())
            && self.chore_place() == 0
    }

    /// By name.
    pub fn members(&self) -> Vec<Member> {
        let live = || self.state.roster.live().filter(|_| self.phase == Phase::Member);
        let most_unpromised = live().map(|(origin, _)| self.unpromised(origin)).max();
        let mut members: Vec<Member> =
            live().map(|(origin, member)| self.member(origin, member, most_unpromised)).collect();
        members.sort_by(|one, other| one.name.cmp(&other.name));
        members
    }

    pub fn status(&self) -> Status {
        let roster = &self.state.roster;
        Status {
            phase: self.phase,
            group: self.group(),
            epoch: roster.epoch,
            members: self.members(),
            connected: roster.live().filter(|&(origin, _)| self.link_to(origin).is_some()).count(),
            origins: roster.all().count(),
            unstable_messages: self.delivered().count_beyond(self.stable()),
            backlog_bytes: self.backlog_bytes(),
            memory_bytes: self.memory_bytes(),
            full_syncs: self.transfers.received,
            transfer_bytes: self.transfers.received_bytes(),
            stranded_messages: self.stranded_count(),
        }
    }

    /// The origin of the member with this name.
    pub fn seat(&self, name: &str) -> Result<OriginId, Refusal> {
        self.find_member(name).map(|(origin, _)| origin)
    }

    pub(super) fn find_member(&self, name: &str) -> Result<(OriginId, &Origin), Refusal> {
        let member = self.state.roster.holder(name).filter(|_| self.phase == Phase::Member);
        member.ok_or_else(|| Refusal(format!("no such member '{name}'")))
    }

    /// How many reachable members come before this one.
    pub(super) fn chore_place(&self) -> u64 {
        let earlier = self.state.roster.live().filter(|(_, its)| its.name < self.config.name);
        earlier.filter(|&(origin, _)| self.is_reachable(origin)).count() as u64
    }

    fn member(&self, origin: OriginId, member: &Origin, most_unpromised: Option<u64>) -> Member {
        let (is_self, reachable) = (origin == self.origin(), self.is_reachable(origin));
        let (peer, word) = (self.link_to(origin), self.hearsay.members.get(&origin));
        let link = match peer {
            _ if is_self => LinkState::Own,
            Some(_) => LinkState::Up,
            None if self.links.is_paused(&member.name) => LinkState::Paused,
            None if reachable => LinkState::Relayed,
            None => LinkState::Down,
        };
        let is_linked = |&(_, other): &(&str, OriginId)| match word {
            _ if is_self => self.link_to(other).is_some(),
            Some(word) => reachable && other != origin && !word.progress.unlinked.contains(&other),
            None => false,
        };
        let unpromised = self.unpromised(origin);
        let unreported = word.map(|word| self.delivered().count_beyond(&word.progress.applied));
        let unstable = self.delivered().count_beyond(self.stable()).max(unpromised).max(1);
        let share =
            |bytes: u64| (u128::from(bytes) * u128::from(unpromised) / u128::from(unstable)) as u64;
        Member {
            name: member.name.clone(),
            address: member.address.clone(),
            origin,
            is_self,
            reachable,
            link,
            linked_to: self.seats().filter(is_linked).map(|(name, _)| name.to_owned()).collect(),
            lag: if is_self { 0 } else { unreported.map_or(unpromised, |lag| lag.min(unpromised)) },
            clock_offset_ms: peer
                .and_then(|(_, peer)| peer.clock_offset_ms)
                .or(is_self.then_some(0)),
            silent_ms: word.map(|word| self.now - word.at).or(is_self.then_some(0)),
            holds_stability: unpromised > 0 && Some(unpromised) == most_unpromised,
            is_voter: self.state.roster.voters.contains(&member.name),
            kept_messages: unpromised,
            kept_backlog_bytes: share(self.backlog_bytes()),
            kept_memory_bytes: share(self.memory_bytes() as u64),
        }
    }

    fn unpromised(&self, origin: OriginId) -> u64 {
        let graph = &self.state.graph;
        let mut unpromised = graph.delivered().clone();
        unpromised.retain(|dot| !graph.has_promised(origin, &Vector::from_iter([dot])));
        unpromised.count_beyond(graph.promise(origin).unwrap_or(graph.stable()))
    }
}
