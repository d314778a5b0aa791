//! One member's part in the protocol: frames, log records and time go in and out; nothing blocks.
//!
//! | File | Job |
//! |---|---|
//! | `delivery` | Sending and delivering messages, stability, the end of an origin |
//! | `log` | Records out, the durable watermark in, recovery |
//! | `links` | Dialling, frames in and out, timeouts |
//! | `admission` | What to do about the other end's hello |
//! | `reports` | Acknowledgements, promises and the choice of relays |
//! | `seeking` | Founding a group or getting into one |
//! | `transfer` | State transfer, from both ends |
//! | `removal` | Epochs: leaving, forgetting, the backlog limit |
//! | `levels` | Raising the feature level |
//! | `stranded` | The writes of a removed member |
//! | `status` | What operators and waiting clients ask |

mod admission;
mod delivery;
mod levels;
mod links;
mod log;
mod removal;
mod reports;
mod seeking;
mod status;
mod stranded;
mod transfer;

use std::collections::BTreeMap;

use serde::Serialize;

pub use links::LinkId;
pub use log::{Fetch, LogMark};
pub use status::{LinkState, Member, Status};
pub use stranded::Stranded;

use crate::frame::Process;
use crate::lead::Lead;
use crate::level::ExpectedFounders;
use crate::peer::{HEARTBEAT_MS, News, Peer};
use crate::record::State;
use crate::roster::Applicant;
use crate::trace::{Trace, Tracer};
use crate::{Corrupt, FeatureLevel, OriginId, Tag, Time, Vector};

/// Timers are looked at this often, and after anything but a message has happened.
const TICK_MS: u64 = 10;
/// How long a hello, a verdict or an answer to an invitation is waited for.
const HANDSHAKE_MS: u64 = 5000;
const DEFAULT_TIMEOUT_MS: u64 = 5000;
/// A notice is not repeated within this time.
const QUIET_MS: u64 = 60_000;
const MAX_NOTICES: usize = 256;
const MAX_NAME_BYTES: usize = 255;

#[derive(Clone, Debug)]
pub struct Config {
    pub name: String,
    /// The user gave no name, so one found in the log wins.
    pub name_is_default: bool,
    /// The host and port that peers dial.
    pub address: String,
    /// A node with peers and no data waits to join or found a group.
    pub has_peers: bool,
    pub logged: bool,
    /// How many bytes an absent member may cost.
    pub backlog_limit: u64,
    /// How many bytes of unstable messages stay in memory when there is a log.
    pub memory_window: usize,
    /// The group's feature level does not rise above this while this node is a member.
    pub level_limit: FeatureLevel,
}

/// The data that the messages build.
pub trait Application {
    /// Whether a payload can be delivered. See [`Delivery::is_lone`].
    fn accepts(payload: &[u8], is_lone: bool) -> bool;
    /// The feature level that a group needs to be sent this payload.
    fn level_of(_payload: &[u8]) -> FeatureLevel {
        FeatureLevel::ONE
    }
    fn is_empty(&self) -> bool;
    /// Finishes all merging at once, however long that takes.
    fn settle(&mut self);
    /// Follows each slice of deliveries, also an empty one. `now_ms` never jumps.
    fn merge_slice(&mut self, _now_ms: u64) -> Merging {
        self.settle();
        Merging::Done
    }
    /// Compacts one slice of what is stable. Returns whether more remains.
    fn stabilize(&mut self, stable: &Vector) -> bool;
    /// How many entries a pass of compaction has to visit.
    fn unstable_len(&self) -> usize {
        0
    }

    /// Starts a snapshot of this instant for a joiner. Returns false to be asked again later.
    fn begin_snapshot(&mut self) -> bool;
    fn snapshot_chunk(&mut self) -> Option<Vec<u8>>;
    fn abort_snapshot(&mut self);

    /// Starts to load a snapshot beside the data, which stays as it is until `finish_load`.
    fn begin_load(&mut self);
    fn load_chunk(&mut self, chunk: &[u8]) -> Result<(), Corrupt>;
    fn finish_load(&mut self);
    fn abort_load(&mut self);
}

/// How far the application is with merging what has been delivered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Merging {
    #[default]
    Done,
    /// Some is put off while more is likely to come. Compaction waits.
    Deferred,
    /// What was put off is being done in slices. Deliveries and compaction wait.
    UnderWay,
    /// That has just ended. Deliveries wait, so that whoever needed the result gets a turn.
    Yielding,
}

pub struct Delivery<'a> {
    pub tag: Tag<'a>,
    pub payload: &'a [u8],
    /// The message was stable when it was sent, as was its whole past. Only in a replay.
    pub is_lone: bool,
}

/// Applies a delivered message.
type Deliver<'a, A> = &'a mut dyn FnMut(&mut A, Delivery);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Phase {
    /// Reading the snapshot and the log.
    Recovering,
    /// Waiting to found a group, or to be sent the state of one.
    Seeking,
    Member,
}

/// A line for the operator's log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notice {
    pub level: Level,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Info,
    Warning,
    /// The process must end.
    Fatal,
}

/// Why something that an operator asked for cannot be done.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Refusal(String);

pub struct Node<A> {
    pub application: A,
    config: Config,
    process: Process,
    origins_drawn: u64,
    phase: Phase,
    state: State,
    /// This member's place among the names, and whether it is the only one.
    place: usize,
    is_alone: bool,
    /// The live origins, oldest first.
    succession: Vec<(Time, OriginId)>,

