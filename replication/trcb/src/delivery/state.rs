//! What the delivered messages have built, apart from the application's data.
//!
//! Changes to the group are messages in the same causal order as the data, so the graph and the
//! roster must move together. Between calls, the graph waits for exactly the origins that are live
//! or closed in the roster, and the archive counts every message that is not stable.

use bytes::Bytes;

use super::archive::Archive;
use super::roster::Roster;
use crate::application::Delivery;
use crate::error::Corrupt;
use crate::format::control::{Applicant, Control};
use crate::format::message::{Body, Envelope, Kind, record_dot};
use crate::format::state::{Origin, Stage, StoredState};
use crate::graph::{Graph, Phantom, Trust};
use crate::level::FeatureLevel;
use crate::tag::{Class, Dot, OriginId, Tag, Time, Vector};
use crate::trace::{Trace, Tracer};

pub struct State {
    graph: Graph<Body>,
    roster: Roster,
    archive: Archive,
    /// The highest time of any message that was sent or delivered here.
    latest_time: Time,
    /// This member's place among the names. It and the next two fields are derived from the roster.
    place: usize,
    is_alone: bool,
    /// The live origins, oldest first.
    succession: Vec<(Time, OriginId)>,
}

/// What a delivered control message did.
pub struct RosterChange {
    pub control: Control,
    /// The origins that the message closed.
    pub closed: Vec<OriginId>,
    former_level: FeatureLevel,
}

impl RosterChange {
    /// What to tell the operator, given the roster after the change.
    pub fn describe(&self, roster: &Roster) -> Option<String> {
        match &self.control {
            Control::Join(joiner) => Some(format!("{} joins from {}", joiner.name, joiner.address)),
            Control::Epoch { number, .. } if !self.closed.is_empty() => {
                let gone = self.closed.iter().filter_map(|&origin| roster.get(origin));
                let names: Vec<&str> = gone.map(|origin| origin.name.as_str()).collect();
                Some(format!("epoch {number} begins without {}", names.join(", ")))
            }
            Control::Level(level) if *level > self.former_level => {
                Some(format!("the feature level is now {level}"))
            }
            _ => None,
        }
    }
}

/// Whether the origin of a ready message may send it.
pub enum Sender {
    Member,
    /// A member restarted with less than is stable here. Another member admitted it, knowing less
    /// of what it had promised.
    Outdated,
    Unknown,
}

/// Reading.
impl State {
    pub fn graph(&self) -> &Graph<Body> {
        &self.graph
    }

    pub fn roster(&self) -> &Roster {
        &self.roster
    }

    pub fn archive(&self) -> &Archive {
        &self.archive
    }

    pub fn own(&self) -> OriginId {
        self.graph.own()
    }

    pub fn delivered(&self) -> &Vector {
        self.graph.delivered()
    }

    pub fn stable(&self) -> &Vector {
        self.graph.stable()
    }

    pub fn latest_time(&self) -> Time {
        self.latest_time
    }

    /// Whether this node's origin is live.
    pub fn is_live(&self) -> bool {
        self.roster.is_live(self.own())
    }

    /// Whether this node's origin is the only live one.
    pub fn is_alone(&self) -> bool {
        self.is_alone
    }

    /// The live origins of the other members.
    pub fn others(&self) -> impl Iterator<Item = OriginId> {
        self.roster.live().map(|(origin, _)| origin).filter(|&origin| origin != self.own())
    }

    /// The live origins, oldest first.
    pub fn succession(&self) -> impl Iterator<Item = OriginId> {
        self.succession.iter().map(|&(_, origin)| origin)
    }

    /// How many messages have ever become stable here.
    pub fn stable_count(&self) -> u64 {
        let count = self.stable().count_beyond(&Vector::default());
        count.saturating_add(self.roster.forgotten_count())
    }

    pub fn check_sender(&self, message: &Envelope) -> Sender {
        let origin = message.dot.origin;
        match Control::of(message) {
            Some(Control::Start { successor, .. })
                if successor.origin == origin && self.roster.get(origin).is_none() =>
            {
                let is_covered = self.roster.covers(&message.context, self.stable());
                if is_covered { Sender::Member } else { Sender::Outdated }
            }
            Some(Control::Found { .. } | Control::Start { .. }) => Sender::Unknown,
            _ if self.graph.promise(origin).is_some() => Sender::Member,
            _ => Sender::Unknown,
        }
    }

