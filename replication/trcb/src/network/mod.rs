//! This node's links, and what it knows and asks of the members at their other ends.
//!
//! A link is *open* from its dial or acceptance, *greeted* once this end has sent its hello, and
//! leads to a *peer* once this end has admitted the other. A peer is *connected* when its first
//! report has come, which shows that it has admitted this end too. Only peers exchange messages.
//!
//! Every peer has an open link, and each origin's messages are asked of at most one peer. Frames
//! may be lost, repeated or reordered. Sockets are the caller's, and whom to admit is decided in
//! `membership`.

mod clock_offset;
mod dialler;
mod feeds;
mod links;
mod pauses;
mod peer;
mod peers;
mod progress;
mod sources;

use std::collections::BTreeSet;

use bytes::Bytes;

pub use dialler::Answer;
pub use links::{HANDSHAKE_MS, Link, LinkId, Links, Queued};
pub use peers::Peers;
pub use progress::PeerProgress;
pub use sources::Starvation;

use crate::clock::Clock;
use crate::delivery::{Log, State};
use crate::format::frame::{Frame, Hello, Process, Progress, Report};
use crate::graph::Phantom;
use crate::level::{FeatureLevel, Support};
use crate::notices::{Notices, Severity};
use crate::tag::{Dot, OriginId};
use dialler::Dialler;
use pauses::Pauses;
use peer::{Heard, Peer};
use sources::Sources;

const SKEW_WARNING_MS: u64 = 5000;

#[derive(Default)]
pub struct Network {
    links: Links,
    dialler: Dialler,
    pauses: Pauses,
    peers: Peers,
    progress: PeerProgress,
    sources: Sources,
    /// What this node's application says of itself.
    profile: Bytes,
}

/// Whether a connected process holds the name that a newcomer claims.
pub enum NameCheck {
    Free,
    Taken,
    /// Its holder has a link, but has not answered since the question came up.
    InDoubt,
}

/// Both ends dial, so two links may lead to one origin. Both ends keep the same one.
pub enum Admitted {
    /// The link leads to a peer now, and the link that it replaces must be closed.
    Peer { replaces: Option<LinkId> },
    /// The other link stays, and this one must be closed.
    Outranked,
}

/// A report that no honest peer sends. Its link must be closed.
pub struct Dishonest;

/// The parts, to read.
impl Network {
    pub fn links(&self) -> &Links {
        &self.links
    }

    pub fn dialler(&self) -> &Dialler {
        &self.dialler
    }

    pub fn pauses(&self) -> &Pauses {
        &self.pauses
    }

    pub fn peers(&self) -> &Peers {
        &self.peers
    }

    pub fn progress(&self) -> &PeerProgress {
        &self.progress
    }
}

/// Links.
impl Network {
    pub fn set_seeds(&mut self, addresses: Vec<String>, is_complete: bool) {
        self.dialler.set_seeds(addresses, is_complete);
    }

    pub fn set_timeout_ms(&mut self, timeout_ms: u64) {
        self.links.set_timeout_ms(timeout_ms);
    }

    /// Pauses or resumes these members, or all if there are no names. Returns the links to close.
    pub fn set_paused(&mut self, names: &[&str], is_paused: bool) -> Vec<LinkId> {
        self.pauses.set(names, is_paused);
        self.links.select(|link| link.hello().is_some_and(|its| self.pauses.has(&its.name)))
    }

