//! One member's part in the protocol: frames, log records and time go in and out; nothing blocks.
//!
//! [`Node`] owns the parts, asks each in turn, and carries out what they decide. This file has its
//! interface and the path of a message, `links` routes what concerns one link, and `group` what
//! concerns the node's place in a group.
//!
//! A node is *recovering* until it is started, then *seeking* until it has a group, then a
//! *member*. A member that is removed seeks again. Every change of phase closes all links, as the
//! hellos on them no longer hold. Only a member delivers messages.

mod group;
mod input;
mod links;
mod members;
mod view;

use std::borrow::Cow;

use bytes::Bytes;

pub use input::{Input, Request};
pub use view::View;

use crate::application::{Application, Deliver, Delivery};
use crate::clock::Clock;
use crate::config::{Config, Setting};
use crate::delivery::{Fetch, Log, LogMark, Pipeline, RosterChange, Sender, Synced, weight};
use crate::error::Refusal;
use crate::format::append;
use crate::format::control::Control;
use crate::format::frame::MAX_PROFILE_BYTES;
use crate::format::message::{Body, Kind};
use crate::identity::Identity;
use crate::membership::{
    Fetched, Levels, Limits, Removals, Search, UndeliveredWrite, UndeliveredWrites, Voting,
};
use crate::network::{LinkId, Network};
use crate::notices::{Notice, Notices, Severity};
use crate::status::Phase;
use crate::tag::{Class, OriginId, Time};
use crate::trace::Trace;
use crate::transfer::{Donor, Joiner};

/// How much is delivered before the application gets its turn.
const SLICE_BYTES: usize = 32 << 10;

/// One member of a group. Recover it, [start](Self::start) it, and then drive it:
///
/// - In: [`advance`](Self::advance) for time, [`handle`](Self::handle) for links and the disk,
///   [`broadcast`](Self::broadcast) for own writes, and [`request`](Self::request) and
///   [`configure`](Self::configure) for operators.
/// - Out: the `poll_*` calls, and [`view`](Self::view) for questions.
pub struct Node {
    phase: Phase,
    has_peer_list: bool,
    withholds_state: bool,
    identity: Identity,
    clock: Clock,
    notices: Notices,

    pipeline: Pipeline,
    log: Log,
    network: Network,
    donor: Donor,
    joiner: Joiner,

    search: Search,
    removals: Removals,
    limits: Limits,
    voting: Voting,
    levels: Levels,
    undelivered: UndeliveredWrites,
}

/// Calls in.
impl Node {
    /// `origin` must be random, and new at each start.
    pub fn new(config: Config, origin: OriginId) -> Self {
        Self {
            phase: Phase::Recovering,
            has_peer_list: config.has_peers,
            withholds_state: false,
            identity: Identity::new(&config, origin),
            clock: Clock::default(),
            notices: Notices::default(),
            pipeline: Pipeline::new(origin, config.memory_window),
            log: Log::new(config.logged),
            network: Network::default(),
            donor: Donor::default(),
            joiner: Joiner::default(),
            search: Search::default(),
            removals: Removals::default(),
            limits: Limits::new(config.backlog_limit),
            voting: Voting::default(),
            levels: Levels::new(config.level_limit),
            undelivered: UndeliveredWrites::default(),
        }
    }

    /// Runs the timers, and one slice each of deliveries and compaction. Returns whether more can
    /// be done at once.
    pub fn advance<A: Application>(
        &mut self,
        wall_ms: u64,
        application: &mut A,
        deliver: Deliver<A>,
    ) -> bool {
        if self.phase == Phase::Recovering {
            return false;
        }
        self.clock.advance(wall_ms);
        self.deliver_slice(&mut |delivery| deliver(application, delivery));
        self.release(application);
        self.pipeline.note_merging(application.merge_slice(self.clock.now_ms()));
        self.clock.follow(self.pipeline.state().latest_time().as_ms());
        if self.clock.is_tick_due() {
            self.tick(application);
        }
        self.stabilize();
        let compacted = self.pipeline.compact_slice(application, self.phase, self.clock.now_ms());
        if compacted.has_forgotten {
            self.clear_inbox();
        }
        let has_deliveries = self.phase == Phase::Member && self.pipeline.has_ready();
        compacted.has_more || has_deliveries || self.clock.is_tick_due()
    }

