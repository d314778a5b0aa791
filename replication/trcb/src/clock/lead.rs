//! Keeps stamps in step with real time after a clock has run ahead.
//!
//! A stamp must exceed all that its member has seen, so one stamp from the future pins every clock
//! there. If members merely counted on from it, the one that wrote most would win every race. So
//! they keep the *lead* over the wall clock instead, and their stamps go on ticking. The lead
//! shrinks at one rate everywhere, which keeps members in step until it is gone.

/// The lead loses one millisecond in this many.
const SHRINK_EVERY_MS: u64 = 16;
/// No reading is believed beyond the year 2109, which leaves stamps room to count on.
const LATEST_MS: u64 = 1 << 42;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Lead {
    /// The wall time at which the lead will be gone.
    ends_ms: u64,
}

impl Lead {
    pub fn ending_at(ends_ms: u64) -> Self {
        Self { ends_ms }
    }

    pub fn ends_ms(self) -> u64 {
        self.ends_ms
    }

    /// How far stamps are ahead of the wall clock.
    #[inline]
    pub fn at(self, wall_ms: u64) -> u64 {
        (self.ends_ms.saturating_sub(wall_ms) / SHRINK_EVERY_MS).min(LATEST_MS)
    }

    /// Catches up with a stamp, or a peer's reading of its stamp clock, made before `wall_ms`.
    #[inline]
    pub fn follow(&mut self, stamp_ms: u64, wall_ms: u64) {
        // Both are rounded down. Without the spare millisecond, two members could push each other
        // on.
        let lead_ms = stamp_ms.saturating_sub(wall_ms + 1);
        if lead_ms > 0 && stamp_ms <= LATEST_MS {
            self.ends_ms = self.ends_ms.max(wall_ms + lead_ms * SHRINK_EVERY_MS);
        }
    }

    pub fn merge(&mut self, other: Lead) {
        self.ends_ms = self.ends_ms.max(other.ends_ms);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lead_ticks_on_and_then_ends() {
        let mut lead = Lead::default();
        lead.follow(5001, 1000);
        let stamp_ms = |wall_ms| wall_ms + lead.at(wall_ms);
        assert_eq!([1000, 2600, 65_000, 70_000].map(stamp_ms), [5000, 6500, 65_000, 70_000]);
    }

    #[test]
    fn members_whose_clocks_round_apart_do_not_push_each_other_on() {
        let (mut one, mut other) = (Lead::default(), Lead::default());
        one.follow(2001, 1000);
        for _ in 0..100 {
            other.follow(1001 + one.at(1001), 1000);
            one.follow(1000 + other.at(1000), 1000);
        }
        assert_eq!(one.at(1000), 1000);
    }
}
