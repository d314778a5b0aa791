//! The node's side of the log: records out, the durable watermark in, and messages read back.
//!
//! A member may promise only what it will still have after a power loss. A record is *waiting*
//! until the caller takes it, and *synced* once the caller hands back a mark that covers it.
//! Messages are logged in the order of their delivery, so any prefix of the log is causally closed.
//!
//! Files, checksums and snapshots are the caller's. Without a log, no record is even encoded, and
//! every position counts as synced.

use std::collections::{BTreeSet, VecDeque};

use bytes::Bytes;

use super::state::State;
use crate::clock::Clock;
use crate::format::control::Control;
use crate::format::message::{Envelope, record_dot};
use crate::format::record::{self, Record, Unsent};
use crate::level::FeatureLevel;
use crate::tag::{Dot, OriginId, Vector};

const FETCH_BYTES: usize = 2 << 20;
/// Promises are logged this often, so that a replay can compact as it goes.
const PROMISES_MS: u64 = 200;

/// A place in the log.
#[derive(Clone, Debug, Default)]
pub struct LogMark {
    /// The number of records since the start.
    pub position: u64,
    applied: Vector,
    /// What a replay up to here would find stable.
    stable: Vector,
}

/// A request for messages that have left memory: `from` and those after it from its origin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fetch {
    pub from: Dot,
    pub budget_bytes: usize,
}

/// What a sync has changed.
#[derive(PartialEq, Eq)]
pub enum Synced {
    /// The mark is older than the last one, or than the present origin.
    Outdated,
    SameMessages,
    MoreMessages,
}

#[derive(Default)]
pub struct Log {
    is_enabled: bool,
    waiting: Vec<Bytes>,
    position: u64,
    synced: LogMark,
    /// Something waits for this position to be synced.
    awaited_position: u64,
    /// The position from which the log knows of the present origin.
    origin_position: u64,
    /// What the last record of promises said, and when the next was last considered.
    promises: Vec<(OriginId, Vector)>,
    stable: Vector,
    promises_at_ms: u64,
    /// The fetches that the caller has yet to take, and those that it has yet to answer.
    fetches: VecDeque<Dot>,
    unanswered: BTreeSet<Dot>,
}

/// Writing.
impl Log {
    pub fn new(is_enabled: bool) -> Self {
        Self { is_enabled, ..Self::default() }
    }

    pub fn is_enabled(&self) -> bool {
        self.is_enabled
    }

    pub fn append(&mut self, record: &Record) {
        self.append_with(|| record::encode(record).into());
    }

    pub fn append_message(&mut self, message: &Envelope) {
        // An older build must stop here, and not take what follows for damage.
        if let Some(Control::Level(level)) = Control::of(message) {
            self.append_with(|| record::encode_at(level, &Record::Level, &()).into());
        }
        self.append_with(|| message.body.bytes.clone());
    }

    /// Records what each origin has promised, if that is due and has changed.
    pub fn append_promises(&mut self, state: &State, clock: &Clock) {
        let is_due = clock.now_ms() >= self.promises_at_ms + PROMISES_MS;
        if !self.is_enabled || state.is_alone() || !is_due {
            return;
        }
        self.promises_at_ms = clock.now_ms();
        let promise = |(origin, _)| Some((origin, state.graph().promise(origin)?.clone()));
        let promises: Vec<_> = state.roster().all().filter_map(promise).collect();
        if promises != self.promises || *state.stable() != self.stable {
            self.stable = state.stable().clone();
            self.promises.clone_from(&promises);
            let record = Record::Promises(promises, self.stable.clone());
            let trailer = clock.lead().ends_ms();
            self.append_with(|| record::encode_at(FeatureLevel::ONE, &record, &trailer).into());
        }
    }