    /// The addresses of the seeds, the members and the `extra` nodes that have no link.
    pub fn missing_addresses<'a>(
        &'a self,
        own_name: &str,
        state: &'a State,
        extra: impl Iterator<Item = &'a String>,
    ) -> BTreeSet<String> {
        if self.pauses.has_all() {
            return BTreeSet::new();
        }
        let is_missing = |name: &str| !self.pauses.has(name) && !self.peers.has_named(name);
        let seeds = self.dialler.seeds().iter().filter(|address| {
            let is_served = self.dialler.answer(address).is_some_and(|answer| match answer {
                Answer::OwnProcess => true,
                Answer::Other(name) => !is_missing(name),
            });
            !is_served && !state.roster().has_left()
        });
        let members = state.roster().live().map(|(_, member)| member);
        let members = members.filter(|member| member.name != own_name && is_missing(&member.name));
        seeds.chain(members.map(|member| &member.address)).chain(extra).cloned().collect()
    }

    /// Opens a link to each of the addresses whose turn it is, and returns those links.
    pub fn dial(&mut self, addresses: BTreeSet<String>, now_ms: u64) -> Vec<LinkId> {
        self.dialler.dial(addresses, &mut self.links, now_ms)
    }

    pub fn next_dial(&mut self) -> Option<(LinkId, String)> {
        self.dialler.next_dial()
    }

    pub fn redial_now(&mut self) {
        self.dialler.redial_now();
    }

    pub fn forget_answer(&mut self, address: &str) {
        self.dialler.note_answer(address, None);
    }

    pub fn accept(&mut self, now_ms: u64) -> LinkId {
        self.links.open(None, now_ms)
    }

    pub fn queue(&mut self, link: LinkId, frame: &Frame) -> Queued {
        self.links.queue(link, frame)
    }

    pub fn note_heard(&mut self, link: LinkId, now_ms: u64) {
        self.links.note_heard(link, now_ms);
    }

    /// Takes in the first hello on a link.
    pub fn receive_hello(&mut self, link: LinkId, hello: Hello, own: Process) {
        if let Some(address) = self.links.dialled(link) {
            let is_own = hello.process == own;
            let answer =
                if is_own { Answer::OwnProcess } else { Answer::Other(hello.name.clone()) };
            self.dialler.note_answer(address, Some(answer));
        }
        self.links.note_hello(link, hello);
    }

    /// Closes a link. The frames in its queue can still be transmitted.
    pub fn close(&mut self, link: LinkId, state: &State, notices: &mut Notices, now_ms: u64) {
        if let Some(address) = self.links.dialled(link) {
            self.dialler.note_closed(address, now_ms);
        }
        self.links.close(link);
        if let Some(peer) = self.peers.remove(link)
            && peer.is_connected()
            && !self.peers.is_connected(peer.origin())
        {
            self.peers.note_change();
            self.progress.map_reach(state, &self.peers);
            notices.add(Severity::Info, format!("the link to {} is down", peer.name()));
        }
    }

    pub fn discard_last_frames(&mut self, link: LinkId) {
        self.links.discard_last_frames(link);
    }

    pub fn take_queued(&mut self, link: LinkId, out: &mut Vec<Bytes>) {
        self.links.take_queued(link, out);
    }

    pub fn note_spoke(&mut self, link: LinkId, now_ms: u64) {
        self.links.note_spoke(link, now_ms);
    }
}

/// Peers.
impl Network {
    /// A restarted member's old link may look alive, so its holder must prove that it is.
    pub fn check_name(&mut self, link: LinkId) -> NameCheck {
        let Some(claim) = self.links.hello(link) else { return NameCheck::InDoubt };
        let is_holder = |&other: &LinkId| {
            let hello = self.links.hello(other);
            hello.is_some_and(|its| its.name == claim.name && its.process != claim.process)
        };
        let holder = self.peers.links().into_iter().find(is_holder);
        let serial = self.peers.report_serial();
        let Some(holder) = holder.and_then(|holder| self.peers.get_mut(holder)) else {
            return NameCheck::Free;
        };
        let asked_at = self.links.name_probe(link).unwrap_or_else(|| {
            self.links.set_name_probe(link, serial);
            holder.ask_for_answer();
            serial
        });
        if holder.has_answered_after(asked_at) { NameCheck::Taken } else { NameCheck::InDoubt }
    }

    pub fn admit(&mut self, link: LinkId, origin: OriginId, own: Process) -> Admitted {
        let rival = self.peers.iter().find(|(_, peer)| peer.origin() == origin).map(|(id, _)| id);
        let is_outranked =
            rival.is_some_and(|rival| self.links.rank(rival, own) > self.links.rank(link, own));
        let Some(hello) = self.links.hello(link).filter(|_| !is_outranked) else {
            return Admitted::Outranked;
        };
        self.peers.insert(link, Peer::new(hello.name.clone(), origin));
        Admitted::Peer { replaces: rival }
    }

    /// Has the peers told of a new profile at once.
    pub fn set_profile(&mut self, profile: Bytes) {
        self.profile = profile;
        self.peers.iter_mut().for_each(|(_, peer)| peer.note_new_profile());
    }

    /// Counts a delivery or a sync, which the next reports should tell.
    #[inline]
    pub fn note_progress(&mut self) {
        self.peers.note_progress();
    }

    /// Counts anything else that they should tell. It does not wait longer in a larger group.
    pub fn note_change(&mut self) {
        self.peers.note_change();
    }

    pub fn note_delivered(&mut self, bytes: usize) {
        self.peers.note_delivered(bytes);
    }

    /// Asks all peers to report their progress promptly.
    pub fn hurry(&mut self, now_ms: u64) {
        self.peers.iter_mut().for_each(|(_, peer)| peer.hurry(now_ms));
    }

    /// Has all peers send again whatever is not delivered here.
    pub fn request_resending(&mut self) {
        self.peers.iter_mut().for_each(|(_, peer)| peer.request_resending());
    }