    pub fn handle(&mut self, input: Input, application: &mut dyn Application) {
        match input {
            Input::Frame(link, bytes) => self.receive(link, bytes, application),
            Input::LinkDown(link) => {
                self.close(link);
                self.network.discard_last_frames(link);
            }
            Input::LogSynced(mark) => self.note_synced(mark),
            Input::Fetched(fetch, records) => self.receive_fetched(fetch, records),
            Input::ClientWaits => self.network.hurry(self.clock.now_ms()),
            Input::StabilityAwaited => {
                self.log.request_sync();
                self.network.hurry(self.clock.now_ms());
            }
        }
        self.release(application);
    }

    /// Names a link that another node has dialled.
    pub fn accept_link(&mut self) -> LinkId {
        let link = self.network.accept(self.clock.now_ms());
        self.greet(link);
        link
    }

    pub fn request(
        &mut self,
        request: Request,
        application: &mut dyn Application,
    ) -> Result<(), Refusal> {
        let outcome = match request {
            Request::Join { address } => self.join(address),
            Request::Leave => self.leave(),
            Request::Forget { name, may_force } => self.forget(name, may_force),
            Request::Pause { names, is_paused } => self.set_paused(names, is_paused),
            Request::Resync { donor } => self.resync(donor),
        };
        self.release(application);
        outcome
    }

    pub fn configure(&mut self, setting: Setting) {
        match setting {
            Setting::Seeds { addresses, is_complete } => {
                self.network.set_seeds(addresses, is_complete);
                self.clock.request_tick();
            }
            Setting::TimeoutMs(timeout_ms) => self.network.set_timeout_ms(timeout_ms),
            Setting::LevelLimit(limit) => {
                if self.levels.replace_limit(limit) != limit {
                    self.network.note_change();
                }
            }
            Setting::BacklogLimit(bytes) => self.limits.set_backlog_limit(bytes),
            Setting::ApplicationBacklog(bytes) => self.limits.set_application_backlog(bytes),
            Setting::Memory { application_bytes, limit_bytes } => {
                self.limits.set_memory(application_bytes, limit_bytes);
                if let Some(bytes) = self.limits.window_bytes().filter(|_| self.log.is_enabled()) {
                    self.pipeline.spill(bytes, self.log.synced_messages());
                }
            }
            Setting::HoldDeliveries(is_held) => self.pipeline.hold_deliveries(is_held),
            Setting::WithholdState(is_withheld) => self.withholds_state = is_withheld,
            Setting::Tracing(is_on) => self.pipeline.set_tracing(is_on),
            Setting::Profile(profile) if profile.len() > MAX_PROFILE_BYTES => {}
            Setting::Profile(profile) => self.network.set_profile(profile),
        }
    }

    /// Adds a line of the application's own to the notices.
    pub fn notify(&mut self, severity: Severity, text: String) {
        self.notices.add(severity, text);
    }

    /// Reads the clock for the next own message.
    pub fn next_time(&mut self, wall_ms: u64, class: Class) -> Time {
        let stamp_ms = self.clock.read_for_stamp(wall_ms, self.pipeline.state().latest_time());
        self.pipeline.next_time(stamp_ms, class)
    }

    /// Sends a payload that the application has applied itself, with the tag of the view's
    /// `next_dot`, `time` and all that is delivered. Nothing may be sent or delivered between
    /// taking that tag and this call. An owned payload is not copied.
    pub fn broadcast<'a>(&mut self, time: Time, payload: impl Into<Cow<'a, [u8]>>) {
        self.send(Body::new(time, Kind::Data), payload.into());
    }

    /// Logs a payload that the application, being the only member, has applied as stable.
    pub fn broadcast_alone<'a>(&mut self, time: Time, payload: impl Into<Cow<'a, [u8]>>) {
        self.send(Body::new(time, Kind::Lone), payload.into());
    }

    /// Like [`broadcast`](Self::broadcast), for what takes an undelivered write's place, if only an
    /// empty payload.
    pub fn reissue(&mut self, write: UndeliveredWrite, time: Time, payload: &[u8]) {
        self.send(Body::new(time, write.into_replacement_kind()), payload.into());
        self.undelivered.note_replaced(&self.log);
    }
}

/// Calls out. [`poll_transmit`](Self::poll_transmit) is one of them too.
impl Node {
    #[inline]
    pub fn view(&self) -> View<'_> {
        View::new(self)
    }

    /// The next address to connect to. If that fails, the link is [down](Input::LinkDown).
    pub fn poll_dial(&mut self) -> Option<(LinkId, String)> {
        self.network.next_dial()
    }

    /// Appends the records that wait to be written, and returns the mark that follows them.
    pub fn poll_log(&mut self, out: &mut Vec<Bytes>) -> LogMark {
        self.log.take(self.pipeline.state(), out)
    }

    /// The next messages to read from the log, and to hand back as [`Input::Fetched`].
    pub fn poll_fetch(&mut self) -> Option<Fetch> {
        self.log.next_fetch()
    }

    /// The next own message that the group lacks. [Reissue](Self::reissue) it before anything else.
    pub fn poll_undelivered(&mut self, application: &dyn Application) -> Option<UndeliveredWrite> {
        let (state, is_member) = (self.pipeline.state(), self.phase == Phase::Member);
        is_member.then(|| self.undelivered.take_next(state, &mut self.log, application))?
    }

    pub fn poll_notices(&mut self) -> Vec<Notice> {
        self.notices.take()
    }

    pub fn poll_trace(&mut self) -> Vec<Trace> {
        self.pipeline.take_trace()
    }
}

