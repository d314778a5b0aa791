//! The node's time, which is only what its caller tells it.
//!
//! Throughout the crate, `wall_ms` is a reading of the wall clock, which may jump. `now_ms` counts
//! from the start and never jumps, so timers use it.

mod lead;

pub use lead::Lead;

use crate::tag::Time;

/// Timers are looked at this often, and after anything but a message has happened.
const TICK_MS: u64 = 10;
/// A step of the wall clock, or a freeze of this process, must not fire every timeout.
const MAX_STEP_MS: u64 = 1000;

#[derive(Default)]
pub struct Clock {
    wall_ms: u64,
    now_ms: u64,
    next_tick_ms: u64,
    lead: Lead,
}

impl Clock {
    pub fn start(&mut self, wall_ms: u64) {
        self.wall_ms = wall_ms;
    }

    pub fn advance(&mut self, wall_ms: u64) {
        self.now_ms += wall_ms.saturating_sub(self.wall_ms).min(MAX_STEP_MS);
        self.wall_ms = wall_ms;
    }

    pub fn now_ms(&self) -> u64 {
        self.now_ms
    }

    pub fn wall_ms(&self) -> u64 {
        self.wall_ms
    }

    pub fn is_tick_due(&self) -> bool {
        self.now_ms >= self.next_tick_ms
    }

    pub fn begin_tick(&mut self) {
        self.next_tick_ms = self.now_ms + TICK_MS;
    }

    /// Makes a tick due at once, as something has happened that a timer may act on.
    pub fn request_tick(&mut self) {
        self.next_tick_ms = 0;
    }

    pub fn lead(&self) -> Lead {
        self.lead
    }

    pub fn restore_lead(&mut self, stored: Lead) {
        self.lead.merge(stored);
    }

    /// Keeps up with a stamp that was made before the wall clock was last read.
    pub fn follow(&mut self, stamp_ms: u64) {
        self.lead.follow(stamp_ms, self.wall_ms);
    }

    /// Keeps up with the `latest` time seen, and returns `wall_ms` with the lead added.
    #[inline]
    pub fn read_for_stamp(&mut self, wall_ms: u64, latest: Time) -> u64 {
        self.lead.follow(latest.as_ms(), wall_ms);
        wall_ms + self.lead.at(wall_ms)
    }
}
