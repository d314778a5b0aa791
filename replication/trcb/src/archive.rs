//! The unstable messages, kept for peers that lack them.
//!
//! All are counted, but with a log only the newest stay in memory.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{Dot, OriginId, Vector};

/// Sizes are remembered for runs of messages about this large.
const RUN_BYTES: u64 = 64 << 10;

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Archive {
    shelves: BTreeMap<OriginId, Shelf>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
struct Shelf {
    runs: VecDeque<Run>,
    bytes: u64,
    #[serde(skip)]
    window: Window,
}

#[derive(Debug, Serialize, Deserialize)]
struct Run {
    last_seq: u64,
    bytes: u64,
}

/// Consecutive messages in memory.
#[derive(Debug, Default)]
struct Window {
    first_seq: u64,
    messages: VecDeque<Bytes>,
    weight: usize,
}

/// The memory that a message takes.
pub fn weight(message: &[u8]) -> usize {
    message.len() + 64
}

impl Archive {
    /// Counts and keeps a message as it is delivered.
    pub fn add(&mut self, dot: Dot, message: Bytes) {
        let (shelf, bytes) = (self.shelves.entry(dot.origin).or_default(), message.len() as u64);
        shelf.bytes = shelf.bytes.saturating_add(bytes);
        match shelf.runs.back_mut() {
            Some(run) if run.bytes < RUN_BYTES => {
                *run = Run { last_seq: dot.seq, bytes: run.bytes + bytes };
            }
            _ => shelf.runs.push_back(Run { last_seq: dot.seq, bytes }),
        }
        shelf.window.push(dot.seq, message);
    }

    /// Keeps a message that is counted already.
    pub fn restore(&mut self, dot: Dot, message: Bytes) {
        if let Some(shelf) = self.shelves.get_mut(&dot.origin) {
            shelf.window.push(dot.seq, message);
        }
    }

    pub fn get(&self, dot: Dot) -> Option<&Bytes> {
        let window = &self.shelves.get(&dot.origin)?.window;
        window.messages.get(usize::try_from(dot.seq.checked_sub(window.first_seq)?).ok()?)
    }

    pub fn in_memory(&self) -> impl Iterator<Item = &Bytes> {
        self.shelves.values().flat_map(|shelf| &shelf.window.messages)
    }

    pub fn memory_bytes(&self) -> usize {
        self.shelves.values().map(|shelf| shelf.window.weight).sum()
    }

    pub fn backlog_bytes(&self) -> u64 {
        self.shelves.values().map(|shelf| shelf.bytes).fold(0, u64::saturating_add)
    }

    pub fn prune(&mut self, stable: &Vector) {
        self.shelves.retain(|&origin, shelf| {
            let last_seq = stable.get(origin);
            while let Some(run) = shelf.runs.pop_front_if(|run| run.last_seq <= last_seq) {
                shelf.bytes = shelf.bytes.saturating_sub(run.bytes);
            }
            shelf.window.shrink(last_seq, 0);
            !shelf.runs.is_empty()
        });
    }

    /// Leaves the oldest messages to the log, as far as it has them, until `limit` is met.
    pub fn spill(&mut self, limit: usize, logged: &Vector) {
        let share = limit / self.shelves.len().max(1);
        for (&origin, shelf) in &mut self.shelves {
            shelf.window.shrink(logged.get(origin), share);
        }
    }
}

impl Window {
    fn push(&mut self, seq: u64, message: Bytes) {
        if seq.checked_sub(self.first_seq) != Some(self.messages.len() as u64) {
            *self = Self { first_seq: seq, ..Self::default() };
        }
        self.weight += weight(&message);
        self.messages.push_back(message);
    }

    fn shrink(&mut self, last_seq: u64, limit: usize) {
        while self.first_seq <= last_seq && self.weight > limit {
            let Some(message) = self.messages.pop_front() else { return };
            self.weight -= weight(&message);
            self.first_seq = self.first_seq.saturating_add(1);
        }
    }
}
