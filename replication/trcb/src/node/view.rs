//! The questions that a node answers without changing.

use super::Node;
use crate::delivery::{Roster, State};
use crate::error::Refusal;
use crate::format::frame::Progress;
use crate::format::state::{Checkpoint, Origin, Stage};
use crate::level::FeatureLevel;
use crate::network::LinkId;
use crate::status::Phase;
use crate::tag::{Dot, OriginId, Vector};

/// A read-only look at a [`Node`]. It is one reference, so it costs nothing to make or to copy.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub(super) node: &'a Node,
}

/// This node.
impl<'a> View<'a> {
    #[inline]
    pub(super) fn new(node: &'a Node) -> Self {
        Self { node }
    }

    pub fn name(self) -> &'a str {
        self.node.identity.name()
    }

    pub fn origin(self) -> OriginId {
        self.state().own()
    }

    pub fn phase(self) -> Phase {
        self.node.phase
    }

    pub fn is_logged(self) -> bool {
        self.node.log.is_enabled()
    }

    pub fn is_tracing(self) -> bool {
        self.node.pipeline.is_tracing()
    }

    /// The dot that the next own message will have.
    #[inline]
    pub fn next_dot(self) -> Dot {
        self.state().graph().next_dot()
    }

    /// The milliseconds of the time that a message sent at `wall_ms` would have, at least.
    #[inline]
    pub fn stamp_ms(self, wall_ms: u64) -> u64 {
        (wall_ms + self.node.clock.lead().at(wall_ms)).max(self.state().latest_time().as_ms())
    }

    /// Why nothing may be sent now, if so.
    #[inline]
    pub fn write_refusal(self) -> Option<Refusal> {
        if self.node.removals.is_leaving() {
            return Some(Refusal::new("this member is leaving the group; write to another"));
        }
        self.node.limits.write_refusal().cloned()
    }

    /// How the last request to join ended, or `None` while it is under way.
    pub fn join_outcome(self) -> Option<&'a Result<(), Refusal>> {
        self.node.search.outcome()
    }

    /// How the last request to leave ended, or `None` while it is under way.
    pub fn leave_outcome(self) -> Option<&'a Result<(), Refusal>> {
        self.node.removals.leave_outcome()
    }

    /// How many own messages from before a return may still have to be issued again.
    pub fn stranded_count(self) -> usize {
        self.node.undelivered.waiting_count()
    }

    pub fn has_stranded(self) -> bool {
        self.node.undelivered.has_waiting()
    }

    #[inline]
    pub(super) fn state(self) -> &'a State {
        self.node.pipeline.state()
    }
}

/// The group.
impl<'a> View<'a> {
    pub fn group(self) -> u64 {
        self.roster().group().0
    }

    pub fn epoch(self) -> u64 {
        self.roster().epoch()
    }

    /// The level of the operations that may be sent now.
    #[inline]
    pub fn level(self) -> FeatureLevel {
        self.roster().level()
    }

    /// Says who holds the group below `level`, if it is below.
    pub fn require_level(self, level: FeatureLevel) -> Result<(), Refusal> {
        let Node { levels, network, clock, .. } = self.node;
        if self.level() >= level {
            return Ok(());
        }
        Err(levels.explain(level, self.state(), network.progress(), clock.now_ms()))
    }

    /// Whether this is the only member, so that every message is stable at once.
    #[inline]
    pub fn is_alone(self) -> bool {
        self.state().is_alone()
    }

    /// Whether this is the first reachable member, by name. That one does what only one should.
    pub fn is_first_reachable(self) -> bool {
        self.phase() == Phase::Member
            && self.state().is_live()
            && self.node.network.progress().reachable_before(self.name(), self.state()) == 0
    }

    /// The name and the origin of each member, in no particular order.
    pub fn seats(self) -> impl Iterator<Item = (&'a str, OriginId)> {
        self.roster().live().map(|(origin, member)| (member.name.as_str(), origin))
    }

    /// The origin of the member with this name.
    pub fn seat(self, name: &str) -> Result<OriginId, Refusal> {
        self.find_member(name).map(|(origin, _)| origin)
    }

    /// The live origins in the order of their admission, which is the same on all members, and
    /// whether each is reachable.
    pub fn succession(self) -> impl Iterator<Item = (OriginId, bool)> {
        self.state().succession().map(move |origin| (origin, self.is_reachable(origin)))
    }

    #[inline]
    pub(super) fn roster(self) -> &'a Roster {
        self.state().roster()
    }

    pub(super) fn find_member(self, name: &str) -> Result<(OriginId, &'a Origin), Refusal> {
        let member = self.roster().holder(name).filter(|_| self.phase() == Phase::Member);
        member.ok_or_else(|| Refusal::new(format!("no such member '{name}'")))
    }

    pub(super) fn is_reachable(self, origin: OriginId) -> bool {
        self.node.network.progress().is_reachable(origin, self.state())
    }
}

