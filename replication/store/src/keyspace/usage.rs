//! How lately and how often keys are used, for eviction and OBJECT. None of this is replicated.
//!
//! Each entry's mark holds the second of its last use and a logarithmic count of uses. Readers
//! update it under the shared lock, so all is in relaxed atomics and a racing update may be lost.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use super::Entry;

/// Seconds wrap after 48 days.
const SECONDS: u32 = (1 << 22) - 1;
/// A new key starts above zero, or it would be the first to go.
const FIRST_FREQUENCY: u8 = 5;

/// Redis's `lfu-log-factor` and `lfu-decay-time`.
#[derive(Clone, Copy, Debug)]
pub struct Counting {
    pub log_factor: u32,
    pub decay_minutes: u32,
}

/// One database's clock, which starts at zero when it is first told the time.
#[derive(Default)]
pub struct Usage {
    started_ms: AtomicU64,
    second: AtomicU32,
    is_counting: AtomicBool,
    log_factor: AtomicU32,
    decay_minutes: AtomicU32,
    random_state: AtomicU64,
}

impl Usage {
    /// Uses are counted only while `counting` is given.
    pub fn tick(&self, now_ms: u64, counting: Option<Counting>) {
        if self.started_ms.load(Relaxed) == 0 {
            self.started_ms.store(now_ms, Relaxed);
        }
        let second = now_ms.saturating_sub(self.started_ms.load(Relaxed)) / 1000;
        self.second.fetch_max(second as u32, Relaxed);
        self.is_counting.store(counting.is_some(), Relaxed);
        if let Some(counting) = counting {
            self.log_factor.store(counting.log_factor, Relaxed);
            self.decay_minutes.store(counting.decay_minutes, Relaxed);
        }
    }

    #[inline]
    pub fn touch(&self, entry: &Entry) {
        let counting = self.is_counting.load(Relaxed);
        let frequency = if counting { self.count_use(entry) } else { entry.0.mark() as u8 };
        self.record(entry, 0, frequency);
    }

    pub fn idle_seconds(&self, entry: &Entry) -> u32 {
        self.second.load(Relaxed).wrapping_sub(entry.0.mark() >> 8) & SECONDS
    }

    /// Returns the count of uses, less one for each decay period that has ended since the last.
    pub fn frequency(&self, entry: &Entry) -> u8 {
        let period = u64::from(self.decay_minutes.load(Relaxed)) * 60;
        let now = u64::from(self.second.load(Relaxed)) + u64::from(SECONDS);
        let used = now - u64::from(self.idle_seconds(entry));
        let periods = now.checked_div(period).map_or(0, |latest| latest - used / period);
        (entry.0.mark() as u8).saturating_sub(periods.try_into().unwrap_or(u8::MAX))
    }

    pub fn set_idle_seconds(&self, entry: &Entry, idle_seconds: u64) {
        self.record(entry, idle_seconds.min(SECONDS as u64 / 2) as u32, entry.0.mark() as u8);
    }

    pub fn set_frequency(&self, entry: &Entry, frequency: u8) {
        self.record(entry, 0, frequency);
    }

    #[inline]
    pub(super) fn record_new(&self, entry: &Entry) {
        self.record(entry, 0, FIRST_FREQUENCY);
    }

    /// The higher the count, the less likely a use is to raise it.
    fn count_use(&self, entry: &Entry) -> u8 {
        let frequency = self.frequency(entry);
        let above_first = u64::from(frequency.saturating_sub(FIRST_FREQUENCY));
        let mut random = fastrand::Rng::with_seed(self.random_state.load(Relaxed));
        let raise = random.u64(..=above_first * u64::from(self.log_factor.load(Relaxed))) == 0;
        self.random_state.store(random.get_seed(), Relaxed);
        frequency.saturating_add(raise.into())
    }

    #[inline]
    fn record(&self, entry: &Entry, idle_seconds: u32, frequency: u8) {
        let second = self.second.load(Relaxed).wrapping_sub(idle_seconds) & SECONDS;
        let mark = second << 8 | u32::from(frequency);
        // Readers on other cores keep their copy of the cache line if nothing is stored.
        if mark != entry.0.mark() {
            entry.0.set_mark(mark);
        }
    }
}
