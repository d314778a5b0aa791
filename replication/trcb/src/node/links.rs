//! Dialling, frames in and out, and timeouts.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bytes::Bytes;

use super::{Application, HANDSHAKE_MS, Level, Node, Phase, Refusal, is_valid_name};
use crate::frame::{Frame, Hello, Reason, Unreadable};
use crate::peer::HEARTBEAT_MS;
use crate::record_dot;

const FIRST_REDIAL_MS: u64 = 20;
const LAST_REDIAL_MS: u64 = 1000;
/// A link on which this many answers pile up is not being read.
const QUEUE_LIMIT: usize = 1024;

/// Names a link at one of its ends. Never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub u64);

#[derive(Default)]
pub struct Links {
    pub open: BTreeMap<LinkId, Link>,
    /// The last frames of links that the driver has yet to close.
    closing: BTreeMap<LinkId, VecDeque<Bytes>>,
    created: u64,
    pub seeds: Vec<String>,
    pub seeds_are_complete: bool,
    pub targets: BTreeMap<String, Target>,
    dials: VecDeque<(LinkId, String)>,
    /// The names in `exceptions` are paused if this is false, and the only ones not paused if true.
    all_paused: bool,
    exceptions: BTreeSet<String>,
}

#[derive(Default)]
pub struct Link {
    /// The address, if this end dialled.
    pub dialled: Option<String>,
    pub has_greeted: bool,
    pub hello: Option<Hello>,
    pub opened_at: u64,
    /// The serial of the last report before the other end's name was found to be taken.
    pub probe: Option<u64>,
    queue: VecDeque<Bytes>,
    heard_at: u64,
    spoke_at: u64,
}

/// An address to dial.
#[derive(Default)]
pub struct Target {
    pub link: Option<LinkId>,
    /// Who answered last.
    pub name: Option<String>,
    pub is_self: bool,
    pub failures: u32,
    dial_at: u64,
}

impl Links {
    pub fn is_paused(&self, name: &str) -> bool {
        self.all_paused != self.exceptions.contains(name)
    }

    pub fn redial_now(&mut self) {
        self.targets.values_mut().for_each(|target| (target.failures, target.dial_at) = (0, 0));
    }
}

impl<A: Application> Node<A> {
    /// Sets the peer list. A group is founded only from a list that `is_complete`.
    pub fn set_seeds(&mut self, addresses: Vec<String>, is_complete: bool) {
        (self.links.seeds, self.links.seeds_are_complete) = (addresses, is_complete);
        self.poke();
    }

    /// An address to connect to. If that fails, the link is [down](Self::link_down).
    pub fn next_dial(&mut self) -> Option<(LinkId, String)> {
        self.links.dials.pop_front()
    }

    pub fn accept_link(&mut self) -> LinkId {
        self.open_link(None)
    }

    pub fn link_down(&mut self, link: LinkId) {
        self.close(link);
        self.links.closing.remove(&link);
    }

    pub fn is_open(&self, link: LinkId) -> bool {
        self.links.open.contains_key(&link)
    }

    /// Takes in a frame. An empty one only shows that the link lives.
    pub fn receive(&mut self, link: LinkId, bytes: &[u8]) {
        self.receive_owned(link, Bytes::copy_from_slice(bytes));
    }

    /// Like [`receive`](Self::receive), and keeps a message without copying it.
    pub fn receive_owned(&mut self, link: LinkId, bytes: Bytes) {
        let Some(open) = self.links.open.get_mut(&link) else { return };
        open.heard_at = self.now;
        if bytes.is_empty() {
            return;
        }
        let outcome = match record_dot(&bytes) {
            Some(_) => self.receive_message(link, bytes).then_some(()).ok_or(Unreadable::Malformed),
            None => Frame::decode(&bytes).and_then(|frame| self.receive_frame(link, frame)),
        };
        if let Err(fault) = outcome {
            self.warn(format!("closed the link to {}: {fault}", self.describe(link)));
            self.close(link);
        }
    }

