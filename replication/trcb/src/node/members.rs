//! Gathers the status of the group and of each member from the node's parts.

use super::view::View;
use crate::format::state::Origin;
use crate::status::{LinkState, Member, Phase, Presence, Status};
use crate::tag::{OriginId, Time, Vector};

impl<'a> View<'a> {
    pub fn status(self) -> Status {
        let (roster, peers) = (self.roster(), self.node.network.peers());
        Status {
            phase: self.phase(),
            group: self.group(),
            epoch: self.epoch(),
            members: self.members(),
            connected: roster.live().filter(|&(origin, _)| peers.is_connected(origin)).count(),
            origins: roster.all().count(),
            unstable_messages: self.delivered().count_beyond(self.stable()),
            backlog_bytes: self.backlog_bytes(),
            memory_bytes: self.memory_bytes(),
            full_syncs: self.node.joiner.completed(),
            transfer_bytes: self.node.joiner.received_bytes(),
            stranded_messages: self.stranded_count(),
        }
    }

    /// The members, ordered by name.
    pub fn members(self) -> Vec<Member> {
        let live = || self.roster().live().filter(|_| self.phase() == Phase::Member);
        let most_unpromised = live().map(|(origin, _)| self.unpromised(origin)).max();
        let mut members: Vec<Member> =
            live().map(|(origin, member)| self.member(origin, member, most_unpromised)).collect();
        members.sort_by(|one, other| one.name.cmp(&other.name));
        members
    }

    /// The member's name for each origin that is not forgotten, former ones too.
    pub fn origin_names(self) -> impl Iterator<Item = (OriginId, &'a str)> {
        self.roster().all().map(|(origin, member)| (origin, member.name.as_str()))
    }

    /// No message that was sent or delivered here has a later time.
    pub fn latest_time(self) -> Time {
        self.state().latest_time()
    }

    /// The members, most senior first.
    pub fn presences(self) -> impl Iterator<Item = Presence<'a>> {
        let live = self.state().succession().filter(move |_| self.phase() == Phase::Member);
        live.filter_map(move |origin| {
            let (member, progress) = (self.roster().get(origin)?, self.progress_of(origin));
            Some(Presence {
                name: &member.name,
                address: &member.address,
                origin,
                since: member.since,
                is_reachable: self.is_reachable(origin),
                profile: progress.map_or(&[][..], |its| &its.profile),
                applied: progress.map(|its| &its.applied),
            })
        })
    }

    /// Whether a peer has a link to a member that has yet to be heard of here.
    pub fn expects_members(self) -> bool {
        let peers = self.node.network.peers();
        let mut unreached = self.state().others().filter(|&origin| !self.is_reachable(origin));
        unreached.any(|origin| peers.all().any(|peer| !peer.is_unlinked_from(origin)))
    }

    /// The serial of the last own report.
    pub fn report_serial(self) -> u64 {
        self.node.network.peers().report_serial()
    }

    /// Whether a peer has answered a later report than this, so that its own is no older.
    pub fn is_answered_after(self, serial: u64) -> bool {
        self.node.network.peers().all().any(|peer| peer.has_answered_after(serial))
    }

    /// Whether this member has been asked to leave the group.
    pub fn is_leaving(self) -> bool {
        self.node.removals.is_leaving()
    }

    fn member(self, origin: OriginId, member: &Origin, most_unpromised: Option<u64>) -> Member {
        let (network, now_ms) = (&self.node.network, self.node.clock.now_ms());
        let (is_self, reachable) = (origin == self.origin(), self.is_reachable(origin));
        let (peer, progress) = (network.peers().connected(origin), self.progress_of(origin));
        let link = match peer {
            _ if is_self => LinkState::Own,
            Some(_) => LinkState::Up,
            None if network.pauses().has(&member.name) => LinkState::Paused,
            None if reachable => LinkState::Relayed,
            None => LinkState::Down,
        };
        let is_linked = |&(_, other): &(&str, OriginId)| match progress {
            _ if is_self => network.peers().is_connected(other),
            Some(its) => reachable && other != origin && !its.unlinked.contains(&other),
            None => false,
        };
        let unpromised = self.unpromised(origin);
        let unreported = progress.map(|its| self.delivered().count_beyond(&its.applied));
        let unstable = self.delivered().count_beyond(self.stable()).max(unpromised).max(1);
        let share =
            |bytes: u64| (u128::from(bytes) * u128::from(unpromised) / u128::from(unstable)) as u64;
        let silent_ms = network.progress().received_at_ms(origin).map(|at_ms| now_ms - at_ms);
        Member {
            name: member.name.clone(),
            address: member.address.clone(),
            origin,
            is_self,
            reachable,
            link,
            linked_to: self.seats().filter(is_linked).map(|(name, _)| name.to_owned()).collect(),
            lag: if is_self { 0 } else { unreported.map_or(unpromised, |lag| lag.min(unpromised)) },
            clock_offset_ms: peer.and_then(|peer| peer.clock_offset_ms()).or(is_self.then_some(0)),
            silent_ms: silent_ms.or(is_self.then_some(0)),
            holds_stability: unpromised > 0 && Some(unpromised) == most_unpromised,
            is_voter: self.roster().voters().contains(&member.name),
            kept_messages: unpromised,
            kept_backlog_bytes: share(self.backlog_bytes()),
            kept_memory_bytes: share(self.memory_bytes() as u64),
        }
    }

    /// How many of the delivered messages an origin has not promised.
    fn unpromised(self, origin: OriginId) -> u64 {
        let graph = self.state().graph();
        let mut unpromised = graph.delivered().clone();
        unpromised.retain(|dot| !graph.has_promised(origin, &Vector::from_iter([dot])));
        unpromised.count_beyond(graph.promise(origin).unwrap_or(graph.stable()))
    }
}
