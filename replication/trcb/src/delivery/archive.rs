//! The unstable messages, kept for peers that lack them.
//!
//! All are counted, but with a log only the newest stay in memory.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;

use crate::format::state::{Run, StoredBacklog};
use crate::tag::{Dot, OriginId, Vector};

/// Sizes are remembered for runs of messages about this large.
const RUN_BYTES: u64 = 64 << 10;

#[derive(Debug, Default)]
pub struct Archive {
    backlogs: BTreeMap<OriginId, Backlog>,
}

/// One origin's unstable messages.
#[derive(Debug, Default)]
struct Backlog {
    runs: VecDeque<Run>,
    bytes: u64,
    window: Window,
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
    pub fn from_stored(stored: BTreeMap<OriginId, StoredBacklog>) -> Self {
        let backlogs = stored.into_iter().map(|(origin, StoredBacklog { runs, bytes })| {
            (origin, Backlog { runs, bytes, window: Window::default() })
        });
        Self { backlogs: backlogs.collect() }
    }

    /// Only the sizes are stored, as the log has the messages.
    pub fn to_stored(&self) -> BTreeMap<OriginId, StoredBacklog> {
        let store = |its: &Backlog| StoredBacklog { runs: its.runs.clone(), bytes: its.bytes };
        self.backlogs.iter().map(|(&origin, backlog)| (origin, store(backlog))).collect()
    }

    /// Counts and keeps a message as it is delivered.
    pub fn add(&mut self, dot: Dot, message: Bytes) {
        let (backlog, bytes) = (self.backlogs.entry(dot.origin).or_default(), message.len() as u64);
        backlog.bytes = backlog.bytes.saturating_add(bytes);
        match backlog.runs.back_mut() {
            Some(run) if run.bytes < RUN_BYTES => {
                *run = Run { last_seq: dot.seq, bytes: run.bytes + bytes };
            }
            _ => backlog.runs.push_back(Run { last_seq: dot.seq, bytes }),
        }
        backlog.window.push(dot.seq, message);
    }

    /// Keeps a message that is counted already.
    pub fn restore(&mut self, dot: Dot, message: Bytes) {
        if let Some(backlog) = self.backlogs.get_mut(&dot.origin) {
            backlog.window.push(dot.seq, message);
        }
    }

    pub fn get(&self, dot: Dot) -> Option<&Bytes> {
        let window = &self.backlogs.get(&dot.origin)?.window;
        window.messages.get(usize::try_from(dot.seq.checked_sub(window.first_seq)?).ok()?)
    }

    pub fn in_memory(&self) -> impl Iterator<Item = &Bytes> {
        self.backlogs.values().flat_map(|backlog| &backlog.window.messages)
    }

    pub fn memory_bytes(&self) -> usize {
        self.backlogs.values().map(|backlog| backlog.window.weight).sum()
    }

    pub fn backlog_bytes(&self) -> u64 {
        self.backlogs.values().map(|backlog| backlog.bytes).fold(0, u64::saturating_add)
    }

    pub fn prune(&mut self, stable: &Vector) {
        self.backlogs.retain(|&origin, backlog| {
            let last_seq = stable.get(origin);
            while let Some(run) = backlog.runs.pop_front_if(|run| run.last_seq <= last_seq) {
                backlog.bytes = backlog.bytes.saturating_sub(run.bytes);
            }
            backlog.window.shrink(last_seq, 0);
            !backlog.runs.is_empty()
        });
    }

    /// Leaves the oldest messages to the log, as far as it has them, until `limit_bytes` is met.
    pub fn spill(&mut self, limit_bytes: usize, logged: &Vector) {
        let share = limit_bytes / self.backlogs.len().max(1);
        for (&origin, backlog) in &mut self.backlogs {
            backlog.window.shrink(logged.get(origin), share);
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

    fn shrink(&mut self, last_seq: u64, limit_bytes: usize) {
        while self.first_seq <= last_seq && self.weight > limit_bytes {
            let Some(message) = self.messages.pop_front() else { return };
            self.weight -= weight(&message);
            self.first_seq = self.first_seq.saturating_add(1);
        }
    }
}
