//! One end of a link between two members: what to send, and what has been acknowledged.
//!
//! The receiver decides which origins come over which link, so a message crosses one link to reach
//! it, and a relay is only a peer that is asked for another's messages.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;

use crate::archive::{Archive, weight};
use crate::clock_offset::ClockOffset;
use crate::frame::{Echo, Report};
use crate::{Dot, OriginId, Vector};

/// How far sending may run ahead of what the peer has applied, per origin.
const FLIGHT_BYTES: usize = 8 << 20;
/// A peer reports at least once per this much that it delivers.
const ACKNOWLEDGE_BYTES: u64 = 1 << 20;
pub const HEARTBEAT_MS: u64 = 500;
/// Progress is reported this often unless someone waits for it.
const REPORT_MS: u64 = 40;
const URGENT_MS: u64 = 1000;

/// Counts what a report could tell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct News {
    pub changes: u64,
    pub delivered_bytes: u64,
}

#[derive(Debug, Default)]
pub struct Peer {
    pub name: String,
    pub origin: OriginId,
    /// From its latest report. It has admitted this end once there is one.
    pub heard: Option<Heard>,
    pub applied: Vector,
    pub unlinked: Vec<OriginId>,
    /// Per origin, the latest message that it was asked for and did not hold. It holds no earlier.
    pub lacks: Vector,
    /// The serial of our latest report that it has answered.
    pub answered: u64,
    pub clock_offset_ms: Option<i64>,
    pub clock_samples: ClockOffset,

    /// The origins that we take from this link.
    pub wants: Vec<OriginId>,
    pub round: u64,
    /// The serial of the latest progress that we relayed, per origin.
    pub relayed: BTreeMap<OriginId, u64>,
    pub owes_report: bool,
    /// The next report is urgent.
    pub is_pressing: bool,
    pressed_at: Option<u64>,
    urgent_until: u64,
    reported: (u64, News),

    serving_round: u64,
    feeds: BTreeMap<OriginId, Feed>,
}

#[derive(Clone, Copy, Debug)]
pub struct Heard {
    pub serial: u64,
    pub wall_ms: u64,
    pub at: u64,
}

/// The sending of one origin's messages.
#[derive(Debug, Default)]
struct Feed {
    sent_seq: u64,
    /// The messages after `sent_seq`, read back from the log.
    fetched: VecDeque<Bytes>,
    stall: Option<Stall>,
    /// The last number and the weight of each burst that is not yet applied.
    flight: VecDeque<(u64, usize)>,
    flight_bytes: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stall {
    Fetching,
    Lacking,
}

impl Peer {
    pub fn new(name: String, origin: OriginId) -> Self {
        Self { name, origin, owes_report: true, ..Self::default() }
    }

    pub fn is_connected(&self) -> bool {
        self.heard.is_some()
    }

    /// Takes in a report. Returns false if a later one came first.
    pub fn hear(&mut self, report: &Report, now: u64) -> bool {
        let own = &report.own;
        if self.heard.is_some_and(|heard| heard.serial >= own.serial) {
            return false;
        }
        self.owes_report |= self.heard.is_none() || report.urgent;
        self.heard = Some(Heard { serial: own.serial, wall_ms: own.wall_ms, at: now });
        self.applied = own.applied.clone();
        self.unlinked.clone_from(&own.unlinked);
        self.relayed.retain(|origin, _| own.unlinked.contains(origin));
        report.lacks.iter().for_each(|&dot| self.lacks.include(dot));
        if report.urgent {
            self.urgent_until = now + URGENT_MS;
        }
        if let Some(echo) = report.echo {
            self.answered = echo.serial;
            self.clock_samples.note(own.wall_ms, echo);
        }
        self.subscribe(report);
        true
    }

    /// Has the peer send everything again from what is here.
    pub fn start_over(&mut self) {
        self.round += 1;
        self.owes_report = true;
    }

    /// Asks for prompt reports, unless that still holds.
    pub fn press(&mut self, now: u64) {
        if self.pressed_at.is_none_or(|at| now >= at + URGENT_MS / 2) {
            self.is_pressing = true;
            self.pressed_at = Some(now);
        }
    }