    /// Appends about `budget_bytes` of frames at most. Returns false if they are the last.
    pub fn transmit(&mut self, link: LinkId, budget_bytes: usize, out: &mut Vec<Bytes>) -> bool {
        let first = out.len();
        match self.links.open.get_mut(&link) {
            Some(open) => {
                out.extend(open.queue.drain(..));
                self.transmit_to_peer(link, budget_bytes, out);
                self.transmit_to_joiner(link, budget_bytes, out);
            }
            None => out.extend(self.links.closing.remove(&link).unwrap_or_default()),
        }
        let Some(open) = self.links.open.get_mut(&link) else { return false };
        if out.len() > first {
            open.spoke_at = self.now;
        }
        true
    }

    /// Whether [`transmit`](Self::transmit) has anything to do.
    pub fn wants_transmit(&self, link: LinkId) -> bool {
        self.links.open.get(&link).is_none_or(|open| !open.queue.is_empty())
            || self.transfers.is_sending(link)
            || self.peers.get(&link).is_some_and(|peer| {
                peer.is_report_due(self.now, self.news) || peer.has_messages(self.delivered())
            })
    }

    pub fn has_peers(&self) -> bool {
        !self.peers.is_empty()
    }

    pub fn has_output(&self) -> bool {
        !self.links.dials.is_empty()
            || !self.links.closing.is_empty()
            || self.links.open.keys().any(|&link| self.wants_transmit(link))
    }

    /// Whether the link leads to an admitted member.
    pub fn has_peer(&self, link: LinkId) -> bool {
        self.peers.contains_key(&link)
    }

    /// Cuts or restores the links to these members, or to all if there are no names.
    pub fn set_paused(&mut self, names: &[&str], is_paused: bool) -> Result<(), Refusal> {
        for name in names.iter().filter(|name| is_paused || !self.links.is_paused(name)) {
            self.find_member(name)?;
        }
        if names.is_empty() {
            self.links.all_paused = is_paused;
            self.links.exceptions.clear();
        }
        for &name in names {
            if is_paused == self.links.all_paused {
                self.links.exceptions.remove(name);
            } else {
                self.links.exceptions.insert(name.to_owned());
            }
        }
        let is_cut = |hello: &Hello| self.links.is_paused(&hello.name);
        let cut = self.links_where(|link| link.hello.as_ref().is_some_and(is_cut));
        cut.into_iter().for_each(|link| self.close(link));
        self.links.redial_now();
        self.plan_dials();
        Ok(())
    }

    fn receive_frame(&mut self, link: LinkId, frame: Frame) -> Result<(), Unreadable> {
        self.poke();
        match frame {
            Frame::Hello(hello) if !is_valid_name(&hello.name) => {
                return Err(Unreadable::Malformed);
            }
            Frame::Hello(hello) => self.receive_hello(link, hello),
            Frame::Refuse(reason) => self.receive_refusal(link, reason),
            Frame::Ping => {}
            Frame::Report(report) => self.receive_report(link, *report),
            Frame::Poll(poll) => self.receive_poll(link, poll),
            Frame::Apply(applicant) => self.receive_application(link, applicant),
            Frame::Part(index, part) => self.receive_part(link, index, part)?,
        }
        Ok(())
    }

    pub(super) fn queue(&mut self, link: LinkId, frame: &Frame) {
        let Some(open) = self.links.open.get_mut(&link) else { return };
        open.queue.push_back(frame.encode());
        if open.queue.len() > QUEUE_LIMIT {
            self.close(link);
        }
    }

    pub(super) fn refuse(&mut self, link: LinkId, reason: Reason) {
        self.queue(link, &Frame::Refuse(reason));
        self.close(link);
    }

    pub(super) fn close(&mut self, link: LinkId) {
        let Some(closed) = self.links.open.remove(&link) else { return };
        self.links.closing.insert(link, closed.queue);
        if let Some(target) = closed.dialled.and_then(|to| self.links.targets.get_mut(&to)) {
            let pause_ms = FIRST_REDIAL_MS << target.failures.min(16);
            target.dial_at = self.now + pause_ms.min(LAST_REDIAL_MS);
            target.failures = target.failures.saturating_add(1);
            target.link = None;
        }
        if let Some(peer) = self.peers.remove(&link)
            && peer.is_connected()
            && self.link_to(peer.origin).is_none()
        {
            self.news.changes += 1;
            self.map_reach();
            self.notify(Level::Info, format!("the link to {} is down", peer.name));
        }
        self.end_transfers(link);
        self.poke();
    }

