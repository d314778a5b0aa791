//! One end of a link between two members: the reports that cross it, in both directions.
//!
//! The receiver decides which origins come over which link, so a message crosses one link to reach
//! it, and a relay is only a peer that is asked for another's messages. A report names the last
//! message sent. A receiver that lacks it starts a new *round*, and the sender starts over.
//!
//! Each report stands alone, and only one with a higher serial than the last is taken in.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::clock_offset::ClockOffset;
use super::feeds::Feeds;
use super::links::HEARTBEAT_MS;
use crate::delivery::State;
use crate::format::frame::{Echo, Progress, Report};
use crate::tag::{Dot, OriginId, Vector};

/// A peer reports at least once per this much that it delivers.
const ACKNOWLEDGE_BYTES: u64 = 1 << 20;
/// A change is reported this often unless someone waits for it.
const REPORT_MS: u64 = 40;
/// In a larger group, mere progress is reported once in this time for each peer. So a member sends
/// about as many reports a second whatever the size of its group.
const PROGRESS_MS_PER_PEER: u64 = 10;
/// For this long after an urgent report, every change is reported at once.
const URGENT_MS: u64 = 1000;
/// A report that names more origins than this is not honest.
const MAX_ORIGINS: usize = 1 << 14;

/// Counts what has happened here that a report could tell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Changes {
    /// Messages were delivered or synced.
    pub progress: u64,
    /// The links, the roster or what is relayed changed. A failover may be waiting for that.
    pub news: u64,
    pub delivered_bytes: u64,
}

/// What a peer's report turned out to be.
pub enum Heard {
    Dishonest,
    /// A later report came first.
    Outdated,
    First,
    Later,
}

#[derive(Debug, Default)]
pub struct Peer {
    name: String,
    origin: OriginId,

    /// The peer has admitted this end once it has sent a report.
    last_report: Option<LastReport>,
    applied: Vector,
    /// The members that the peer has no link to.
    unlinked: Vec<OriginId>,
    /// Per origin, the latest message that the peer was asked for and did not hold. It holds no
    /// earlier one either.
    lacks: Vector,
    /// The serial of the latest own report that the peer has answered.
    answered_serial: u64,
    clock_offset: ClockOffset,

    /// The origins that this end takes from the link.
    wants: Vec<OriginId>,
    round: u64,
    /// The serial of the latest progress that this end has relayed, per origin.
    relayed_serials: BTreeMap<OriginId, u64>,
    owes_report: bool,
    is_next_report_urgent: bool,
    /// When this end last asked for prompt reports.
    hurried_at_ms: Option<u64>,
    /// Until when the peer wants prompt reports.
    urgent_until_ms: u64,
    /// When the last own report was made, and the changes that it told.
    reported: (u64, Changes),
    /// When the present own profile was last sent.
    profile_sent_at_ms: Option<u64>,

    feeds: Feeds,
}

#[derive(Clone, Copy, Debug)]
struct LastReport {
    serial: u64,
    wall_ms: u64,
    received_at_ms: u64,
}

