//! The latest progress that each other member has reported, directly or through a relay.
//!
//! Stability, `WAIT` and the limits must go on around a cut link, so peers pass on the reports of
//! members that this node has no link to. Only a higher serial replaces what is known of an origin.
//! None of this is stored: after a start or a return, every member is unheard of.

use std::collections::BTreeMap;

use super::peers::Peers;
use crate::delivery::State;
use crate::format::frame::{Progress, Report};
use crate::graph::Phantom;
use crate::tag::{Dot, OriginId, Vector};

#[derive(Default)]
pub struct PeerProgress {
    members: BTreeMap<OriginId, Reported>,
    /// When this node last began to listen, or a member last joined.
    listening_since_ms: u64,
    /// The highest reading of a peer's stamp clock that the own clock has yet to follow.
    latest_stamp_ms: u64,
    /// The other members to which a path of links leads.
    reachable: Vec<OriginId>,
}

/// One origin's latest progress, and what its earlier reports add to that.
struct Reported {
    progress: Progress,
    received_at_ms: u64,
    /// What the origin had applied when it first reported its present support of levels.
    supports_since: Vector,
    /// When its durable watermark last moved, or had no need to.
    promised_at_ms: u64,
    /// All that it sent up to this time on its clock is delivered here.
    heard_ms: u64,
    /// The next value of `heard_ms`, and the message that must be delivered first.
    next_heard: Option<(u64, Dot)>,
}

impl PeerProgress {
    pub fn since(now_ms: u64) -> Self {
        Self { listening_since_ms: now_ms, ..Self::default() }
    }

    pub fn of(&self, origin: OriginId) -> Option<&Progress> {
        self.members.get(&origin).map(|reported| &reported.progress)
    }

    /// When the origin's latest report came, if any has.
    pub fn received_at_ms(&self, origin: OriginId) -> Option<u64> {
        self.members.get(&origin).map(|reported| reported.received_at_ms)
    }

    /// Since when nothing has come of the origin although it could have.
    pub fn silent_since_ms(&self, origin: OriginId) -> u64 {
        self.received_at_ms(origin).unwrap_or(self.listening_since_ms)
    }

    /// When the origin's durable watermark last moved, if it has yet to cover all that is
    /// delivered.
    pub fn lagging_since_ms(&self, origin: OriginId, state: &State) -> Option<u64> {
        let reported = self.members.get(&origin)?;
        let is_level = state.roster().covers(reported.progress.durable(), state.delivered());
        (!is_level).then_some(reported.promised_at_ms)
    }

    /// What the origin had applied when it first reported its present support of levels.
    pub fn supports_since(&self, origin: OriginId) -> Option<&Vector> {
        self.members.get(&origin).map(|reported| &reported.supports_since)
    }

    /// The time on the origin's clock up to which all that it sent is delivered here.
    pub fn heard_ms(&self, origin: OriginId) -> u64 {
        self.members.get(&origin).map_or(0, |reported| reported.heard_ms)
    }

    pub fn is_reachable(&self, origin: OriginId, state: &State) -> bool {
        origin == state.own() || self.reachable.contains(&origin)
    }

    /// How many reachable members have a lower name than this one.
    pub fn reachable_before(&self, name: &str, state: &State) -> u64 {
        let earlier = state.roster().live().filter(|(_, its)| its.name.as_str() < name);
        earlier.filter(|&(origin, _)| self.is_reachable(origin, state)).count() as u64
    }

    pub fn note_join(&mut self, now_ms: u64) {
        self.listening_since_ms = now_ms;
    }

    pub fn take_latest_stamp_ms(&mut self) -> u64 {
        std::mem::take(&mut self.latest_stamp_ms)
    }

    /// Takes in the progress in a report, and returns the promises in it that are new.
    pub fn receive(
        &mut self,
        report: Report,
        state: &State,
        peers: &mut Peers,
        now_ms: u64,
    ) -> Vec<Phantom> {
        if report.lead_ms > 0 {
            let stamp_ms = report.own.wall_ms.saturating_add(report.lead_ms);
            self.latest_stamp_ms = self.latest_stamp_ms.max(stamp_ms);
        }
        let relayed = report.relayed.into_iter().filter(|its| state.roster().is_live(its.origin));
        let others = std::iter::once(report.own).chain(relayed);
        let others = others.filter(|its| its.origin != state.own());
        others.filter_map(|progress| self.update(progress, peers, now_ms)).collect()
    }

    /// Drops the origins that no longer matter, and moves on what waited for deliveries.
    pub fn review(&mut self, state: &State, peers: &Peers, now_ms: u64) {
        self.members.retain(|&origin, _| {
            state.graph().promise(origin).is_some() || peers.all().any(|it| it.origin() == origin)
        });
        for (&origin, reported) in &mut self.members {
            if state.roster().covers(reported.progress.durable(), state.delivered()) {
                reported.promised_at_ms = now_ms;
            }
            let latest = (reported.progress.wall_ms, reported.progress.applied.last(origin));
            for (wall_ms, last) in reported.next_heard.take().into_iter().chain([latest]) {
                if state.delivered().contains(last) {
                    reported.heard_ms = wall_ms;
                } else {
                    reported.next_heard.get_or_insert((wall_ms, last));
                }
            }
        }
    }

    /// Finds the reachable members, by following the links that each of them reports.
    pub fn map_reach(&mut self, state: &State, peers: &Peers) {
        let (mut reached, mut rest): (Vec<_>, Vec<_>) =
            state.others().partition(|&origin| peers.is_connected(origin));
        let mut visited = 0;
        while let Some(&via) = reached.get(visited).filter(|_| !rest.is_empty()) {
            if let Some(progress) = self.of(via) {
                let is_known = |id: &OriginId| self.members.contains_key(id);
                reached.extend(
                    rest.extract_if(.., |id| is_known(id) && !progress.unlinked.contains(id)),
                );
            }
            visited += 1;
        }
        self.reachable = reached;
    }

    fn update(
        &mut self,
        mut progress: Progress,
        peers: &mut Peers,
        now_ms: u64,
    ) -> Option<Phantom> {
        let origin = progress.origin;
        let former = self.members.get(&origin);
        if former.is_some_and(|former| former.progress.serial >= progress.serial) {
            return None;
        }
        if let Some(former) = former.filter(|_| progress.profile.is_empty()) {
            progress.profile = former.progress.profile.clone();
        }
        let has_promised = former.is_none_or(|it| it.progress.durable() != progress.durable());
        let has_moved = has_promised
            || former.is_none_or(|Reported { progress: old, .. }| {
                old.applied != progress.applied
                    || old.unlinked != progress.unlinked
                    || old.profile != progress.profile
            });
        if has_moved && peers.all().any(|peer| peer.is_unlinked_from(origin)) {
            peers.note_change();
        }
        let phantom = Phantom { origin, context: progress.durable().clone() };
        let unchanged = former.filter(|it| it.progress.support == progress.support);
        let reported = Reported {
            supports_since: unchanged.map_or(&progress.applied, |it| &it.supports_since).clone(),
            progress,
            received_at_ms: now_ms,
            promised_at_ms: former.filter(|_| !has_promised).map_or(now_ms, |it| it.promised_at_ms),
            heard_ms: former.map_or(0, |it| it.heard_ms),
            next_heard: former.and_then(|it| it.next_heard),
        };
        self.members.insert(origin, reported);
        Some(phantom)
    }
}
