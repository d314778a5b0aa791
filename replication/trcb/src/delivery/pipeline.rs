//! Takes each message from its sending or receipt to its compaction.
//!
//! A received message waits in the *inbox* until its predecessors are delivered. Own, received and
//! replayed messages are then delivered by the same code, so a replay rebuilds the same state.
//! Every message is in the log before it has an effect, and the inbox is bounded.
//!
//! What a change of the roster means for links and votes is left to the caller, who is handed a
//! [`RosterChange`].

use std::borrow::Cow;

use bytes::Bytes;

use super::archive::weight;
use super::log::Log;
use super::pacing::{Pacing, Pass};
use super::state::{RosterChange, State};
use crate::application::{Application, Delivery, Merging};
use crate::error::Corrupt;
use crate::format::control::Control;
use crate::format::frame::Unreadable;
use crate::format::message::{Body, Envelope, Kind};
use crate::format::record::Record;
use crate::graph::Phantom;
use crate::status::Phase;
use crate::tag::{Class, OriginId, Time, Vector};
use crate::trace::{Trace, Tracer};

/// Honest peers stay far below this, as they wait for acknowledgements.
const MAX_INBOX_BYTES: usize = 256 << 20;

pub struct Pipeline {
    state: State,
    pacing: Pacing,
    tracer: Tracer,
    inbox_bytes: usize,
    /// How many bytes of unstable messages stay in memory although the log has them.
    memory_window_bytes: usize,
    /// In a replay, this node is this origin from that origin's first message on.
    becoming: Option<OriginId>,
}

/// What a slice of compaction has led to.
pub struct Compacted {
    /// More can be done at once.
    pub has_more: bool,
    /// An origin was forgotten. The inbox may name it, so the caller must clear that.
    pub has_forgotten: bool,
}

/// Sending and delivering.
impl Pipeline {
    pub fn new(own: OriginId, memory_window_bytes: usize) -> Self {
        let (pacing, tracer, inbox_bytes, becoming) = Default::default();
        Self { state: State::new(own), pacing, tracer, inbox_bytes, memory_window_bytes, becoming }
    }

    #[inline]
    pub fn state(&self) -> &State {
        &self.state
    }

    /// The memory that unstable and waiting messages take.
    pub fn message_bytes(&self) -> usize {
        self.state.archive().memory_bytes() + self.inbox_bytes
    }

    #[inline]
    pub fn next_time(&mut self, stamp_ms: u64, class: Class) -> Time {
        self.state.next_time(stamp_ms, class)
    }

    /// Tags, encodes, logs and delivers an own message. Peers take it from the archive.
    pub fn send(&mut self, body: Body, payload: Cow<[u8]>, log: &mut Log) -> Option<RosterChange> {
        let message = self.state.graph().tag(body).seal(payload);
        self.tracer.note(|| {
            let body = &message.body;
            let payload = if body.kind == Kind::Control { &[] } else { body.payload() };
            let (context, payload) = (message.context.clone(), body.bytes.slice_ref(payload));
            Trace::Send { dot: message.dot, context, time: body.time, payload }
        });
        log.append_message(&message);
        self.deliver(message, None)
    }

    /// Decodes a message from a link.
    pub fn open_received(
        &self,
        bytes: Bytes,
        application: &dyn Application,
    ) -> Result<Envelope, Unreadable> {
        let message = self.open(bytes, application);
        message.filter(|message| message.body.kind != Kind::Lone).ok_or(Unreadable::Malformed)
    }

    /// Puts a message in the inbox, unless it is a duplicate or there is no room.
    pub fn receive(&mut self, message: Envelope) {
        let weight = weight(&message.body.bytes);
        let has_room = self.inbox_bytes < MAX_INBOX_BYTES
            || self.state.delivered().contains(message.dot.previous());
        if has_room && self.state.receive(message) {
            self.inbox_bytes += weight;
        }
    }

    pub fn clear_inbox(&mut self) {
        self.state.clear_inbox();
        self.inbox_bytes = 0;
    }

    pub fn hold_deliveries(&mut self, is_held: bool) {
        self.pacing.hold_deliveries(is_held);
    }

    pub fn has_ready(&self) -> bool {
        self.pacing.may_deliver() && self.state.graph().has_ready()
    }

    /// Takes a message from the inbox that may be delivered now.
    pub fn pop_ready(&mut self) -> Option<Envelope> {
        let message = self.pacing.may_deliver().then(|| self.state.pop_ready())??;
        self.inbox_bytes = self.inbox_bytes.saturating_sub(weight(&message.body.bytes));
        Some(message)
    }

    /// Delivers a message that the log has. An own message comes without `deliver`.
    pub fn deliver(
        &mut self,
        message: Envelope,
        deliver: Option<&mut dyn FnMut(Delivery)>,
    ) -> Option<RosterChange> {
        let (dot, time, control) = (message.dot, message.body.time, Control::of(&message));
        if let Some(first) = control.as_ref().and_then(Control::new_sender)
            && self.becoming.take_if(|origin| *origin == first.origin).is_some()
        {
            self.state.continue_as(first.origin);
        }
        self.pacing.note_applied(message.body.bytes.len());
        self.state.deliver(message, control.as_ref(), deliver, &mut self.tracer);
        let change = self.state.enact(control?, dot, time);
        if matches!(change.control, Control::Retire { .. }) {
            self.note_stable_grew();
        }
        change.closed.iter().for_each(|&origin| self.tracer.note(|| Trace::Close { origin }));
        Some(change)
    }

    pub fn note_merging(&mut self, merging: Merging) {
        self.pacing.note_merging(merging);
    }

