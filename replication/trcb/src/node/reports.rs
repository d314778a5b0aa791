//! Acknowledgements, promises, and the choice of the link that brings each origin's messages.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;

use super::{Application, Level, LinkId, Node};
use crate::frame::{Frame, Progress, Report};
use crate::peer::Peer;
use crate::roster::Stage;
use crate::{Dot, OriginId, Phantom, Vector};

/// A relay that brings nothing for this long gives way to one that is ahead.
const STALL_MS: u64 = 300;
/// How long to wait for a message that no linked member can send.
const STARVATION_MS: u64 = 10_000;

const SKEW_WARNING_MS: u64 = 5000;
/// A report that names more origins than this is not honest.
const MAX_ORIGINS: usize = 1 << 14;

/// What is known of the others.
#[derive(Default)]
pub struct Hearsay {
    /// That of the last own report.
    pub serial: u64,
    pub members: BTreeMap<OriginId, Word>,
    /// When this node last began to listen, or a member last joined.
    pub since: u64,
    /// The highest reading of a peer's stamp clock that the own clock has yet to follow.
    latest_stamp_ms: u64,
    sources: BTreeMap<OriginId, Source>,
    /// The other members to which a path of links leads.
    reachable: Vec<OriginId>,
}

/// The latest word of one origin.
pub struct Word {
    pub progress: Progress,
    pub at: u64,
    /// What it had applied when it first reported its present support of levels.
    pub supports_since: Vector,
    /// When its durable watermark last moved, or had no need to.
    pub promised_at: u64,
    /// All that it sent up to this time on its clock is delivered here.
    pub heard_ms: u64,
    /// The next value of that, and the message that it waits for.
    awaited: Option<(u64, Dot)>,
}

#[derive(Clone, Copy)]
struct Source {
    link: Option<LinkId>,
    received: Dot,
    /// Since when a peer has been ahead while nothing came.
    stalled_at: u64,
}

impl Hearsay {
    pub fn restart(&mut self, now: u64) {
        *self = Self { serial: self.serial, since: now, ..Self::default() };
    }
}

impl<A: Application> Node<A> {
    /// Asks all peers to report their progress at once, as a client is waiting for it.
    pub fn hurry(&mut self) {
        self.peers.values_mut().for_each(|peer| peer.press(self.now));
    }

    pub(super) fn transmit_to_peer(&mut self, link: LinkId, budget: usize, out: &mut Vec<Bytes>) {
        let Some(peer) = self.peers.get_mut(&link) else { return };
        let mut missing = Vec::new();
        let (delivered, archive) = (self.state.graph.delivered(), &self.state.archive);
        peer.send_messages(delivered, archive, budget, out, |from| missing.push(from));
        for from in missing {
            if self.config.logged { self.log.fetch(from) } else { peer.refill(from, &[]) }
        }
        if peer.is_report_due(self.now, self.news) {
            out.extend(self.report(link).map(|report| Frame::Report(Box::new(report)).encode()));
        }
    }

    fn report(&mut self, link: LinkId) -> Option<Report> {
        self.hearsay.serial += 1;
        let (applied, durable) = (self.delivered(), self.durable());
        let others = self.state.roster.live().map(|(id, _)| id).filter(|&id| id != self.origin());
        let own = Progress {
            origin: self.origin(),
            serial: self.hearsay.serial,
            wall_ms: self.wall_ms,
            applied: applied.clone(),
            durable: (durable != applied).then(|| durable.clone()),
            unlinked: others.filter(|&origin| self.link_to(origin).is_none()).collect(),
            support: self.support(),
        };

        let peer = self.peers.get_mut(&link)?;
        let words = peer.unlinked.iter().filter_map(|origin| self.hearsay.members.get(origin));

        let is_new =
            |its: &&Progress| peer.relayed.insert(its.origin, its.serial) != Some(its.serial);
        let mut report = Report {
            own,
            relayed: words.map(|word| &word.progress).filter(is_new).cloned().collect(),
            wants: peer.wants.iter().map(|&origin| self.state.graph.received(origin)).collect(),
            lead_ms: self.lead.at(self.wall_ms),
            ..Report::default()
        };
        peer.complete(&mut report, self.now, self.news);
        Some(report)
    }