impl Peer {
    pub fn new(name: String, origin: OriginId) -> Self {
        Self { name, origin, owes_report: true, ..Self::default() }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn origin(&self) -> OriginId {
        self.origin
    }

    pub fn is_connected(&self) -> bool {
        self.last_report.is_some()
    }

    pub fn applied(&self) -> &Vector {
        &self.applied
    }

    pub fn lacks(&self, dot: Dot) -> bool {
        self.lacks.contains(dot)
    }

    pub fn is_unlinked_from(&self, origin: OriginId) -> bool {
        self.unlinked.contains(&origin)
    }

    pub fn is_source_of(&self, origin: OriginId) -> bool {
        self.wants.contains(&origin)
    }

    pub fn has_answered_after(&self, serial: u64) -> bool {
        self.answered_serial > serial
    }

    pub fn clock_offset_ms(&self) -> Option<i64> {
        self.clock_offset.estimate_ms()
    }

    /// Returns a new estimate of the peer's clock offset, if a report has come since the last.
    pub fn update_clock_offset(&mut self, wall_ms: u64) -> Option<i64> {
        self.clock_offset.update(wall_ms)
    }

    pub fn hear(&mut self, report: &Report, state: &State, now_ms: u64) -> Heard {
        let own = &report.own;
        let sizes = [own.applied.len(), report.wants.len(), own.unlinked.len(), report.lacks.len()];
        if own.origin != self.origin || sizes.iter().sum::<usize>() + self.lacks.len() > MAX_ORIGINS
        {
            return Heard::Dishonest;
        }
        if self.last_report.is_some_and(|last| last.serial >= own.serial) {
            return Heard::Outdated;
        }
        let latest =
            LastReport { serial: own.serial, wall_ms: own.wall_ms, received_at_ms: now_ms };
        let is_first = self.last_report.replace(latest).is_none();
        self.owes_report |= is_first || report.urgent;
        self.applied = own.applied.clone();
        self.unlinked.clone_from(&own.unlinked);
        self.relayed_serials.retain(|origin, _| own.unlinked.contains(origin));
        report.lacks.iter().for_each(|&dot| self.lacks.include(dot));
        if report.urgent {
            self.urgent_until_ms = now_ms + URGENT_MS;
        }
        if let Some(echo) = report.echo {
            self.answered_serial = echo.serial;
            self.clock_offset.note(own.wall_ms, echo);
        }
        self.feeds.subscribe(report);
        let is_lost = |sent: &Dot| {
            self.is_source_of(sent.origin) && *sent > state.graph().received(sent.origin)
        };
        if report.serving_round == self.round && report.sent.iter().any(is_lost) {
            self.request_resending();
        }
        if is_first { Heard::First } else { Heard::Later }
    }

    /// Chooses the origins that this end takes from the link.
    pub fn set_wants(&mut self, wants: Vec<OriginId>) {
        self.owes_report |= wants != self.wants;
        self.wants = wants;
    }

    /// Has the peer send everything again from what is here.
    pub fn request_resending(&mut self) {
        self.round += 1;
        self.owes_report = true;
    }

    /// Has the peer answer the next report at once.
    pub fn ask_for_answer(&mut self) {
        self.is_next_report_urgent = true;
    }

    pub fn note_new_profile(&mut self) {
        (self.profile_sent_at_ms, self.owes_report) = (None, true);
    }

    /// Says whether this report carries the own profile, which is repeated in case it was lost.
    pub fn take_profile_turn(&mut self, now_ms: u64) -> bool {
        let is_due = self.profile_sent_at_ms.is_none_or(|at_ms| now_ms >= at_ms + HEARTBEAT_MS);
        if is_due {
            self.profile_sent_at_ms = Some(now_ms);
        }
        is_due
    }

    /// Asks for prompt reports, unless an earlier request still holds.
    pub fn hurry(&mut self, now_ms: u64) {
        if self.hurried_at_ms.is_none_or(|at_ms| now_ms >= at_ms + URGENT_MS / 2) {
            self.ask_for_answer();
            self.hurried_at_ms = Some(now_ms);
        }
    }

    pub fn is_report_due(&self, changes: Changes, peers: usize, now_ms: u64) -> bool {
        let (at_ms, reported) = self.reported;
        let is_news = changes.news != reported.news;
        let pause_ms = if is_news { 0 } else { PROGRESS_MS_PER_PEER * peers as u64 };
        let cannot_wait = now_ms < self.urgent_until_ms
            || now_ms >= at_ms + pause_ms.max(REPORT_MS)
            || changes.delivered_bytes >= reported.delivered_bytes + ACKNOWLEDGE_BYTES;
        self.owes_report
            || self.is_next_report_urgent
            || now_ms >= at_ms + HEARTBEAT_MS
            || (changes != reported && cannot_wait)
    }

    /// Returns the progress of the members that the peer has no link to, as far as it is new to it.
    pub fn choose_relayed<'a>(
        &mut self,
        progress_of: impl Fn(OriginId) -> Option<&'a Progress>,
    ) -> Vec<Progress> {
        let is_new = |its: &&Progress| {
            self.relayed_serials.insert(its.origin, its.serial) != Some(its.serial)
        };
        self.unlinked.iter().copied().filter_map(progress_of).filter(is_new).cloned().collect()
    }

    /// Fills in what concerns this link, and counts the report as sent.
    pub fn complete(&mut self, report: &mut Report, state: &State, changes: Changes, now_ms: u64) {
        self.feeds.describe(report);
        report.wants = self.wants.iter().map(|&origin| state.graph().received(origin)).collect();
        report.round = self.round;
        report.urgent = std::mem::take(&mut self.is_next_report_urgent);
        report.echo = self.last_report.map(|LastReport { serial, wall_ms, received_at_ms }| Echo {
            serial,
            wall_ms,
            held_ms: now_ms - received_at_ms,
        });
        self.owes_report = false;
        self.reported = (now_ms, changes);
    }

    pub fn has_messages(&self, delivered: &Vector) -> bool {
        self.feeds.has_messages(delivered)
    }

    /// Appends the messages that are due, and returns the dots of those that have left memory.
    pub fn send_messages(
        &mut self,
        state: &State,
        budget_bytes: usize,
        out: &mut Vec<Bytes>,
    ) -> Vec<Dot> {
        self.feeds.send(state.delivered(), state.archive(), budget_bytes, out)
    }

    /// Takes the log's answer to a fetch. If that is empty, the peer must learn to ask another.
    pub fn refill(&mut self, from: Dot, messages: &[Bytes]) {
        let was_awaited = self.feeds.refill(from, messages);
        self.owes_report |= was_awaited && messages.is_empty();
    }
}
