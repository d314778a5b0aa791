//! The choice of the link that brings each origin's messages.
//!
//! A message should reach a member once, so each origin has at most one *source*: the origin itself
//! if it is linked, else the relay in use, else the peer that is furthest ahead. An origin is
//! *stalled* while a peer is ahead and nothing comes.

use std::collections::{BTreeMap, BTreeSet};

use super::links::LinkId;
use super::peer::Peer;
use super::peers::Peers;
use crate::delivery::State;
use crate::format::state::Stage;
use crate::tag::{Dot, OriginId};

/// A relay that brings nothing for this long gives way to one that is ahead.
const STALL_MS: u64 = 300;
/// How long to wait for a message that no linked member can send.
const STARVATION_MS: u64 = 10_000;

#[derive(Default)]
pub struct Sources(BTreeMap<OriginId, Source>);

#[derive(Clone, Copy)]
struct Source {
    link: Option<LinkId>,
    received: Dot,
    /// Since when a peer has been ahead while nothing came.
    stalled_at_ms: u64,
}

/// No peer can send a message that is missing here. A member that got it only as part of a state
/// can pass it on only in the same way.
pub struct Starvation {
    /// The name of a peer that has applied the message.
    pub donor: Option<String>,
}

impl Sources {
    pub fn link_for(&self, origin: OriginId) -> Option<LinkId> {
        self.0.get(&origin)?.link
    }

    /// Chooses a source for every origin that may still send, and tells the peers.
    pub fn choose(
        &mut self,
        state: &State,
        peers: &mut Peers,
        now_ms: u64,
    ) -> Result<(), Starvation> {
        let may_send = |&origin: &OriginId| match state.roster().get(origin) {
            Some(its) => origin != state.own() && matches!(its.stage, Stage::Live | Stage::Closed),
            None => !state.roster().has_ended(origin),
        };
        let offered = peers
            .all()
            .flat_map(|peer| peer.applied().dots().map(|dot| dot.origin).chain([peer.origin()]));
        let origins: BTreeSet<OriginId> = offered.filter(may_send).collect();
        let source_of = |origin| self.choose_one(state.graph().received(origin), peers, now_ms);
        self.0 = origins.into_iter().map(|origin| (origin, source_of(origin))).collect();

        for (link, peer) in peers.iter_mut() {
            let served = self.0.iter().filter(|(_, source)| source.link == Some(link));
            peer.set_wants(served.map(|(&origin, _)| origin).collect());
        }
        let is_starved =
            |its: &&Source| its.link.is_none() && now_ms >= its.stalled_at_ms + STARVATION_MS;
        let Some(starved) = self.0.values().find(is_starved) else { return Ok(()) };
        let donor = peers.all().find(|peer| peer.applied().contains(starved.received.next()));
        Err(Starvation { donor: donor.map(|peer| peer.name().to_owned()) })
    }

    /// Chooses the source of the messages that follow `received`.
    fn choose_one(&self, received: Dot, peers: &Peers, now_ms: u64) -> Source {
        let origin = received.origin;
        let former = self.0.get(&origin);
        let is_ahead = |peer: &Peer| peer.applied().contains(received.next());
        let is_stalled =
            |former: &&Source| former.received == received && peers.all().any(is_ahead);
        let stalled_at_ms = former.filter(is_stalled).map_or(now_ms, |former| former.stalled_at_ms);
        let merit = |(link, peer): (LinkId, &Peer)| {
            let is_origin = peer.origin() == origin;
            let is_in_use = former.is_some_and(|former| former.link == Some(link));
            let stays = is_in_use && (is_ahead(peer) || now_ms < stalled_at_ms + STALL_MS);
            let is_of_use = (is_origin || stays || is_ahead(peer)) && !peer.lacks(received.next());
            let is_direct = is_origin && peer.is_connected();
            is_of_use.then(|| (is_direct, stays, peer.applied().get(origin), link))
        };
        let link = peers.iter().filter_map(merit).max().map(|(.., link)| link);
        Source { link, received, stalled_at_ms }
    }
}