/// Timers, and the path of a message.
impl Node {
    fn tick(&mut self, application: &mut dyn Application) {
        self.clock.begin_tick();
        self.network.compare_clocks(&mut self.clock, &mut self.notices);
        self.tend_links(application);
        match self.phase {
            Phase::Member => {
                self.network.review_progress(self.pipeline.state(), self.clock.now_ms());
                self.choose_sources();
                self.log.append_promises(self.pipeline.state(), &self.clock);
                self.retire_settled();
                self.raise_level();
                self.serve_applicants(application);
                self.pursue_removals();
            }
            Phase::Seeking => self.seek(),
            Phase::Recovering => {}
        }
        self.follow_invitation();
        self.dial();
        self.release(application);
    }

    fn announce(&mut self, control: &Control) {
        let time = self.next_time(self.clock.wall_ms(), Class::Write);
        self.send(Body::new(time, Kind::Control), append(Vec::new(), control).into());
    }

    fn send(&mut self, body: Body, payload: Cow<[u8]>) {
        let change = self.pipeline.send(body, payload, &mut self.log);
        self.follow_delivery(change);
    }

    fn deliver_slice(&mut self, deliver: &mut dyn FnMut(Delivery)) {
        let mut slice_bytes = 0;
        while slice_bytes < SLICE_BYTES
            && self.phase == Phase::Member
            && let Some(message) = self.pipeline.pop_ready()
        {
            let (origin, bytes) = (message.dot.origin, weight(&message.body.bytes));
            slice_bytes += bytes;
            match self.pipeline.state().check_sender(&message) {
                Sender::Member => {
                    self.network.note_delivered(bytes);
                    self.log.append_message(&message);
                    let change = self.pipeline.deliver(message, Some(deliver));
                    self.follow_delivery(change);
                }
                Sender::Outdated => {
                    let cause = "a member restarted from data older than what was compacted here";
                    self.return_to_group(cause, self.network.source_name(origin), 0);
                }
                Sender::Unknown => {
                    let id = origin.0;
                    self.warn(format!("dropped a message from {id:016x}, which is no member"));
                }
            }
        }
    }

    /// Follows each message, be it own, received or replayed.
    fn follow_delivery(&mut self, change: Option<RosterChange>) {
        self.network.note_progress();
        if let Some(change) = change {
            self.network.note_change();
            self.follow_roster_change(&change);
        }
        if self.pipeline.state().is_alone() {
            self.stabilize();
        }
    }

    fn stabilize(&mut self) {
        let settled = self.pipeline.stabilize();
        if !settled.is_empty() {
            self.clock.request_tick();
        }
    }

    fn clear_inbox(&mut self) {
        self.pipeline.clear_inbox();
        self.network.request_resending();
    }

    fn note_synced(&mut self, mark: LogMark) {
        let was_awaited = self.log.wants_sync();
        match self.log.note_synced(mark, self.pipeline.state()) {
            Synced::Outdated => return,
            Synced::SameMessages => {}
            Synced::MoreMessages => self.network.note_progress(),
        }
        self.pipeline.note_durable(self.log.synced_messages());
        if was_awaited {
            self.clock.request_tick();
        }
    }

    fn receive_fetched(&mut self, Fetch { from, .. }: Fetch, records: Vec<Bytes>) {
        let messages = self.log.finish_fetch(from, records);
        self.network.refill(from, &messages);
        let (state, notices) = (self.pipeline.state(), &mut self.notices);
        let fetched = self.undelivered.receive_fetched(from, messages, state, &self.log, notices);
        if fetched == Fetched::Gathered {
            self.clock.request_tick();
        }
    }

    /// Has the application drop what it holds for transfers whose links have closed. Every call
    /// that can close a link ends with this.
    fn release(&mut self, application: &mut dyn Application) {
        self.donor.release(application);
        self.joiner.release(application);
    }

    fn warn(&mut self, text: String) {
        self.notices.warn_rarely(text, self.clock.now_ms());
    }
}