    wall_ms: u64,
    lead: Lead,
    /// Milliseconds since the start. Timers use it, as it never jumps.
    now: u64,
    next_tick: u64,
    /// A member or a link that is silent this long is taken to be gone.
    timeout_ms: u64,

    intake: delivery::Intake,
    log: log::Log,
    links: links::Links,
    peers: BTreeMap<LinkId, Peer>,
    news: News,
    hearsay: reports::Hearsay,
    search: seeking::Search,
    transfers: transfer::Transfers,
    removals: removal::Removals,
    salvage: stranded::Salvage,
    expected_founders: ExpectedFounders,

    notices: Vec<Notice>,
    warned: BTreeMap<String, u64>,
    tracer: Tracer,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            name: "lone".to_owned(),
            name_is_default: false,
            address: String::new(),
            has_peers: false,
            logged: false,
            backlog_limit: 4 << 30,
            memory_window: 16 << 20,
            level_limit: FeatureLevel::LATEST,
        }
    }
}

impl<A: Application> Node<A> {
    /// `origin` must be random, and new at each start. Recover, then [start](Self::start).
    pub fn new(config: Config, origin: OriginId, application: A) -> Self {
        Self {
            application,
            config,
            process: Process { started_ms: 0, id: origin.0 },
            origins_drawn: 0,
            phase: Phase::Recovering,
            state: State::new(origin),
            place: 0,
            is_alone: false,
            succession: Vec::new(),
            wall_ms: 0,
            lead: Lead::default(),
            now: 0,
            next_tick: 0,
            timeout_ms: DEFAULT_TIMEOUT_MS,
            intake: Default::default(),
            log: Default::default(),
            links: Default::default(),
            peers: BTreeMap::new(),
            news: News::default(),
            hearsay: Default::default(),
            search: Default::default(),
            transfers: Default::default(),
            removals: Default::default(),
            salvage: Default::default(),
            expected_founders: Default::default(),
            notices: Vec::new(),
            warned: BTreeMap::new(),
            tracer: Tracer::default(),
        }
    }

    /// Runs the timers, and one slice each of deliveries and compaction. Returns whether more can
    /// be done at once.
    pub fn advance(&mut self, wall_ms: u64, deliver: Deliver<A>) -> bool {
        if self.phase == Phase::Recovering {
            return false;
        }
        // A step of the wall clock, or a freeze of this process, must not fire every timeout.
        self.now += wall_ms.saturating_sub(self.wall_ms).min(1000);
        self.wall_ms = wall_ms;
        self.deliver_slice(deliver);
        self.lead.follow(self.state.clock.as_ms(), wall_ms);
        if self.now >= self.next_tick {
            self.next_tick = self.now + TICK_MS;
            self.tick();
        }
        self.stabilize();
        self.compact_slice() || self.has_deliveries() || self.now >= self.next_tick
    }

    /// The milliseconds of the time that a message sent at `wall_ms` would have, at least.
    pub fn stamp_ms(&self, wall_ms: u64) -> u64 {
        (wall_ms + self.lead.at(wall_ms)).max(self.state.clock.as_ms())
    }

    pub fn set_backlog_limit(&mut self, bytes: u64) {
        self.config.backlog_limit = bytes;
    }

    /// Three heartbeats at least.
    pub fn set_timeout_ms(&mut self, timeout_ms: u64) {
        self.timeout_ms = timeout_ms.clamp(3 * HEARTBEAT_MS, u32::MAX.into());
    }

    pub fn take_notices(&mut self) -> Vec<Notice> {
        std::mem::take(&mut self.notices)
    }

    pub fn notify(&mut self, level: Level, text: String) {
        if self.notices.len() < MAX_NOTICES || level == Level::Fatal {
            self.notices.push(Notice { level, text });
        }
    }

    pub fn set_tracing(&mut self, is_on: bool) {
        self.tracer.is_on = is_on;
    }

    pub fn is_tracing(&self) -> bool {
        self.tracer.is_on
    }

    pub fn take_trace(&mut self) -> Vec<Trace> {
        std::mem::take(&mut self.tracer.events)
    }

    fn tick(&mut self) {
        self.compare_clocks();
        self.tend_links();
        self.judge_strangers();
        match self.phase {
            Phase::Member => {
                self.count_hearsay();
                self.map_reach();
                self.choose_sources();
                self.log_promises();
                self.retire_settled();
                self.raise_level();
                self.serve_applicants();
                self.govern();
            }
            Phase::Seeking => self.seek(),
            Phase::Recovering => {}
        }
        self.follow_invitation();
        self.plan_dials();
    }

    /// Has the next `advance` look at everything.
    fn poke(&mut self) {
        self.next_tick = 0;
    }

    /// Warns of something that may recur at each dial.
    fn warn(&mut self, text: String) {
        self.warned.retain(|_, &mut at| self.now < at + QUIET_MS);
        if !self.warned.contains_key(&text) && self.warned.len() < MAX_NOTICES {
            self.warned.insert(text.clone(), self.now);
            self.notify(Level::Warning, text);
        }
    }

    /// This node under an origin that has never been used.
    fn new_applicant(&mut self) -> Applicant {
        // An odd step, so the origins of one process never repeat.
        let offset = self.origins_drawn.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        self.origins_drawn += 1;
        Applicant {
            origin: OriginId(self.process.id.wrapping_add(offset)),
            name: self.config.name.clone(),
            address: self.config.address.clone(),
            is_logged: self.config.logged,
        }
    }
}

/// A name appears in logs, in INFO and as a word of a command.
fn is_valid_name(name: &str) -> bool {
    (1..=MAX_NAME_BYTES).contains(&name.len()) && !name.contains(char::is_control)
}
