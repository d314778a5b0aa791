//! The wall clock.

use rustix::time::{ClockId, clock_gettime};

/// Tells the time since the Unix epoch.
#[derive(Clone, Copy)]
pub struct Clock {
    offset_us: i64,
}

impl Clock {
    /// The offset is zero, except in tests of clock skew.
    pub fn with_offset_ms(offset_ms: i64) -> Self {
        Self { offset_us: offset_ms.saturating_mul(1000) }
    }

    #[inline]
    pub fn now_us(self) -> u64 {
        // Every command reads the clock, so this avoids the conversions of `SystemTime`.
        let now = clock_gettime(ClockId::Realtime);
        let now_us = now.tv_sec * 1_000_000 + now.tv_nsec / 1000;
        now_us.saturating_add(self.offset_us).try_into().unwrap_or(0)
    }

    #[inline]
    pub fn now_ms(self) -> u64 {
        self.now_us() / 1000
    }
}
