//! Works out when a delivered message was published, so that later subscribers do not get it.
//!
//! A message has its origin's time, and clocks differ. Each report of a member says what its clock
//! showed, which gives the difference to the clock here. Every error in that makes the message seem
//! more recent than it is, so a subscriber may get a message that is a little too old, and loses
//! none:
//!
//! - A report takes time to come, so its sender's clock seems behind.
//! - A stamp is never behind the clock of its origin.
//! - A clock may be set while messages wait, so the least difference seen since then is used.
//! - A message that no report covers yet is taken to be published this instant.

use std::collections::BTreeMap;

use causeway_trcb::{Dot, OriginId, Tag, Vector};

/// This margin allows for rounding, and for the time between a command's start and its message.
const GRACE_MS: i64 = 250;
/// Two clocks drift apart by less than one part in this many.
const DRIFT: i64 = 1000;

/// A time on a clock of this member that never goes back.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(i64);

impl Moment {
    /// No subscription is later than this.
    pub const FRESH: Moment = Moment(i64::MAX);
}

#[derive(Default)]
pub(crate) struct Lateness {
    wall_ms: i64,
    /// The wall clock has been set back by this much in all.
    set_back_ms: i64,
    origins: BTreeMap<OriginId, OriginClock>,
}

struct OriginClock {
    /// This is the time in the origin's latest report, which covers its messages up to `last`.
    reported_ms: u64,
    last: Dot,
    /// The origin's clock is at least this far ahead of the clock of [`Moment`]s.
    ahead_ms: i64,
}

impl Lateness {
    /// Takes in a reading of the wall clock.
    pub fn now(&mut self, wall_ms: u64) -> Moment {
        let wall_ms = signed(wall_ms);
        self.set_back_ms = self.set_back_ms.saturating_add((self.wall_ms - wall_ms).max(0));
        self.wall_ms = wall_ms;
        Moment(wall_ms.saturating_add(self.set_back_ms))
    }

    /// Takes in the latest report about each origin: its last message, and its clock.
    pub fn note_reports(
        &mut self,
        wall_ms: u64,
        reports: impl Iterator<Item = (Dot, u64)>,
        delivered: &Vector,
    ) {
        let (Moment(now), known) = (self.now(wall_ms), std::mem::take(&mut self.origins));
        for (last, reported_ms) in reports {
            let seen_ms = signed(reported_ms) - now;
            let ahead_ms = match known.get(&last.origin) {
                Some(clock) if clock.reported_ms == reported_ms => clock.ahead_ms,
                Some(clock) if !delivered.contains(last) => clock.ahead_ms.min(seen_ms),
                _ => seen_ms,
            };
            self.origins.insert(last.origin, OriginClock { reported_ms, last, ahead_ms });
        }
    }

    /// Returns the latest moment at which the message can have been sent.
    pub fn sent(&self, tag: &Tag) -> Moment {
        let clock = self.origins.get(&tag.dot.origin).filter(|clock| tag.dot.seq <= clock.last.seq);
        clock.map_or(Moment::FRESH, |clock| {
            self.with_margin(signed(tag.time.as_ms()).saturating_sub(clock.ahead_ms))
        })
    }

    /// Returns the latest moment at which the wall clock here can have shown this time.
    pub fn passed(&self, wall_ms: u64) -> Moment {
        self.with_margin(signed(wall_ms).saturating_add(self.set_back_ms))
    }

    fn with_margin(&self, moment: i64) -> Moment {
        let age_ms = self.wall_ms.saturating_add(self.set_back_ms).saturating_sub(moment).max(0);
        Moment(moment.saturating_add(GRACE_MS + age_ms / DRIFT))
    }
}

fn signed(time_ms: u64) -> i64 {
    time_ms.try_into().unwrap_or(i64::MAX)
}

#[cfg(test)]
mod tests {
    use causeway_trcb::Time;

    use super::*;

    const HOUR_MS: u64 = 3_600_000;
    const START_MS: u64 = 1_700_000_000_000;

    fn dot(seq: u64) -> Dot {
        Dot { origin: OriginId(7), seq }
    }

    fn sent(lateness: &Lateness, seq: u64, time_ms: u64) -> Moment {
        lateness.sent(&Tag {
            dot: dot(seq),
            time: Time::from_ms(time_ms),
            past: &Vector::default(),
        })
    }

    /// Takes in a report of the origin's first `seq` messages, none of which is delivered.
    fn hear(lateness: &mut Lateness, here_ms: u64, seq: u64, there_ms: u64) {
        lateness.note_reports(here_ms, [(dot(seq), there_ms)].into_iter(), &Vector::default());
    }

    #[test]
    fn skew_changes_nothing() {
        for there_ms in [START_MS - HOUR_MS, START_MS, START_MS + HOUR_MS] {
            let mut lateness = Lateness::default();
            let subscribed = lateness.now(START_MS);
            hear(&mut lateness, START_MS + 9000, 2, there_ms + 9000);
            assert!(sent(&lateness, 1, there_ms - 1000) < subscribed);
            assert!(sent(&lateness, 2, there_ms) >= subscribed);
        }
    }

    #[test]
    fn a_clock_that_is_set_during_a_cut_loses_no_message() {
        let steps = [START_MS - HOUR_MS, START_MS + 9000, START_MS + HOUR_MS];
        for (here_ms, there_ms) in steps.into_iter().flat_map(|here| steps.map(|it| (here, it))) {
            let mut lateness = Lateness::default();
            let subscribed = lateness.now(START_MS);
            hear(&mut lateness, START_MS, 0, START_MS);
            hear(&mut lateness, here_ms, 1, there_ms);
            assert!(sent(&lateness, 1, START_MS + 1) >= subscribed);
        }
    }

    #[test]
    fn a_message_that_no_report_covers_is_fresh() {
        let mut lateness = Lateness::default();
        hear(&mut lateness, START_MS, 1, START_MS + HOUR_MS);
        assert!(sent(&lateness, 2, START_MS) == Moment::FRESH);
    }
}
