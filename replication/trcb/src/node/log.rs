//! Records out, the durable watermark in, and recovery.
//!
//! Messages are logged in the order of their delivery, so any prefix of the log is causally closed.

use std::collections::{BTreeSet, VecDeque};

use bytes::Bytes;

use super::stranded::plain_messages;
use super::{Application, Deliver, Node, Phase, Refusal, is_valid_name};
use crate::record::{self, Record, StateTrailer, Unsent};
use crate::roster::{Applicant, Control};
use crate::{Corrupt, Dot, FeatureLevel, OriginId, Phantom, Trace, Vector, record_dot};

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

#[derive(Default)]
pub struct Log {
    records: Vec<Bytes>,
    position: u64,
    synced: LogMark,
    /// Something waits for this position to be synced.
    awaited: u64,
    /// The position from which the log knows of the present origin.
    origin_position: u64,
    promises: Vec<(OriginId, Vector)>,
    promises_at: u64,
    stable: Vector,
    fetches: VecDeque<Dot>,
    unanswered: BTreeSet<Dot>,
}

impl Log {
    pub fn fetch(&mut self, from: Dot) {
        if self.unanswered.insert(from) {
            self.fetches.push_back(from);
        }
    }

    /// Asks for all records so far to be synced, and returns their position.
    pub fn hurry(&mut self) -> u64 {
        self.awaited = self.position;
        self.position
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn is_synced(&self, position: u64) -> bool {
        position <= self.synced.position
    }

    /// Peers must not hear of an origin that a restart would not know.
    pub fn knows_origin(&self) -> bool {
        self.is_synced(self.origin_position)
    }

    /// Voids the marks of the state before.
    pub fn note_new_origin(&mut self) {
        self.origin_position = self.hurry();
        self.synced = LogMark { position: self.synced.position, ..LogMark::default() };
        self.stable = Vector::default();
    }
}

impl<A: Application> Node<A> {
    pub fn has_log(&self) -> bool {
        !self.log.records.is_empty()
    }

    /// Appends the records that wait to be written.
    pub fn take_log(&mut self, out: &mut Vec<Bytes>) -> LogMark {
        out.append(&mut self.log.records);
        let stable = if self.is_alone { self.stable() } else { &self.log.stable };
        let (applied, stable) = (self.delivered().clone(), stable.clone());
        LogMark { position: self.log.position, applied, stable }
    }

    /// Whether the protocol is waiting for the log to be synced.
    pub fn wants_sync(&self) -> bool {
        !self.log.is_synced(self.log.awaited)
    }

    pub fn log_synced(&mut self, mut mark: LogMark) {
        if mark.position < self.log.synced.position.max(self.log.origin_position) {
            return;
        }
        if self.wants_sync() {
            self.poke();
        }
        mark.applied.retain(|dot| !self.state.roster.is_forgotten(dot.origin));
        self.news.changes += u64::from(mark.applied != self.log.synced.applied);
        let phantom = Phantom { origin: self.origin(), context: mark.applied.clone() };
        self.state.graph.receive_phantom(phantom);
        self.state.archive.spill(self.config.memory_window, &mark.applied);
        self.log.synced = mark;
    }

    /// Whether a part of the log that a snapshot covers, with these highest dots, can go.
    pub fn may_trim(&self, highest: &Vector) -> bool {
        let is_needed = |dot: Dot| {
            !self.log.synced.stable.contains(dot) && self.state.roster.get(dot.origin).is_some()
        };
        self.phase != Phase::Recovering
            && self.log.knows_origin()
            && !self.salvage.needs(highest, &self.log)
            && !highest.dots().any(is_needed)
    }

    pub fn has_fetch(&self) -> bool {
        !self.log.fetches.is_empty()
    }

    pub fn next_fetch(&mut self) -> Option<Fetch> {
        self.log.fetches.pop_front().map(|from| Fetch { from, budget_bytes: FETCH_BYTES })
    }

