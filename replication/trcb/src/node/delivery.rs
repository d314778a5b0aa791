//! Sending and delivering messages, stability, and the end of an origin.

use std::borrow::Cow;

use bytes::Bytes;

use super::{Application, Deliver, Delivery, Level, LinkId, Merging, Node, Phase};
use crate::archive::weight;
use crate::envelope::{Body, Envelope, Kind, append};
use crate::record::{self, Record};
use crate::roster::{Applicant, Control, Stage};
use crate::{Class, Dot, OriginId, Tag, Time, Trace, Vector};

/// How much is delivered before the application gets its turn.
const SLICE_BYTES: usize = 128 << 10;
/// A pass of compaction visits all that is unstable, so passes keep this far apart.
const PASS_MS: u64 = 50;
/// The wait grows with what the last pass had to leave.
const ENTRIES_PER_PAUSE_MS: u64 = 1000;
const MAX_PAUSE_MS: u64 = 10_000;
/// Honest peers stay far below this, as they wait for acknowledgements.
const UNDELIVERED_BYTES: usize = 256 << 20;

#[derive(Default)]
pub struct Intake {
    pub undelivered_bytes: usize,
    is_held: bool,
    /// The application has yet to compact all that is stable.
    owes_compaction: bool,
    /// What was stable when the pass under way began.
    compacting: Option<Vector>,
    next_pass: u64,
    /// The size of the messages applied since the last pass began.
    bytes_since_pass: usize,
    /// What the application said after the last slice.
    merging: Merging,
    /// The origin that this node is from its first message on.
    pub becoming: Option<OriginId>,
}

impl<A: Application> Node<A> {
    /// Reads the clock for the next own message.
    pub fn next_time(&mut self, wall_ms: u64, class: Class) -> Time {
        self.lead.follow(self.state.clock.as_ms(), wall_ms);
        let led_ms = wall_ms + self.lead.at(wall_ms);
        self.state.clock = self.state.clock.next(led_ms, class, self.place);
        self.state.clock
    }

    pub fn next_dot(&self) -> Dot {
        self.state.graph.next_dot()
    }

    /// The application, and the past of the next own message.
    pub fn application_and_past(&mut self) -> (&mut A, &Vector) {
        (&mut self.application, self.state.graph.delivered())
    }