    pub fn is_report_due(&self, now: u64, news: News) -> bool {
        let (at, reported) = self.reported;
        let cannot_wait = now < self.urgent_until
            || now >= at + REPORT_MS
            || news.delivered_bytes >= reported.delivered_bytes + ACKNOWLEDGE_BYTES;
        self.owes_report
            || self.is_pressing
            || now >= at + HEARTBEAT_MS
            || (news != reported && cannot_wait)
    }

    /// Fills in what concerns this link.
    pub fn complete(&mut self, report: &mut Report, now: u64, news: News) {
        for (&origin, feed) in &self.feeds {
            let sent = Dot { origin, seq: feed.sent_seq };
            report.sent.push(sent);
            report.lacks.extend((feed.stall == Some(Stall::Lacking)).then(|| sent.next()));
        }
        (report.round, report.serving_round) = (self.round, self.serving_round);
        report.urgent = std::mem::take(&mut self.is_pressing);
        report.echo = self.heard.map(|Heard { serial, wall_ms, at }| Echo {
            serial,
            wall_ms,
            held_ms: now - at,
        });
        self.owes_report = false;
        self.reported = (now, news);
    }

    pub fn has_messages(&self, delivered: &Vector) -> bool {
        self.feeds.iter().any(|(&origin, feed)| feed.can_send(delivered.get(origin)))
    }

    /// Appends the messages that are due. Calls `fetch` for those that have left memory.
    pub fn send_messages(
        &mut self,
        delivered: &Vector,
        archive: &Archive,
        budget_bytes: usize,
        out: &mut Vec<Bytes>,
        mut fetch: impl FnMut(Dot),
    ) {
        let due = self.feeds.iter().filter(|&(&origin, feed)| feed.can_send(delivered.get(origin)));
        let share = (budget_bytes / due.count().max(1)).clamp(1, FLIGHT_BYTES);
        for (&origin, feed) in &mut self.feeds {
            let (last_seq, mut burst) = (delivered.get(origin), 0);
            while burst < share && feed.can_send(last_seq) {
                let next = Dot { origin, seq: feed.sent_seq + 1 };
                let Some(message) = feed.fetched.pop_front().or_else(|| archive.get(next).cloned())
                else {
                    feed.stall = Some(Stall::Fetching);
                    fetch(next);
                    break;
                };
                burst += weight(&message);
                feed.sent_seq = next.seq;
                out.push(message);
            }
            if burst > 0 {
                feed.flight.push_back((feed.sent_seq, burst));
                feed.flight_bytes += burst;
            }
        }
    }

    /// Takes the log's answer to a fetch, if it is waited for here.
    pub fn refill(&mut self, from: Dot, messages: &[Bytes]) {
        let Some(feed) = self.feeds.get_mut(&from.origin) else { return };
        if feed.stall == Some(Stall::Fetching) && feed.sent_seq == from.previous().seq {
            feed.fetched.extend(messages.iter().cloned());
            feed.stall = messages.is_empty().then_some(Stall::Lacking);
            self.owes_report |= messages.is_empty();
        }
    }

    fn subscribe(&mut self, report: &Report) {
        let mut former = std::mem::take(&mut self.feeds);
        if std::mem::replace(&mut self.serving_round, report.round) != report.round {
            former.clear();
        }
        for want in &report.wants {
            let kept = former.remove(&want.origin).filter(|feed| feed.sent_seq >= want.seq);
            let mut feed = kept.unwrap_or(Feed { sent_seq: want.seq, ..Feed::default() });
            let applied_seq = self.applied.get(want.origin);
            while let Some((_, bytes)) = feed.flight.pop_front_if(|(seq, _)| *seq <= applied_seq) {
                feed.flight_bytes -= bytes;
            }
            self.feeds.insert(want.origin, feed);
        }
    }
}

impl Feed {
    fn can_send(&self, last_seq: u64) -> bool {
        self.sent_seq < last_seq && self.stall.is_none() && self.flight_bytes < FLIGHT_BYTES
    }
}
