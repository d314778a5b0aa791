//! Links that delay, reorder, repeat and lose frames, and partitions that drop them silently.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use causeway_replica::LinkId;
use fastrand::Rng;

use crate::plan::LinkQuality;

/// A node knows its end of a link by a number of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct End {
    pub node: usize,
    pub link: LinkId,
}

pub enum Packet {
    Frame(Bytes),
    Close,
}

struct Pipe {
    to: End,
    /// The last frame that kept its order arrives at this time.
    last_due_ms: u64,
}

pub struct Network {
    pub link_quality: LinkQuality,
    /// In each pair, nothing that the first node sends reaches the second.
    pub blocked: BTreeSet<(usize, usize)>,
    /// Each open end has a pipe, which carries what it sends.
    pipes: BTreeMap<End, Pipe>,
    /// Packets wait here with their sender and receiver, by arrival time and order of sending.
    in_flight: BTreeMap<(u64, u64), (End, End, Packet)>,
    packets_sent: u64,
    pub bytes_sent: usize,
    random: Rng,
}

impl Network {
    pub fn new(link_quality: LinkQuality, random: Rng) -> Self {
        let (blocked, pipes, in_flight) = Default::default();
        Self { link_quality, blocked, pipes, in_flight, packets_sent: 0, bytes_sent: 0, random }
    }

    pub fn can_connect(&self, one: usize, other: usize) -> bool {
        !self.blocked.contains(&(one, other)) && !self.blocked.contains(&(other, one))
    }

    pub fn connect(&mut self, one: End, other: End) {
        self.pipes.insert(one, Pipe { to: other, last_due_ms: 0 });
        self.pipes.insert(other, Pipe { to: one, last_due_ms: 0 });
    }

    pub fn ends_of(&self, node: usize) -> Vec<End> {
        let range = End { node, link: LinkId(0) }..=End { node, link: LinkId(u64::MAX) };
        self.pipes.range(range).map(|(end, _)| *end).collect()
    }

    pub fn send(&mut self, from: End, frame: Bytes, now_ms: u64) {
        self.bytes_sent += frame.len();
        let copies = usize::from(!self.happens(self.link_quality.lose))
            + usize::from(self.happens(self.link_quality.duplicate));
        for _ in 0..copies {
            let overtakes = self.happens(self.link_quality.reorder);
            self.post(from, Packet::Frame(frame.clone()), overtakes, now_ms);
        }
    }

    /// Without `is_told`, as after power loss, the other end has to find out by itself.
    pub fn close(&mut self, end: End, is_told: bool, now_ms: u64) {
        if is_told {
            self.post(end, Packet::Close, false, now_ms);
        }
        self.pipes.remove(&end);
    }

    pub fn next_arrival(&mut self, now_ms: u64) -> Option<(End, Packet)> {
        while let Some(first) = self.in_flight.first_entry().filter(|first| first.key().0 <= now_ms)
        {
            let (from, to, packet) = first.remove();
            // Link numbers start again with each process, so both ends must match.
            let is_open = self.pipes.get(&to).is_some_and(|pipe| pipe.to == from);
            if is_open && !self.blocked.contains(&(from.node, to.node)) {
                return Some((to, packet));
            }
        }
        None
    }

    /// Drops what is on its way to or from a process that has ended, where a new one could take it
    /// for its own.
    pub fn forget(&mut self, node: usize) {
        self.in_flight.retain(|_, (_, to, _)| to.node != node);
        for pipe in self.pipes.values_mut().filter(|pipe| pipe.to.node == node) {
            pipe.last_due_ms = u64::MAX;
        }
    }

    fn post(&mut self, from: End, packet: Packet, overtakes: bool, now_ms: u64) {
        let Some(pipe) = self.pipes.get_mut(&from).filter(|pipe| pipe.last_due_ms < u64::MAX)
        else {
            return;
        };
        let mut due_ms = now_ms + self.random.u64(..=self.link_quality.most_delay_ms);
        if !overtakes {
            due_ms = due_ms.max(pipe.last_due_ms);
            pipe.last_due_ms = due_ms;
        }
        self.packets_sent += 1;
        self.in_flight.insert((due_ms, self.packets_sent), (from, pipe.to, packet));
    }

    fn happens(&mut self, chance: u8) -> bool {
        chance > 0 && self.random.u8(..100) < chance
    }
}