    /// Sends a payload that the application has applied itself, with the tag of
    /// [`next_dot`](Self::next_dot), `time` and all that is delivered. Nothing else may be called
    /// between taking that tag and this. An owned payload is not copied.
    pub fn broadcast<'a>(&mut self, time: Time, payload: impl Into<Cow<'a, [u8]>>) {
        self.send(time, Kind::Data, payload.into());
    }

    /// Logs a payload that the application, being [alone](Self::is_alone), has applied as stable.
    pub fn broadcast_alone<'a>(&mut self, time: Time, payload: impl Into<Cow<'a, [u8]>>) {
        self.send(time, Kind::Lone, payload.into());
    }

    /// Stops or resumes deliveries, as while the log cannot be written.
    pub fn hold_deliveries(&mut self, is_held: bool) {
        self.intake.is_held = is_held;
    }

    pub(super) fn announce(&mut self, control: &Control) {
        let time = self.next_time(self.wall_ms, Class::Write);
        self.send(time, Kind::Control, append(Vec::new(), control).into());
    }

    pub(super) fn send(&mut self, time: Time, kind: Kind, payload: Cow<[u8]>) {
        let message = self.state.graph.tag(Body::new(time, kind)).seal(payload);
        self.tracer.note(|| {
            let body = &message.body;
            let payload = if body.kind == Kind::Control { &[] } else { body.payload() };
            let (context, payload) = (message.context.clone(), body.bytes.slice_ref(payload));
            Trace::Send { dot: message.dot, context, time, payload }
        });
        self.log_message(&message);
        self.apply(message, None);
    }

    fn log_message(&mut self, message: &Envelope) {
        // An older build must stop here, and not take what follows for damage.
        if let Some(Control::Level(level)) = control(message) {
            self.log_encoded(|| record::encode_at(level, &Record::Level, &()));
        }
        self.log_bytes(message.body.bytes.clone());
    }

    /// Returns false if the bytes are no message.
    pub(super) fn receive_message(&mut self, link: LinkId, bytes: Bytes) -> bool {
        let weight = weight(&bytes);
        let message = self.open(bytes).filter(|message| message.body.kind != Kind::Lone);
        let Some(message) = message else { return false };
        let is_wanted =
            self.peers.get(&link).is_some_and(|peer| peer.wants.contains(&message.dot.origin));
        let has_room = self.intake.undelivered_bytes < UNDELIVERED_BYTES
            || self.state.graph.delivered().contains(message.dot.previous());
        if is_wanted && has_room && self.state.graph.receive(message) {
            self.intake.undelivered_bytes += weight;
        }
        true
    }

    pub(super) fn open(&self, bytes: Bytes) -> Option<Envelope> {
        let mut message = Envelope::open(bytes)?;
        message.context.retain(|dot| !self.state.roster.is_forgotten(dot.origin));
        let is_readable = match &message.body.kind {
            Kind::Control => control(&message).is_some(),
            kind => A::accepts(message.body.payload(), *kind == Kind::Lone),
        };
        is_readable.then_some(message)
    }

    pub(super) fn has_deliveries(&self) -> bool {
        self.phase == Phase::Member
            && !self.intake.is_held
            && matches!(self.intake.merging, Merging::Done | Merging::Deferred)
            && self.state.graph.has_ready()
    }

    pub(super) fn deliver_slice(&mut self, deliver: Deliver<A>) {
        let mut bytes = 0;
        while bytes < SLICE_BYTES && self.has_deliveries() {
            let Some(message) = self.state.graph.pop_ready() else { break };
            let weight = weight(&message.body.bytes);
            bytes += weight;
            self.intake.undelivered_bytes = self.intake.undelivered_bytes.saturating_sub(weight);
            if self.is_deliverable(&message) {
                self.news.delivered_bytes += weight as u64;
                self.log_message(&message);
                self.apply(message, Some(deliver));
            }
        }
        self.intake.merging = self.application.merge_slice(self.now);
    }

    /// Whether a message whose predecessors are delivered comes from an origin that may send.
    fn is_deliverable(&mut self, message: &Envelope) -> bool {
        let (graph, roster) = (&self.state.graph, &self.state.roster);
        let origin = message.dot.origin;
        match control(message) {
            Some(Control::Start { successor, .. })
                if successor.origin == origin && roster.get(origin).is_none() =>
            {
                let is_covered = roster.covers(&message.context, graph.stable());
                if !is_covered {
                    // Another member admitted it, knowing less of what its member had promised.
                    let cause = "a member restarted from data older than what was compacted here";
                    self.return_to_group(cause, self.source_name(origin), 0);
                }
                return is_covered;
            }
            Some(Control::Found { .. } | Control::Start { .. }) => {}
            _ if graph.promise(origin).is_some() => return true,
            _ => {}
        }
        self.warn(format!("dropped a message from {:016x}, which is no member", origin.0));
        false
    }

    /// Delivers a message, be it own, received or replayed. Own ones come without `deliver`.
    pub(super) fn apply(&mut self, message: Envelope, deliver: Option<Deliver<A>>) {
        let (dot, time) = (message.dot, message.body.time);
        let control = control(&message);
        if let Some(
            Control::Found { founder: first, .. } | Control::Start { successor: first, .. },
        ) = &control
        {
            if self.intake.becoming.take_if(|origin| *origin == first.origin).is_some() {
                self.state.graph.continue_as(first.origin);
            }
            self.admit_origin(first, &message.context);
        }
        self.state.clock = self.state.clock.max(time);
        self.news.changes += 1;
        self.intake.bytes_since_pass += message.body.bytes.len();
        let past = self.state.graph.deliver(&message);
        if let Some(deliver) = deliver {
            self.tracer.note(|| Trace::Deliver { dot, past: past.clone() });
            if control.is_none() {
                let (payload, is_lone) = (message.body.payload(), message.body.kind == Kind::Lone);
                let tag = Tag { dot, time, past };
                deliver(&mut self.application, Delivery { tag, payload, is_lone });
            }
        }
        if let Some(Control::Join(joiner)) = &control {
            let past = past.clone();
            self.admit_origin(joiner, &past);
            self.hearsay.since = self.now;
        }
        if let Kind::Reissue(replaced) = &message.body.kind {
            replaced.dots().for_each(|dot| self.state.roster.note_reached(dot, time));
        }
        if message.body.kind != Kind::Lone {
            self.state.archive.add(dot, message.body.bytes);
        }
        if let Some(control) = control {
            self.enact(&control, dot, time);
        }
        if self.is_alone {
            self.stabilize();
        }
    }

    fn admit_origin(&mut self, applicant: &Applicant, past: &Vector) {
        let origin = applicant.origin;
        if self.state.roster.get(origin).is_none() {
            self.state.graph.admit(origin, past, applicant.trust());
            self.tracer.note(|| Trace::Admit { member: applicant.name.clone(), origin });
        }
    }

    fn enact(&mut self, control: &Control, dot: Dot, time: Time) {
        let level = self.level();
        let closed = self.state.roster.apply(control, dot, time);
        if let Control::Retire { origins, stable } = control {
            let ended = origins.iter().filter(|&&origin| self.state.roster.has_ended(origin));
            ended.for_each(|&origin| self.state.graph.release(origin));
            self.state.graph.declare_stable(stable);
            self.stable_grew();
        }
        if matches!(control, Control::Epoch { .. }) {
            self.end_proposal();
        }
        closed.iter().for_each(|&origin| self.tracer.note(|| Trace::Close { origin }));
        self.take_place();
        self.poke();
        if self.phase != Phase::Member {
            return;
        }
        self.tell_operator(control, &closed);
        if self.level() > level {
            self.notify(Level::Info, format!("the feature level is now {}", self.level()));
        }
        if !closed.is_empty() {
            // From here on, a closed origin's messages may come only from live ones.
            self.drop_undelivered();
            self.judge_peers();
            self.heed_own_removal();
        }
    }

    fn tell_operator(&mut self, control: &Control, closed: &[OriginId]) {
        let roster = &self.state.roster;
        let text = match control {
            Control::Join(joiner) => format!("{} joins from {}", joiner.name, joiner.address),
            Control::Epoch { number, .. } if !closed.is_empty() => {
                let gone = closed.iter().filter_map(|&origin| roster.get(origin));
                let names: Vec<&str> = gone.map(|origin| origin.name.as_str()).collect();
                format!("epoch {number} begins without {}", names.join(", "))
            }
            _ => return,
        };
        self.notify(Level::Info, text);
    }

    pub(super) fn take_place(&mut self) {
        let (roster, own) = (&self.state.roster, self.origin());
        self.place = roster.live().filter(|(_, other)| other.name < self.config.name).count();
        self.is_alone = roster.is_live(own) && roster.live().count() == 1;
        self.succession = roster.live().map(|(id, origin)| (origin.since, id)).collect();
        self.succession.sort();
    }

    pub(super) fn drop_undelivered(&mut self) {
        self.state.graph.drop_undelivered();
        self.intake.undelivered_bytes = 0;
        self.peers.values_mut().for_each(|peer| peer.start_over());
    }

    pub(super) fn stabilize(&mut self) {
        let mut grew = self.state.graph.stabilize();
        if self.can_settle() {
            self.state.roster.settle().into_iter().for_each(|id| self.state.graph.release(id));
            grew |= self.state.graph.stabilize();
            self.poke();
        }
        let graph = &mut self.state.graph;
        if self.is_alone && graph.stable() != graph.delivered() {
            graph.declare_stable(&graph.delivered().clone());
            grew = true;
        }
        if grew {
            self.stable_grew();
        }
    }

    /// Whoever first delivered a closed origin's message did so before promising the closing. So
    /// when all those promises count, every such message is here.
    fn can_settle(&self) -> bool {
        let (graph, roster) = (&self.state.graph, &self.state.roster);
        roster.at(Stage::Closed).next().is_some()
            && roster.is_live(self.origin())
            && (self.is_alone
                || roster.live().all(|(id, _)| graph.has_promised(id, &roster.changes)))
    }

    pub(super) fn stable_grew(&mut self) {
        let stable = self.state.graph.stable();
        self.state.archive.prune(stable);
        self.tracer.note(|| Trace::Stable { stable: stable.clone() });
        self.intake.owes_compaction = true;
    }

    /// Returns whether more remains.
    pub(super) fn compact_slice(&mut self) -> bool {
        let intake = &mut self.intake;
        match intake.merging {
            Merging::Deferred => return false,
            Merging::UnderWay => return true,
            Merging::Done | Merging::Yielding => {}
        }
        let may_begin = self.is_alone
            || match self.phase {
                // No time passes in a replay, so the messages pay for the next pass.
                Phase::Recovering => intake.bytes_since_pass >= self.application.unstable_len() * 8,
                _ => self.now >= intake.next_pass,
            };
        if intake.compacting.is_none() && intake.owes_compaction && may_begin {
            intake.compacting = Some(self.state.graph.stable().clone());
            (intake.owes_compaction, intake.bytes_since_pass) = (false, 0);
        }
        let Some(stable) = intake.compacting.take_if(|stable| !self.application.stabilize(stable))
        else {
            return intake.compacting.is_some();
        };
        // A pass visits all that is left. At a fixed pace, healing would take quadratic time.
        let pause_ms = self.application.unstable_len() as u64 / ENTRIES_PER_PAUSE_MS;
        intake.next_pass = self.now + PASS_MS + pause_ms.min(MAX_PAUSE_MS);
        self.forget_retired(&stable);
        self.intake.owes_compaction && self.is_alone
    }

    pub(super) fn restart_compaction(&mut self) {
        (self.intake.compacting, self.intake.owes_compaction) = (None, true);
    }

    pub(super) fn retire_settled(&mut self) {
        let (stable, delivered) = (self.state.graph.stable(), self.state.graph.delivered());
        let settled = self.state.roster.at(Stage::Settled).map(|(origin, _)| origin);
        let origins: Vec<_> = settled.filter(|&id| stable.contains(delivered.last(id))).collect();
        if !origins.is_empty() && self.does_chores() {
            self.announce(&Control::Retire { origins, stable: stable.clone() });
        }
    }

    /// All that is concurrent with an origin's messages precedes its retirement. With that stable
    /// and compacted, nothing in the application names the origin any more.
    fn forget_retired(&mut self, stable: &Vector) {
        let is_over = |stage| matches!(stage, Stage::Retired(by) if stable.contains(by));
        let over = self.state.roster.all().filter(|(_, origin)| is_over(origin.stage));
        let over: Vec<Dot> = over.map(|(origin, _)| stable.last(origin)).collect();
        for &last in &over {
            self.state.graph.forget(last.origin);
            self.state.roster.forget(last);
            self.tracer.note(|| Trace::Forget { last });
        }
        if !over.is_empty() {
            self.drop_undelivered();
        }
    }
}

fn control(message: &Envelope) -> Option<Control> {
    let payload = (message.body.kind == Kind::Control).then(|| message.body.payload())?;
    let is_known = |control: &Control| match control {
        Control::Level(level) => level.checked().is_ok(),
        _ => true,
    };
    postcard::from_bytes(payload).ok().filter(is_known)
}