    /// The announcement that retires the settled origins whose messages are all stable, if any are.
    pub fn due_retirement(&self) -> Option<Control> {
        let (stable, delivered) = (self.stable(), self.delivered());
        let settled = self.roster.at(Stage::Settled).map(|(origin, _)| origin);
        let origins: Vec<_> = settled.filter(|&id| stable.contains(delivered.last(id))).collect();
        (!origins.is_empty()).then(|| Control::Retire { origins, stable: stable.clone() })
    }

    pub fn to_stored(&self) -> StoredState {
        StoredState {
            graph: self.graph.to_stored(),
            roster: self.roster.to_stored(),
            archive: self.archive.to_stored(),
            latest_time: self.latest_time,
        }
    }
}

/// Building one from nothing, from a snapshot or from a state transfer.
impl State {
    pub fn new(own: OriginId) -> Self {
        Self::of(Graph::new(own, []), Roster::default(), Archive::default(), Time::default())
    }

    pub fn from_stored(StoredState { graph, roster, archive, latest_time }: StoredState) -> Self {
        let (roster, archive) = (Roster::from_stored(roster), Archive::from_stored(archive));
        Self::of(Graph::from_stored(graph), roster, archive, latest_time)
    }

    /// Keeps a message that this state has delivered, so that it can be relayed.
    pub fn restore_message(&mut self, message: Bytes) -> Result<(), Corrupt> {
        let dot = record_dot(&message).filter(|&dot| self.delivered().contains(dot));
        self.archive.restore(dot.ok_or(Corrupt("a stray message"))?, message);
        Ok(())
    }

    /// Makes a donor's state that of the joiner `own`, whose clock has reached `latest_time`.
    pub(super) fn adopt(&mut self, own: OriginId, latest_time: Time) {
        self.graph.continue_as(own);
        self.latest_time = self.latest_time.max(latest_time);
        self.derive_order();
    }

    fn of(graph: Graph<Body>, roster: Roster, archive: Archive, latest_time: Time) -> Self {
        let (place, is_alone, succession) = Default::default();
        let mut state = Self { graph, roster, archive, latest_time, place, is_alone, succession };
        state.derive_order();
        state
    }
}

/// Changing, which only the pipeline does.
impl State {
    #[inline]
    pub(super) fn next_time(&mut self, stamp_ms: u64, class: Class) -> Time {
        self.latest_time = self.latest_time.next(stamp_ms, class, self.place);
        self.latest_time
    }

    pub(super) fn continue_as(&mut self, own: OriginId) {
        self.graph.continue_as(own);
    }

    /// Returns false for a duplicate.
    pub(super) fn receive(&mut self, message: Envelope) -> bool {
        self.graph.receive(message)
    }

    pub(super) fn pop_ready(&mut self) -> Option<Envelope> {
        self.graph.pop_ready()
    }

    pub(super) fn clear_inbox(&mut self) {
        self.graph.clear_inbox();
    }

    pub(super) fn receive_phantom(&mut self, mut phantom: Phantom) {
        phantom.context.retain(|dot| !self.roster.is_forgotten(dot.origin));
        self.graph.receive_phantom(phantom);
    }

    pub(super) fn declare_stable(&mut self, stable: &Vector) {
        self.graph.declare_stable(stable);
    }

    /// Leaves messages to the log, which has `logged`, or else all that is delivered.
    pub(super) fn spill(&mut self, limit_bytes: usize, logged: Option<&Vector>) {
        self.archive.spill(limit_bytes, logged.unwrap_or(self.graph.delivered()));
    }

    pub(super) fn prune_archive(&mut self) {
        self.archive.prune(self.graph.stable());
    }

