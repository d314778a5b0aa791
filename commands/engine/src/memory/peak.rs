//! Tracks the highest of the recent values of a quantity.

const PERIOD_MS: u64 = 1000;

/// Remembers each value for at least one period and at most two.
#[derive(Default)]
pub struct RecentPeak {
    current: usize,
    previous: usize,
    started_ms: u64,
}

impl RecentPeak {
    pub fn including(&mut self, value: usize, now_ms: u64) -> usize {
        if now_ms.abs_diff(self.started_ms) >= PERIOD_MS {
            *self = Self { current: 0, previous: self.current, started_ms: now_ms };
        }
        self.current = self.current.max(value);
        self.current.max(self.previous)
    }
}