    /// Records that a transferred `state` has taken effect, and the messages that came with it.
    pub fn append_join(&mut self, state: &State, unsent: Vec<Unsent>) {
        let origin = state.own();
        match record::plain_messages(&unsent) {
            Some(unsent) => self.append(&Record::Joined { origin, unsent }),
            None => {
                let record = Record::Returned { origin, unsent };
                self.append_with(|| record::encode_at(FeatureLevel::TWO, &record, &()).into());
            }
        }
        state.archive().in_memory().for_each(|message| self.append_with(|| message.clone()));
        self.note_new_origin();
    }

    /// Makes void the marks from before this node became its present origin.
    pub fn note_new_origin(&mut self) {
        self.origin_position = self.request_sync();
        self.synced = LogMark { position: self.synced.position, ..LogMark::default() };
        self.stable = Vector::default();
    }

    pub fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Moves the waiting records to `out`, and returns the mark that follows them.
    pub fn take(&mut self, state: &State, out: &mut Vec<Bytes>) -> LogMark {
        out.append(&mut self.waiting);
        let stable = if state.is_alone() { state.stable() } else { &self.stable };
        let (applied, stable) = (state.delivered().clone(), stable.clone());
        LogMark { position: self.position, applied, stable }
    }

    #[inline]
    fn append_with(&mut self, encode: impl FnOnce() -> Bytes) {
        if self.is_enabled {
            self.waiting.push(encode());
            self.position += 1;
        }
    }
}

/// Durability.
impl Log {
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Asks for all records so far to be synced, and returns their position.
    pub fn request_sync(&mut self) -> u64 {
        self.awaited_position = self.position;
        self.position
    }

    pub fn wants_sync(&self) -> bool {
        !self.is_synced(self.awaited_position)
    }

    pub fn is_synced(&self, position: u64) -> bool {
        position <= self.synced.position
    }

    /// Peers must not hear of an origin that a restart would not know.
    pub fn knows_origin(&self) -> bool {
        self.is_synced(self.origin_position)
    }

    pub fn note_synced(&mut self, mut mark: LogMark, state: &State) -> Synced {
        if mark.position < self.synced.position.max(self.origin_position) {
            return Synced::Outdated;
        }
        mark.applied.retain(|dot| !state.roster().is_forgotten(dot.origin));
        let is_same = mark.applied == self.synced.applied;
        self.synced = mark;
        if is_same { Synced::SameMessages } else { Synced::MoreMessages }
    }

    /// The messages that the last mark covers.
    pub fn synced_messages(&self) -> &Vector {
        &self.synced.applied
    }

    /// What would be left after a power loss. Without a log, a restart is a removal instead.
    pub fn durable<'a>(&'a self, state: &'a State) -> &'a Vector {
        if self.is_enabled { self.synced_messages() } else { state.delivered() }
    }

    /// Whether a peer might ask, now or after a restart, for a message up to these dots.
    pub fn must_keep(&self, highest: &Vector, state: &State) -> bool {
        let is_needed = |dot: Dot| {
            !self.synced.stable.contains(dot) && state.roster().get(dot.origin).is_some()
        };
        !self.knows_origin() || highest.dots().any(is_needed)
    }
}

/// Reading back.
impl Log {
    /// Asks for messages from `from` on, unless that is asked already.
    pub fn request_fetch(&mut self, from: Dot) {
        if self.unanswered.insert(from) {
            self.fetches.push_back(from);
        }
    }

    pub fn has_fetch(&self) -> bool {
        !self.fetches.is_empty()
    }

    pub fn next_fetch(&mut self) -> Option<Fetch> {
        self.fetches.pop_front().map(|from| Fetch { from, budget_bytes: FETCH_BYTES })
    }

    /// Ends a fetch, and returns as many of the records as are the messages that it asked for.
    pub fn finish_fetch(&mut self, from: Dot, mut records: Vec<Bytes>) -> Vec<Bytes> {
        let expected = std::iter::successors(Some(from), |dot| Some(dot.next()));
        let pairs = records.iter().zip(expected);
        let sound = pairs.take_while(|(record, dot)| record_dot(record) == Some(*dot)).count();
        records.truncate(sound);
        self.unanswered.remove(&from);
        records
    }
}