    pub(super) fn receive_report(&mut self, link: LinkId, report: Report) {
        let Some(peer) = self.peers.get_mut(&link) else { return };
        let sizes = [report.own.applied.len(), report.wants.len(), report.own.unlinked.len()];
        let size = sizes.iter().sum::<usize>() + report.lacks.len() + peer.lacks.len();
        if report.own.origin != peer.origin || size > MAX_ORIGINS {
            return self.close(link);
        }
        let was_connected = peer.is_connected();
        if !peer.hear(&report, self.now) {
            return;
        }
        let is_lost = |sent: &Dot| {
            peer.wants.contains(&sent.origin) && *sent > self.state.graph.received(sent.origin)
        };
        if report.serving_round == peer.round && report.sent.iter().any(is_lost) {
            peer.start_over();
        }
        if !was_connected {
            let name = peer.name.clone();
            self.welcome(link, &name);
        }
        if report.lead_ms > 0 {
            let stamp_ms = report.own.wall_ms.saturating_add(report.lead_ms);
            self.hearsay.latest_stamp_ms = self.hearsay.latest_stamp_ms.max(stamp_ms);
        }
        self.note_progress(report.own, false);
        report.relayed.into_iter().for_each(|progress| self.note_progress(progress, true));
    }

    /// Sets the clocks in the last reports against the wall clock, which has just been read. When a
    /// report arrives, the last reading may be as old as the slowest command.
    pub(super) fn compare_clocks(&mut self) {
        self.lead.follow(std::mem::take(&mut self.hearsay.latest_stamp_ms), self.wall_ms);
        let mut skewed = Vec::new();
        for peer in self.peers.values_mut() {
            let Some(offset_ms) = peer.clock_samples.update(self.wall_ms) else { continue };
            peer.clock_offset_ms = Some(offset_ms);
            skewed.extend((offset_ms.unsigned_abs() > SKEW_WARNING_MS).then(|| peer.name.clone()));
        }
        for name in skewed {
            self.warn(format!("the clock of {name} differs from this one; see MESH STATUS"));
        }
    }

    fn welcome(&mut self, link: LinkId, name: &str) {
        if let Some(address) = self.dialled(link).map(str::to_owned) {
            self.links.targets.entry(address).and_modify(|target| target.failures = 0);
        }
        self.news.changes += 1;
        self.notify(Level::Info, format!("the link to {name} is up"));
    }

    fn note_progress(&mut self, progress: Progress, is_relayed: bool) {
        let (origin, roster, now) = (progress.origin, &self.state.roster, self.now);
        let former = self.hearsay.members.get(&origin);
        let is_of_use = origin != self.origin() && (roster.is_live(origin) || !is_relayed);
        if !is_of_use || former.is_some_and(|former| former.progress.serial >= progress.serial) {
            return;
        }
        let has_promised = former.is_none_or(|word| word.progress.durable() != progress.durable());
        let has_moved = has_promised
            || former.is_none_or(|Word { progress: old, .. }| {
                old.applied != progress.applied || old.unlinked != progress.unlinked
            });
        let is_awaited = self.peers.values().any(|peer| peer.unlinked.contains(&origin));
        self.news.changes += u64::from(has_moved && is_awaited);
        let unchanged = former.filter(|word| word.progress.support == progress.support);
        let word = Word {
            supports_since: unchanged
                .map_or(&progress.applied, |word| &word.supports_since)
                .clone(),
            progress,
            at: now,
            promised_at: former.filter(|_| !has_promised).map_or(now, |word| word.promised_at),
            heard_ms: former.map_or(0, |word| word.heard_ms),
            awaited: former.and_then(|word| word.awaited),
        };
        let mut context = word.progress.durable().clone();
        context.retain(|dot| !roster.is_forgotten(dot.origin));
        self.state.graph.receive_phantom(Phantom { origin, context });
        self.hearsay.members.insert(origin, word);
    }

    pub(super) fn count_hearsay(&mut self) {
        let (graph, peers) = (&self.state.graph, &self.peers);
        self.hearsay.members.retain(|&origin, _| {
            graph.promise(origin).is_some() || peers.values().any(|peer| peer.origin == origin)
        });
        for (&origin, word) in &mut self.hearsay.members {
            if self.state.roster.covers(word.progress.durable(), graph.delivered()) {
                word.promised_at = self.now;
            }
            let latest = (word.progress.wall_ms, word.progress.applied.last(origin));
            for (wall_ms, last) in word.awaited.take().into_iter().chain([latest]) {
                if graph.delivered().contains(last) {
                    word.heard_ms = wall_ms;
                } else {
                    word.awaited.get_or_insert((wall_ms, last));
                }
            }
        }
    }

