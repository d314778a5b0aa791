//! The admitted peers, by link, and the counters that all their reports share.

use std::collections::BTreeMap;

use super::links::LinkId;
use super::peer::{Changes, Peer};
use crate::tag::{OriginId, Vector};

#[derive(Default)]
pub struct Peers {
    by_link: BTreeMap<LinkId, Peer>,
    changes: Changes,
    /// The serial of the last own report on any link. It is one sequence, so that a member can tell
    /// whether a relayed report is newer than a direct one.
    report_serial: u64,
}

impl Peers {
    pub fn is_empty(&self) -> bool {
        self.by_link.is_empty()
    }

    pub fn get(&self, link: LinkId) -> Option<&Peer> {
        self.by_link.get(&link)
    }

    pub fn has(&self, link: LinkId) -> bool {
        self.by_link.contains_key(&link)
    }

    pub fn has_named(&self, name: &str) -> bool {
        self.all().any(|peer| peer.name() == name)
    }

    pub fn all(&self) -> impl Iterator<Item = &Peer> {
        self.by_link.values()
    }

    pub fn iter(&self) -> impl Iterator<Item = (LinkId, &Peer)> {
        self.by_link.iter().map(|(&link, peer)| (link, peer))
    }

    pub fn links(&self) -> Vec<LinkId> {
        self.by_link.keys().copied().collect()
    }

    /// The peer with this origin, if both ends have admitted each other.
    pub fn connected(&self, origin: OriginId) -> Option<&Peer> {
        self.all().find(|peer| peer.origin() == origin && peer.is_connected())
    }

    pub fn is_connected(&self, origin: OriginId) -> bool {
        self.connected(origin).is_some()
    }

    pub fn is_report_due(&self, link: LinkId, now_ms: u64) -> bool {
        self.get(link)
            .is_some_and(|peer| peer.is_report_due(self.changes, self.by_link.len(), now_ms))
    }

    /// Whether a report or a message is due on the link.
    pub fn wants_transmit(&self, link: LinkId, delivered: &Vector, now_ms: u64) -> bool {
        self.get(link).is_some_and(|peer| {
            peer.is_report_due(self.changes, self.by_link.len(), now_ms)
                || peer.has_messages(delivered)
        })
    }

    pub fn changes(&self) -> Changes {
        self.changes
    }

    pub fn report_serial(&self) -> u64 {
        self.report_serial
    }

    pub fn next_report_serial(&mut self) -> u64 {
        self.report_serial += 1;
        self.report_serial
    }

    #[inline]
    pub fn note_progress(&mut self) {
        self.changes.progress += 1;
    }

    pub fn note_change(&mut self) {
        self.changes.news += 1;
    }

    pub fn note_delivered(&mut self, bytes: usize) {
        self.changes.delivered_bytes += bytes as u64;
    }

    pub fn insert(&mut self, link: LinkId, peer: Peer) {
        self.by_link.insert(link, peer);
    }

    pub fn remove(&mut self, link: LinkId) -> Option<Peer> {
        self.by_link.remove(&link)
    }

    pub fn get_mut(&mut self, link: LinkId) -> Option<&mut Peer> {
        self.by_link.get_mut(&link)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (LinkId, &mut Peer)> {
        self.by_link.iter_mut().map(|(&link, peer)| (link, peer))
    }
}