    pub(super) fn close_where(&mut self, is_due: impl Fn(LinkId) -> bool) {
        let links: Vec<LinkId> = self.links.open.keys().copied().filter(|&id| is_due(id)).collect();
        links.into_iter().for_each(|link| self.close(link));
    }

    /// Every hello given so far is void, so all links start again.
    pub(super) fn enter(&mut self, phase: Phase) {
        self.phase = phase;
        self.close_where(|_| true);
        self.drop_undelivered();
        self.hearsay.restart(self.now);
        self.links.redial_now();
        self.poke();
    }

    pub(super) fn links_where(&self, is_wanted: impl Fn(&Link) -> bool) -> Vec<LinkId> {
        self.links.open.iter().filter(|(_, link)| is_wanted(link)).map(|(&id, _)| id).collect()
    }

    pub(super) fn hello_on(&self, link: LinkId) -> Option<&Hello> {
        self.links.open.get(&link)?.hello.as_ref()
    }

    pub(super) fn dialled(&self, link: LinkId) -> Option<&str> {
        self.links.open.get(&link)?.dialled.as_deref()
    }

    /// The other end, for the operator.
    pub(super) fn describe(&self, link: LinkId) -> String {
        match (self.hello_on(link), self.dialled(link)) {
            (Some(hello), Some(address)) if hello.name != address => {
                format!("{} at {address}", hello.name)
            }
            (Some(hello), _) => hello.name.clone(),
            (None, address) => address.unwrap_or("a node that dialled in").to_owned(),
        }
    }

    pub(super) fn tend_links(&mut self) {
        let now = self.now;
        let is_dead = |link: &Link| match link.hello {
            Some(_) => now >= link.heard_at + self.timeout_ms,
            None => now >= link.opened_at + HANDSHAKE_MS.max(self.timeout_ms),
        };
        for link in self.links_where(is_dead) {
            self.close(link);
        }
        for link in self.links_where(|link| !link.has_greeted) {
            self.greet(link);
        }
        let is_quiet = |link: &Link| link.queue.is_empty() && now >= link.spoke_at + HEARTBEAT_MS;
        for link in self.links_where(|link| link.has_greeted && is_quiet(link)) {
            if let Some(frame) = self.transfers.heartbeat(link).filter(|_| !self.has_peer(link)) {
                self.queue(link, &frame);
            }
        }
    }

    pub(super) fn plan_dials(&mut self) {
        let addresses = self.addresses_to_dial();
        let Links { targets, seeds, .. } = &mut self.links;
        targets.retain(|address, target| {
            target.link.is_some() || addresses.contains(address) || seeds.contains(address)
        });
        for address in addresses {
            let target = self.links.targets.entry(address.clone()).or_default();
            if target.link.is_none() && self.now >= target.dial_at {
                let link = self.open_link(Some(address.clone()));
                self.links.targets.entry(address.clone()).or_default().link = Some(link);
                self.links.dials.push_back((link, address));
            }
        }
    }

    fn addresses_to_dial(&self) -> BTreeSet<String> {
        let (links, roster) = (&self.links, &self.state.roster);
        let is_cut_off = links.all_paused && links.exceptions.is_empty();
        if is_cut_off || self.transfers.is_receiving() || !self.can_greet() {
            return BTreeSet::new();
        }
        let is_missing = |name: &str| {
            !links.is_paused(name) && self.peers.values().all(|peer| peer.name != name)
        };
        let seeds = links.seeds.iter().filter(|&address| {
            let is_served = links.targets.get(address).is_some_and(|target| {
                target.is_self || target.name.as_deref().is_some_and(|name| !is_missing(name))
            });
            !is_served && !roster.has_left
        });
        let others = roster.live().filter(|(_, member)| member.name != self.config.name);
        let members = others.filter(|(_, member)| is_missing(&member.name));
        let members = members.map(|(_, member)| &member.address);
        let others = self.search.invited_address().into_iter().chain(&self.search.leads);
        seeds.chain(members).chain(others).cloned().collect()
    }

    fn open_link(&mut self, dialled: Option<String>) -> LinkId {
        self.links.created += 1;
        let (id, now) = (LinkId(self.links.created), self.now);
        let link =
            Link { dialled, opened_at: now, heard_at: now, spoke_at: now, ..Link::default() };
        self.links.open.insert(id, link);
        self.greet(id);
        id
    }
}
