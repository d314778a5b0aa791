//! When to dial each address, and who answered there.
//!
//! An address has at most one dialled link at a time. The pause before the next dial doubles with
//! each link that closes, until one leads to a peer.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::links::{LinkId, Links};

const FIRST_REDIAL_MS: u64 = 20;
const LAST_REDIAL_MS: u64 = 1000;

#[derive(Default)]
pub struct Dialler {
    /// The addresses on the peer list.
    seeds: Vec<String>,
    are_seeds_complete: bool,
    targets: BTreeMap<String, Target>,
    /// The dials that the caller has yet to make.
    dials: VecDeque<(LinkId, String)>,
}

/// Who answered at an address.
pub enum Answer {
    OwnProcess,
    /// Another process answered, with this name.
    Other(String),
}

#[derive(Default)]
struct Target {
    link: Option<LinkId>,
    last_answer: Option<Answer>,
    failures: u32,
    dial_at_ms: u64,
}

impl Dialler {
    pub fn seeds(&self) -> &[String] {
        &self.seeds
    }

    pub fn are_seeds_complete(&self) -> bool {
        self.are_seeds_complete
    }

    pub fn answer(&self, address: &str) -> Option<&Answer> {
        self.targets.get(address)?.last_answer.as_ref()
    }

    pub fn link_to(&self, address: &str) -> Option<LinkId> {
        self.targets.get(address)?.link
    }

    pub fn has_dial(&self) -> bool {
        !self.dials.is_empty()
    }

    pub fn set_seeds(&mut self, addresses: Vec<String>, is_complete: bool) {
        (self.seeds, self.are_seeds_complete) = (addresses, is_complete);
    }

    /// Opens a link to each of the `wanted` addresses whose turn it is, and returns those links.
    pub fn dial(
        &mut self,
        wanted: BTreeSet<String>,
        links: &mut Links,
        now_ms: u64,
    ) -> Vec<LinkId> {
        self.targets.retain(|address, target| {
            target.link.is_some() || wanted.contains(address) || self.seeds.contains(address)
        });
        let mut opened = Vec::new();
        for address in wanted {
            let target = self.targets.entry(address.clone()).or_default();
            if target.link.is_none() && now_ms >= target.dial_at_ms {
                let link = links.open(Some(address.clone()), now_ms);
                target.link = Some(link);
                self.dials.push_back((link, address));
                opened.push(link);
            }
        }
        opened
    }

    pub fn next_dial(&mut self) -> Option<(LinkId, String)> {
        self.dials.pop_front()
    }

    pub fn redial_now(&mut self) {
        self.targets.values_mut().for_each(|target| (target.failures, target.dial_at_ms) = (0, 0));
    }

    pub fn note_answer(&mut self, address: &str, answer: Option<Answer>) {
        if let Some(target) = self.targets.get_mut(address) {
            target.last_answer = answer;
        }
    }

    pub fn note_success(&mut self, address: &str) {
        if let Some(target) = self.targets.get_mut(address) {
            target.failures = 0;
        }
    }

    pub fn note_closed(&mut self, address: &str, now_ms: u64) {
        let Some(target) = self.targets.get_mut(address) else { return };
        let pause_ms = FIRST_REDIAL_MS << target.failures.min(16);
        target.dial_at_ms = now_ms + pause_ms.min(LAST_REDIAL_MS);
        target.failures = target.failures.saturating_add(1);
        target.link = None;
    }
}