/// How far messages have got, and what they cost.
impl<'a> View<'a> {
    #[inline]
    pub fn delivered(self) -> &'a Vector {
        self.state().delivered()
    }

    pub fn stable(self) -> &'a Vector {
        self.state().stable()
    }

    /// Whether all of `wanted` that will ever be delivered here has been.
    pub fn has_delivered(self, wanted: &Vector) -> bool {
        self.phase() == Phase::Member && self.roster().covers(self.delivered(), wanted)
    }

    /// Whether a member is known to have applied `wanted`.
    pub fn is_applied_at(self, member: OriginId, wanted: &Vector) -> bool {
        let own = (member == self.origin()).then(|| self.delivered());
        let applied = own.or(self.progress_of(member).map(|its| &its.applied));
        applied.is_some_and(|applied| self.roster().covers(applied, wanted))
    }

    /// Whether a member is known to have `wanted` on disk.
    pub fn is_logged_at(self, member: OriginId, wanted: &Vector) -> bool {
        let own = (member == self.origin()).then(|| self.node.log.durable(self.state()));
        let durable = own.or(self.progress_of(member).map(Progress::durable));
        self.roster().get(member).is_some_and(|member| member.is_logged)
            && durable.is_some_and(|durable| self.roster().covers(durable, wanted))
    }

    /// The wall time up to which every message that any member sent is delivered here.
    pub fn heard_ms(self, wall_ms: u64) -> u64 {
        let senders = self.roster().live().chain(self.roster().at(Stage::Closed));
        let others = senders.map(|(origin, _)| origin).filter(|&origin| origin != self.origin());
        others.map(|origin| self.node.network.progress().heard_ms(origin)).fold(wall_ms, u64::min)
    }

    /// For each origin of the other members, from the member's latest report: the last message of
    /// the origin that it had applied, and its wall time.
    pub fn reported_clocks(self) -> impl Iterator<Item = (Dot, u64)> {
        self.roster().all().filter_map(move |(origin, member)| {
            let holder = self.roster().holder(&member.name);
            let current = holder.and_then(|(holder, _)| self.progress_of(holder));
            let progress = current.or(self.progress_of(origin))?;
            Some((progress.applied.last(origin), progress.wall_ms))
        })
    }

    /// The memory that messages take here.
    pub fn message_bytes(self) -> usize {
        self.node.pipeline.message_bytes()
    }

    /// The memory of the messages, and of what the application keeps for them.
    pub fn memory_bytes(self) -> usize {
        self.node.limits.memory_bytes(&self.node.pipeline)
    }

    /// While this holds and writes are not refused, the application should make them wait.
    #[inline]
    pub fn is_memory_full(self) -> bool {
        self.node.limits.is_memory_full(&self.node.pipeline)
    }

    pub fn backlog_bytes(self) -> u64 {
        self.node.limits.backlog_bytes(self.state())
    }

    pub(super) fn progress_of(self, origin: OriginId) -> Option<&'a Progress> {
        self.node.network.progress().of(origin)
    }
}

/// What the links and the disk should do.
impl View<'_> {
    pub fn is_open(self, link: LinkId) -> bool {
        self.node.network.links().is_open(link)
    }

    /// Whether the link leads to an admitted member.
    pub fn has_peer(self, link: LinkId) -> bool {
        self.node.network.peers().has(link)
    }

    pub fn has_peers(self) -> bool {
        !self.node.network.peers().is_empty()
    }

    /// Whether [`Node::poll_transmit`] has anything to do.
    pub fn wants_transmit(self, link: LinkId) -> bool {
        let Node { network, donor, clock, .. } = self.node;
        network.links().has_queued(link)
            || donor.is_sending(link)
            || network.peers().wants_transmit(link, self.delivered(), clock.now_ms())
    }

    /// Whether there is a dial to make, or any link to transmit on.
    pub fn has_output(self) -> bool {
        let network = &self.node.network;
        network.dialler().has_dial()
            || network.links().has_closing()
            || network.links().ids().any(|link| self.wants_transmit(link))
    }

    /// Whether [`Node::poll_log`] has records.
    pub fn has_log(self) -> bool {
        self.node.log.has_waiting()
    }

    pub fn has_fetch(self) -> bool {
        self.node.log.has_fetch()
    }

    /// Whether the protocol is waiting for the log to be synced.
    pub fn wants_sync(self) -> bool {
        self.node.log.wants_sync()
    }

    /// Whether a part of the log that a snapshot covers, with these highest dots, can go.
    pub fn may_trim(self, highest: &Vector) -> bool {
        let Node { log, undelivered, .. } = self.node;
        self.phase() != Phase::Recovering
            && !undelivered.needs(highest, log)
            && !log.must_keep(highest, self.state())
    }

    /// The unstable messages in memory. A snapshot that has no log beside it must keep them.
    pub fn unstable_messages(self) -> Vec<bytes::Bytes> {
        self.state().archive().in_memory().cloned().collect()
    }

    /// What a snapshot of this instant needs besides the application's data, or `None` if this is
    /// no time for one.
    pub fn checkpoint(self) -> Option<Vec<u8>> {
        let checkpoint = || Checkpoint {
            state: self.state().to_stored(),
            vote: self.node.voting.vote().clone(),
            unsent: self.node.undelivered.waiting(),
            lead_ends_ms: self.node.clock.lead().ends_ms(),
        };
        (self.phase() == Phase::Member).then(|| checkpoint().encode())
    }
}