    /// Answers a fetch; with no records if the log lacks the first.
    pub fn fetched(&mut self, Fetch { from, .. }: Fetch, mut records: Vec<Bytes>) {
        let expected = std::iter::successors(Some(from), |dot| Some(dot.next()));
        let pairs = records.iter().zip(expected);
        let sound = pairs.take_while(|(record, dot)| record_dot(record) == Some(*dot)).count();
        records.truncate(sound);
        self.log.unanswered.remove(&from);
        self.peers.values_mut().for_each(|peer| peer.refill(from, &records));
        self.salvage_fetched(from, records);
    }

    /// What a snapshot of this instant needs besides the application's data; `None` if this is no
    /// time for one.
    pub fn checkpoint(&self) -> Option<Vec<u8>> {
        let (level, stranded) = (self.level(), self.salvage.waiting());
        let (needed, plain, stranded) = match plain_messages(&stranded) {
            Some(plain) => (level, plain, Vec::new()),
            None => (level.max(FeatureLevel::TWO), Vec::new(), stranded),
        };
        let checkpoint = (&self.state, &self.removals.vote, plain);
        let trailer = StateTrailer { level, lead: self.lead, stranded };
        (self.phase == Phase::Member).then(|| record::encode_at(needed, &checkpoint, &trailer))
    }

    pub fn load_checkpoint(&mut self, bytes: &[u8]) -> Result<(), Corrupt> {
        let (plain, trailer): (Vec<Bytes>, StateTrailer);
        ((self.state, self.removals.vote, plain), trailer) = record::decode(bytes)?;
        (self.state.roster.level, self.lead) = (trailer.level.checked()?, trailer.lead);
        self.salvage
            .reset(plain.into_iter().map(Unsent::Message).chain(trailer.stranded).collect());
        self.take_place();
        Ok(())
    }

    /// Applies the next record of the log.
    pub fn replay(&mut self, bytes: &[u8], deliver: Deliver<A>) -> Result<(), Corrupt> {
        let was_tracing = std::mem::take(&mut self.tracer.is_on);
        let outcome = match record_dot(bytes) {
            Some(_) => self.replay_message(bytes, deliver),
            None => record::decode(bytes).and_then(|(record, lead)| {
                self.lead.merge(lead);
                self.replay_record(record)
            }),
        };
        self.tracer.is_on = was_tracing;
        outcome
    }

    /// Ends recovery, or stands for it where nothing is stored.
    pub fn start(&mut self, wall_ms: u64) -> Result<(), Refusal> {
        self.abandon_incoming();
        self.application.settle();
        (self.wall_ms, self.process.started_ms) = (wall_ms, wall_ms);
        let former = self.origin();
        let stored_name = self.state.roster.get(former).map(|former| former.name.clone());
        let is_renamed = self.choose_name(stored_name.as_deref())?;
        let roster = &self.state.roster;
        let has_left = roster.has_left;
        let is_unattached = roster.is_solitary && !has_left && self.application.is_empty();
        if stored_name.is_some() && !roster.is_live(former) {
            self.return_to_group("this member was removed", None, roster.epoch);
            return Ok(());
        }
        if is_renamed {
            self.found(has_left);
        } else if stored_name.is_some() {
            self.begin_origin(|successor| Control::Start { successor, former });
        } else if !self.config.has_peers {
            self.found(false);
        }
        let is_fresh = stored_name.is_none() || is_unattached;
        self.enter(if is_fresh && self.config.has_peers { Phase::Seeking } else { Phase::Member });
        self.raise_level();
        self.restart_compaction();
        Ok(())
    }

    /// Goes on as a new origin, whose first message is `first`.
    pub(super) fn begin_origin(&mut self, first: impl FnOnce(Applicant) -> Control) {
        let applicant = self.new_applicant();
        self.log_record(&Record::Becoming(applicant.origin));
        self.state.graph.continue_as(applicant.origin);
        self.trace_start();
        self.announce(&first(applicant));
        self.log.note_new_origin();
    }

    pub(super) fn trace_start(&mut self) {
        let (origin, base) = (self.origin(), self.state.graph.delivered());
        let member = &self.config.name;
        self.tracer.note(|| Trace::Start { member: member.clone(), origin, base: base.clone() });
    }