    fn open(&self, bytes: Bytes, application: &dyn Application) -> Option<Envelope> {
        let mut message = Envelope::open(bytes)?;
        message.context.retain(|dot| !self.state.roster().is_forgotten(dot.origin));
        let is_readable = match &message.body.kind {
            Kind::Control => Control::of(&message).is_some(),
            kind => application.accepts(message.body.payload(), *kind == Kind::Lone),
        };
        is_readable.then_some(message)
    }
}

/// Stability and compaction.
impl Pipeline {
    pub fn receive_phantom(&mut self, phantom: Phantom) {
        self.state.receive_phantom(phantom);
    }

    /// Counts what is on disk as this node's promise, and lets it leave memory.
    pub fn note_durable(&mut self, durable: &Vector) {
        self.receive_phantom(Phantom { origin: self.state.own(), context: durable.clone() });
        self.spill(self.memory_window_bytes, durable);
    }

    /// Drops `durable` messages from memory until the rest take at most `limit_bytes`.
    pub fn spill(&mut self, limit_bytes: usize, durable: &Vector) {
        self.state.spill(limit_bytes, Some(durable));
    }

    /// Brings what is stable up to date, and returns the origins that have thereby settled.
    pub fn stabilize(&mut self) -> Vec<OriginId> {
        let mut has_grown = self.state.stabilize();
        let settled = self.state.settle();
        if !settled.is_empty() {
            has_grown |= self.state.stabilize();
        }
        has_grown |= self.state.stabilize_if_alone();
        if has_grown {
            self.note_stable_grew();
        }
        settled
    }

    pub fn compact_slice(
        &mut self,
        application: &mut dyn Application,
        phase: Phase,
        now_ms: u64,
    ) -> Compacted {
        match self.pacing.compact_slice(application, &self.state, phase, now_ms) {
            Pass::Idle => Compacted { has_more: false, has_forgotten: false },
            Pass::Unfinished => Compacted { has_more: true, has_forgotten: false },
            Pass::Ended(compacted) => {
                let forgotten = self.state.forget_retired(&compacted);
                forgotten.iter().for_each(|&last| self.tracer.note(|| Trace::Forget { last }));
                let has_more = self.pacing.is_pass_owed() && self.state.is_alone();
                Compacted { has_more, has_forgotten: !forgotten.is_empty() }
            }
        }
    }

    pub fn restart_compaction(&mut self) {
        self.pacing.restart();
    }

    fn note_stable_grew(&mut self) {
        self.state.prune_archive();
        self.tracer.note(|| Trace::Stable { stable: self.state.stable().clone() });
        self.pacing.owe_pass();
    }
}

/// Recovery and new origins. A replay has no peers, so its inbox is always empty.
impl Pipeline {
    pub fn restore(&mut self, state: State) {
        self.state = state;
    }

    pub fn restore_message(&mut self, message: Bytes) -> Result<(), Corrupt> {
        self.state.restore_message(message)
    }

    /// Replaces the state with a donor's, in which this node is `own`.
    pub fn install(&mut self, mut state: State, own: OriginId) {
        state.adopt(own, self.state.latest_time());
        self.state = state;
        self.pacing.restart();
    }

    /// Goes on as a new origin, which must introduce itself in its next message.
    pub fn begin_origin(&mut self, own: OriginId, log: &mut Log) {
        log.append(&Record::Becoming(own));
        self.state.continue_as(own);
    }

    /// Replays the record that [`begin_origin`](Self::begin_origin) wrote.
    pub fn replay_new_origin(&mut self, own: OriginId) {
        self.becoming = Some(own);
    }

    /// Decodes a message from the log. Returns `None` for one that is delivered already: it came
    /// with a state transfer, and is logged only to be relayed.
    pub fn open_logged(
        &self,
        bytes: &[u8],
        application: &dyn Application,
    ) -> Result<Option<Envelope>, Corrupt> {
        let message = self.open(Bytes::copy_from_slice(bytes), application);
        let message = message.ok_or(Corrupt("malformed message"))?;
        let (dot, delivered) = (message.dot, self.state.delivered());
        if delivered.contains(dot) || self.state.roster().is_forgotten(dot.origin) {
            return Ok(None);
        }
        if !delivered.contains(dot.previous()) || !delivered.covers(&message.context) {
            return Err(Corrupt("a message follows one that is missing from the log"));
        }
        Ok(Some(message))
    }

    /// Follows each replayed message, and keeps the memory of a replay bounded.
    pub fn finish_replayed(&mut self, application: &mut dyn Application) {
        if self.state.is_alone() {
            self.compact_replayed(application);
        }
        self.state.spill(self.memory_window_bytes, None);
    }

    pub fn replay_promises(
        &mut self,
        promises: Vec<(OriginId, Vector)>,
        stable: &Vector,
        application: &mut dyn Application,
    ) {
        for (origin, context) in promises {
            self.receive_phantom(Phantom { origin, context });
        }
        self.state.declare_stable(stable);
        self.stabilize();
        self.note_stable_grew();
        self.compact_replayed(application);
    }

    fn compact_replayed(&mut self, application: &mut dyn Application) {
        while self.compact_slice(application, Phase::Recovering, 0).has_more {}
    }
}

/// Tracing.
impl Pipeline {
    pub fn is_tracing(&self) -> bool {
        self.tracer.is_on()
    }

    pub fn set_tracing(&mut self, is_on: bool) {
        self.tracer.set_on(is_on);
    }

    /// Records that the member with this name goes on as the present origin.
    pub fn trace_start(&mut self, name: &str) {
        let (origin, base) = (self.state.own(), self.state.delivered());
        self.tracer.note(|| Trace::Start { member: name.to_owned(), origin, base: base.clone() });
    }

    pub fn take_trace(&mut self) -> Vec<Trace> {
        self.tracer.take()
    }
}
