//! Sending one peer the messages that it has asked for.
//!
//! A *feed* sends one origin's messages in order, from where the peer's report says. It stays a
//! bounded number of bytes ahead of what the peer has applied, and stalls while a message has to be
//! read back from the log. Nothing is sent twice until the peer starts a new round.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;

use crate::delivery::{Archive, weight};
use crate::format::frame::Report;
use crate::tag::{Dot, OriginId, Vector};

/// How far sending may run ahead of what the peer has applied, per origin.
const FLIGHT_BYTES: usize = 8 << 20;

#[derive(Debug, Default)]
pub struct Feeds {
    /// The peer's round that these feeds serve.
    round: u64,
    by_origin: BTreeMap<OriginId, Feed>,
}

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

impl Feeds {
    /// Keeps a feed for each origin that the peer's report asks for.
    pub fn subscribe(&mut self, report: &Report) {
        let mut former = std::mem::take(&mut self.by_origin);
        if std::mem::replace(&mut self.round, report.round) != report.round {
            former.clear();
        }
        for want in &report.wants {
            let kept = former.remove(&want.origin).filter(|feed| feed.sent_seq >= want.seq);
            let mut feed = kept.unwrap_or(Feed { sent_seq: want.seq, ..Feed::default() });
            let applied_seq = report.own.applied.get(want.origin);
            while let Some((_, bytes)) = feed.flight.pop_front_if(|(seq, _)| *seq <= applied_seq) {
                feed.flight_bytes -= bytes;
            }
            self.by_origin.insert(want.origin, feed);
        }
    }

    /// Says in an own report how far each feed has got.
    pub fn describe(&self, report: &mut Report) {
        report.serving_round = self.round;
        for (&origin, feed) in &self.by_origin {
            let sent = Dot { origin, seq: feed.sent_seq };
            report.sent.push(sent);
            report.lacks.extend((feed.stall == Some(Stall::Lacking)).then(|| sent.next()));
        }
    }

    pub fn has_messages(&self, delivered: &Vector) -> bool {
        self.by_origin.iter().any(|(&origin, feed)| feed.can_send(delivered.get(origin)))
    }

    /// Appends the messages that are due, and returns the dots of those that have left memory.
    pub fn send(
        &mut self,
        delivered: &Vector,
        archive: &Archive,
        budget_bytes: usize,
        out: &mut Vec<Bytes>,
    ) -> Vec<Dot> {
        let feeds = self.by_origin.iter();
        let due = feeds.filter(|&(&origin, feed)| feed.can_send(delivered.get(origin)));
        let share_bytes = (budget_bytes / due.count().max(1)).clamp(1, FLIGHT_BYTES);
        let mut missing = Vec::new();
        for (&origin, feed) in &mut self.by_origin {
            let (last_seq, mut burst_bytes) = (delivered.get(origin), 0);
            while burst_bytes < share_bytes && feed.can_send(last_seq) {
                let next = Dot { origin, seq: feed.sent_seq + 1 };
                let Some(message) = feed.fetched.pop_front().or_else(|| archive.get(next).cloned())
                else {
                    feed.stall = Some(Stall::Fetching);
                    missing.push(next);
                    break;
                };
                burst_bytes += weight(&message);
                feed.sent_seq = next.seq;
                out.push(message);
            }
            if burst_bytes > 0 {
                feed.flight.push_back((feed.sent_seq, burst_bytes));
                feed.flight_bytes += burst_bytes;
            }
        }
        missing
    }

    /// Takes the log's answer to a fetch. Returns whether a feed was waiting for it.
    pub fn refill(&mut self, from: Dot, messages: &[Bytes]) -> bool {
        let Some(feed) = self.by_origin.get_mut(&from.origin) else { return false };
        let is_awaited =
            feed.stall == Some(Stall::Fetching) && feed.sent_seq == from.previous().seq;
        if is_awaited {
            feed.fetched.extend(messages.iter().cloned());
            feed.stall = messages.is_empty().then_some(Stall::Lacking);
        }
        is_awaited
    }
}

impl Feed {
    fn can_send(&self, last_seq: u64) -> bool {
        self.sent_seq < last_seq && self.stall.is_none() && self.flight_bytes < FLIGHT_BYTES
    }
}