    /// Forgets all that was heard of the others.
    pub fn forget_progress(&mut self, now_ms: u64) {
        (self.progress, self.sources) = (PeerProgress::since(now_ms), Sources::default());
    }

    pub fn note_join(&mut self, now_ms: u64) {
        self.progress.note_join(now_ms);
    }

    /// Appends the messages that a peer waits for, and asks the log for those that have left
    /// memory.
    pub fn send_messages(
        &mut self,
        link: LinkId,
        state: &State,
        log: &mut Log,
        budget_bytes: usize,
        out: &mut Vec<Bytes>,
    ) {
        let Some(peer) = self.peers.get_mut(link) else { return };
        for from in peer.send_messages(state, budget_bytes, out) {
            if log.is_enabled() { log.request_fetch(from) } else { peer.refill(from, &[]) }
        }
    }

    /// Passes the log's answer to a fetch on to the peers that wait for it.
    pub fn refill(&mut self, from: Dot, messages: &[Bytes]) {
        self.peers.iter_mut().for_each(|(_, peer)| peer.refill(from, messages));
    }

    /// Makes the next report for a peer.
    pub fn report(
        &mut self,
        link: LinkId,
        state: &State,
        log: &Log,
        support: Support,
        clock: &Clock,
    ) -> Option<Frame> {
        let (applied, durable) = (state.delivered(), log.durable(state));
        let mut own = Progress {
            origin: state.own(),
            serial: self.peers.next_report_serial(),
            wall_ms: clock.wall_ms(),
            applied: applied.clone(),
            durable: (durable != applied).then(|| durable.clone()),
            unlinked: state.others().filter(|&origin| !self.peers.is_connected(origin)).collect(),
            support,
            profile: Bytes::new(),
        };
        let changes = self.peers.changes();
        let peer = self.peers.get_mut(link)?;
        let mut relayed = peer.choose_relayed(|origin| self.progress.of(origin));
        if self.links.hello(link).is_none_or(|its| its.support.build < FeatureLevel::TWO) {
            relayed.iter_mut().for_each(|its| its.profile.clear());
        } else if peer.take_profile_turn(clock.now_ms()) {
            own.profile = self.profile.clone();
        }
        let lead_ms = clock.lead().at(clock.wall_ms());
        let mut report = Report { own, relayed, lead_ms, ..Report::default() };
        peer.complete(&mut report, state, changes, clock.now_ms());
        Some(Frame::Report(Box::new(report)))
    }

    /// Takes in a report, and returns the promises in it that are new.
    pub fn receive_report(
        &mut self,
        link: LinkId,
        report: Report,
        state: &State,
        notices: &mut Notices,
        now_ms: u64,
    ) -> Result<Vec<Phantom>, Dishonest> {
        let Some(peer) = self.peers.get_mut(link) else { return Ok(Vec::new()) };
        match peer.hear(&report, state, now_ms) {
            Heard::Dishonest => return Err(Dishonest),
            Heard::Outdated => return Ok(Vec::new()),
            Heard::First => {
                notices.add(Severity::Info, format!("the link to {} is up", peer.name()));
                self.links.dialled(link).into_iter().for_each(|to| self.dialler.note_success(to));
                self.peers.note_change();
            }
            Heard::Later => {}
        }
        Ok(self.progress.receive(report, state, &mut self.peers, now_ms))
    }

    /// Sets the clocks in the last reports against the wall clock, which has just been read. When a
    /// report arrives, the last reading may be as old as the slowest command.
    pub fn compare_clocks(&mut self, clock: &mut Clock, notices: &mut Notices) {
        clock.follow(self.progress.take_latest_stamp_ms());
        for (_, peer) in self.peers.iter_mut() {
            let offset_ms = peer.update_clock_offset(clock.wall_ms());
            if offset_ms.is_some_and(|offset_ms| offset_ms.unsigned_abs() > SKEW_WARNING_MS) {
                let name = peer.name();
                let text = format!("the clock of {name} differs from this one; see MESH STATUS");
                notices.warn_rarely(text, clock.now_ms());
            }
        }
    }

    /// Sets the members' last reports against what has been delivered since.
    pub fn review_progress(&mut self, state: &State, now_ms: u64) {
        self.progress.review(state, &self.peers, now_ms);
        self.progress.map_reach(state, &self.peers);
    }

    pub fn choose_sources(&mut self, state: &State, now_ms: u64) -> Result<(), Starvation> {
        self.sources.choose(state, &mut self.peers, now_ms)
    }

    /// The name of the peer that brings an origin's messages.
    pub fn source_name(&self, origin: OriginId) -> Option<String> {
        Some(self.peers.get(self.sources.link_for(origin)?)?.name().to_owned())
    }
}