    pub(super) fn link_to(&self, origin: OriginId) -> Option<(LinkId, &Peer)> {
        let mut peers = self.peers.iter().map(|(&link, peer)| (link, peer));
        peers.find(|(_, peer)| peer.origin == origin && peer.is_connected())
    }

    pub(super) fn is_reachable(&self, origin: OriginId) -> bool {
        origin == self.origin() || self.hearsay.reachable.contains(&origin)
    }

    /// Follows the links that each reachable member reports.
    pub(super) fn map_reach(&mut self) {
        let others = self.state.roster.live().map(|(id, _)| id).filter(|&id| id != self.origin());
        let (mut reached, mut rest): (Vec<_>, Vec<_>) =
            others.partition(|&id| self.link_to(id).is_some());
        let mut visited = 0;
        while let Some(via) = reached.get(visited).filter(|_| !rest.is_empty()) {
            if let Some(Word { progress, .. }) = self.hearsay.members.get(via) {
                let is_known = |id: &OriginId| self.hearsay.members.contains_key(id);
                reached.extend(
                    rest.extract_if(.., |id| is_known(id) && !progress.unlinked.contains(id)),
                );
            }
            visited += 1;
        }
        self.hearsay.reachable = reached;
    }

    pub(super) fn source_name(&self, origin: OriginId) -> Option<String> {
        let link = self.hearsay.sources.get(&origin)?.link?;
        Some(self.peers.get(&link)?.name.clone())
    }

    pub(super) fn choose_sources(&mut self) {
        let roster = &self.state.roster;
        let may_send = |&origin: &OriginId| match roster.get(origin) {
            Some(known) => {
                origin != self.origin() && matches!(known.stage, Stage::Live | Stage::Closed)
            }
            None => !roster.has_ended(origin),
        };
        let offered = self
            .peers
            .values()
            .flat_map(|peer| peer.applied.dots().map(|dot| dot.origin).chain([peer.origin]));
        let origins: BTreeSet<OriginId> = offered.filter(may_send).collect();
        let sources = origins.into_iter().map(|origin| (origin, self.choose_source(origin)));
        self.hearsay.sources = sources.collect();

        for (&link, peer) in &mut self.peers {
            let served =
                self.hearsay.sources.iter().filter(|(_, source)| source.link == Some(link));
            let wants: Vec<OriginId> = served.map(|(&origin, _)| origin).collect();
            peer.owes_report |= wants != peer.wants;
            peer.wants = wants;
        }
        self.escape_starvation();
    }

    /// The origin itself if it is linked; else the relay in use; else the one furthest ahead.
    fn choose_source(&self, origin: OriginId) -> Source {
        let received = self.state.graph.received(origin);
        let former = self.hearsay.sources.get(&origin);
        let is_ahead = |peer: &Peer| peer.applied.contains(received.next());
        let is_stalled =
            |former: &&Source| former.received == received && self.peers.values().any(is_ahead);
        let stalled_at = former.filter(is_stalled).map_or(self.now, |former| former.stalled_at);
        let merit = |(&link, peer): (&LinkId, &Peer)| {
            let is_in_use = former.is_some_and(|former| former.link == Some(link));
            let stays = is_in_use && (is_ahead(peer) || self.now < stalled_at + STALL_MS);
            let is_of_use = peer.origin == origin || stays || is_ahead(peer);
            let can_send = !peer.lacks.contains(received.next());
            (is_of_use && can_send).then(|| {
                (
                    peer.origin == origin && peer.is_connected(),
                    stays,
                    peer.applied.get(origin),
                    link,
                )
            })
        };
        let link = self.peers.iter().filter_map(merit).max().map(|(.., link)| link);
        Source { link, received, stalled_at }
    }

    /// A member that got a message only as part of a state can pass it on only in the same way.
    fn escape_starvation(&mut self) {
        let is_starved = |source: &&Source| {
            source.link.is_none() && self.now >= source.stalled_at + STARVATION_MS
        };
        let Some(starved) = self.hearsay.sources.values().find(is_starved) else { return };
        let donor = self.peers.values().find(|peer| peer.applied.contains(starved.received.next()));
        let donor = donor.map(|peer| peer.name.clone());
        self.return_to_group("no member can send a message that is missing here", donor, 0);
    }
}