    /// Adds a message to the graph and the archive. The application has applied an own message
    /// already, so that comes without `deliver`.
    pub(super) fn deliver(
        &mut self,
        message: Envelope,
        control: Option<&Control>,
        deliver: Option<&mut dyn FnMut(Delivery)>,
        tracer: &mut Tracer,
    ) {
        let (dot, time) = (message.dot, message.body.time);
        if let Some(first) = control.and_then(Control::new_sender) {
            self.admit(first, &message.context, tracer);
        }
        self.latest_time = self.latest_time.max(time);
        let past = self.graph.deliver(&message);
        if let Some(deliver) = deliver {
            tracer.note(|| Trace::Deliver { dot, past: past.clone() });
            if control.is_none() {
                let (payload, is_lone) = (message.body.payload(), message.body.kind == Kind::Lone);
                deliver(Delivery { tag: Tag { dot, time, past }, payload, is_lone });
            }
        }
        if let Some(Control::Join(joiner)) = control {
            let past = past.clone();
            self.admit(joiner, &past, tracer);
        }
        if let Kind::Reissue(replaced) = &message.body.kind {
            replaced.dots().for_each(|dot| self.roster.note_reached(dot, time));
        }
        if message.body.kind != Kind::Lone {
            self.archive.add(dot, message.body.bytes);
        }
    }

    /// Changes the roster as a control message says, which has just been delivered.
    pub(super) fn enact(&mut self, control: Control, dot: Dot, time: Time) -> RosterChange {
        let former_level = self.roster.level();
        let closed = self.roster.apply(&control, dot, time);
        if let Control::Retire { origins, stable } = &control {
            let ended = origins.iter().filter(|&&origin| self.roster.has_ended(origin));
            ended.for_each(|&origin| self.graph.release(origin));
            self.graph.declare_stable(stable);
        }
        self.derive_order();
        RosterChange { control, closed, former_level }
    }

    /// Brings what is stable up to date. Returns whether it grew.
    pub(super) fn stabilize(&mut self) -> bool {
        self.graph.stabilize()
    }

    /// Makes all stable if no other member is left to promise it. Returns whether that added any.
    pub(super) fn stabilize_if_alone(&mut self) -> bool {
        let is_due = self.is_alone && self.stable() != self.delivered();
        if is_due {
            self.graph.declare_stable(&self.delivered().clone());
        }
        is_due
    }

    /// Stops waiting for the closed origins if that is safe, and returns them.
    ///
    /// Whoever first delivered a closed origin's message did so before promising the closing. So
    /// when all those promises count, every such message is here.
    pub(super) fn settle(&mut self) -> Vec<OriginId> {
        let (graph, roster) = (&self.graph, &self.roster);
        let is_safe = roster.at(Stage::Closed).next().is_some()
            && self.is_live()
            && (self.is_alone
                || roster.live().all(|(id, _)| graph.has_promised(id, roster.changes())));
        let settled = if is_safe { self.roster.settle() } else { Vec::new() };
        settled.iter().for_each(|&origin| self.graph.release(origin));
        settled
    }

    /// Forgets the origins whose retirement is in `compacted`, and returns the last dot of each.
    ///
    /// All that is concurrent with an origin's messages precedes its retirement. With that stable
    /// and compacted, nothing in the application names the origin any more.
    pub(super) fn forget_retired(&mut self, compacted: &Vector) -> Vec<Dot> {
        let is_over = |stage| matches!(stage, Stage::Retired(by) if compacted.contains(by));
        let over = self.roster.all().filter(|(_, origin)| is_over(origin.stage));
        let over: Vec<Dot> = over.map(|(origin, _)| compacted.last(origin)).collect();
        for &last in &over {
            self.graph.forget(last.origin);
            self.roster.forget(last);
        }
        over
    }

    fn admit(&mut self, applicant: &Applicant, past: &Vector, tracer: &mut Tracer) {
        let origin = applicant.origin;
        if self.roster.get(origin).is_none() {
            let trust = if applicant.is_logged { Trust::Phantoms } else { Trust::Messages };
            self.graph.admit(origin, past, trust);
            tracer.note(|| Trace::Admit { member: applicant.name.clone(), origin });
        }
    }

    fn derive_order(&mut self) {
        let own = self.roster.get(self.own());
        let is_earlier = |other: &Origin| own.is_some_and(|own| other.name < own.name);
        self.place = self.roster.live().filter(|(_, other)| is_earlier(other)).count();
        self.is_alone = self.is_live() && self.roster.live().count() == 1;
        self.succession = self.roster.live().map(|(id, origin)| (origin.since, id)).collect();
        self.succession.sort();
    }
}
