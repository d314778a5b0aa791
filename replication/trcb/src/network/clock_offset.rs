//! Estimates how far a peer's clock is ahead, from the reports that cross the link.

use crate::format::frame::Echo;

/// A longer round trip means that one end was busy, and says little about either clock.
const PROMPT_MS: u64 = 500;

#[derive(Debug, Default)]
pub struct ClockOffset {
    estimate_ms: Option<i64>,
    /// The peer's time in its last report, and what that report answered.
    unread: Option<(u64, Echo)>,
}

impl ClockOffset {
    pub fn estimate_ms(&self) -> Option<i64> {
        self.estimate_ms
    }

    pub fn note(&mut self, there_ms: u64, echo: Echo) {
        self.unread = Some((there_ms, echo));
    }

    /// The new estimate, if a report has come. `here_ms` must have been read after it arrived.
    pub fn update(&mut self, here_ms: u64) -> Option<i64> {
        let (there_ms, echo) = self.unread.take()?;
        // The peer read its clock between these two times on ours.
        let earliest_ms = echo.wall_ms.saturating_add(echo.held_ms).min(here_ms);
        let offset_from = |ours_ms: u64| there_ms.wrapping_sub(ours_ms).cast_signed();
        let round_trip_ms = here_ms - earliest_ms;
        self.estimate_ms = Some(if round_trip_ms <= PROMPT_MS {
            offset_from(earliest_ms + round_trip_ms / 2)
        } else {
            self.estimate_ms.unwrap_or(0).max(offset_from(here_ms)).min(offset_from(earliest_ms))
        });
        self.estimate_ms
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn estimate(sent_ms: u64, there_ms: u64, here_ms: u64) -> Option<i64> {
        let mut offset = ClockOffset::default();
        offset.note(there_ms, Echo { serial: 1, wall_ms: sent_ms, held_ms: 0 });
        offset.update(here_ms)
    }

    #[test]
    fn a_prompt_answer_is_taken_to_be_from_halfway() {
        assert_eq!(estimate(1000, 8050, 1100), Some(7000));
    }

    #[test]
    fn a_slow_answer_shows_only_the_offset_that_it_proves() {
        assert_eq!(estimate(1000, 1010, 21_000), Some(0));
        assert_eq!(estimate(1000, 20_990, 21_000), Some(0));
        assert_eq!(estimate(1000, 81_000, 21_000), Some(60_000));
    }
}