    /// What would be left after a power loss. Without a log, a restart is a removal instead.
    pub(super) fn durable(&self) -> &Vector {
        if self.config.logged { &self.log.synced.applied } else { self.delivered() }
    }

    pub(super) fn log_record(&mut self, record: &Record) {
        self.log_encoded(|| record::encode(record));
    }

    pub(super) fn log_encoded(&mut self, encode: impl FnOnce() -> Vec<u8>) {
        if self.config.logged {
            self.log_bytes(encode().into());
        }
    }

    pub(super) fn log_bytes(&mut self, record: Bytes) {
        if self.config.logged {
            self.log.records.push(record);
            self.log.position += 1;
        }
    }

    pub(super) fn log_promises(&mut self) {
        if !self.config.logged || self.is_alone || self.now < self.log.promises_at + PROMISES_MS {
            return;
        }
        self.log.promises_at = self.now;
        let graph = &self.state.graph;
        let promise = |(origin, _)| Some((origin, graph.promise(origin)?.clone()));
        let promises: Vec<_> = self.state.roster.all().filter_map(promise).collect();
        if promises != self.log.promises || *graph.stable() != self.log.stable {
            self.log.stable = graph.stable().clone();
            self.log.promises.clone_from(&promises);
            let (record, lead) = (Record::Promises(promises, self.log.stable.clone()), self.lead);
            self.log_encoded(|| record::encode_at(FeatureLevel::ONE, &record, &lead));
        }
    }

    /// Returns whether a lone master takes a new name.
    fn choose_name(&mut self, stored: Option<&str>) -> Result<bool, Refusal> {
        let is_known_to_others = !self.state.roster.is_solitary;
        if let Some(stored) = stored.filter(|_| self.config.name_is_default && is_known_to_others) {
            self.config.name = stored.to_owned();
        }
        let name = &self.config.name;
        match stored {
            _ if !is_valid_name(name) => Err(Refusal(format!(
                "the member name {name:?} must have 1 to 255 bytes and no control characters"
            ))),
            Some(stored) if stored != name && !self.is_alone => Err(Refusal(format!(
                "this directory belongs to the member {stored:?}, not {name:?}: \
                 start with that name, or with an empty directory"
            ))),
            stored => Ok(stored.is_some_and(|stored| stored != name)),
        }
    }

    fn replay_message(&mut self, bytes: &[u8], deliver: Deliver<A>) -> Result<(), Corrupt> {
        let message =
            self.open(Bytes::copy_from_slice(bytes)).ok_or(Corrupt("malformed message"))?;
        let delivered = self.delivered();
        if delivered.contains(message.dot) || self.state.roster.is_forgotten(message.dot.origin) {
            // It came with a state transfer, and is logged only to be relayed.
            return Ok(());
        }
        if !delivered.contains(message.dot.previous()) || !delivered.covers(&message.context) {
            return Err(Corrupt("a message follows one that is missing from the log"));
        }
        self.apply(message, Some(deliver));
        if self.is_alone {
            while self.compact_slice() {}
        }
        self.state.archive.spill(self.config.memory_window, self.state.graph.delivered());
        Ok(())
    }

    fn replay_record(&mut self, record: Record) -> Result<(), Corrupt> {
        match record {
            Record::Becoming(origin) => self.intake.becoming = Some(origin),
            Record::Vote(vote) => self.removals.vote = vote,
            Record::Transfer(state) => self.begin_incoming(&state)?,
            Record::Chunk(chunk) => self.application.load_chunk(&chunk)?,
            Record::Joined { origin, stranded } => {
                self.install(origin, stranded.into_iter().map(Unsent::Message).collect())?;
            }
            Record::Returned { origin, stranded } => self.install(origin, stranded)?,
            Record::Level => {}
            Record::Promises(promises, stable) => {
                for (origin, mut context) in promises {
                    context.retain(|dot| !self.state.roster.is_forgotten(dot.origin));
                    self.state.graph.receive_phantom(Phantom { origin, context });
                }
                self.state.graph.declare_stable(&stable);
                self.stabilize();
                self.stable_grew();
                while self.compact_slice() {}
            }
        }
        Ok(())
    }
}
