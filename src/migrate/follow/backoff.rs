//! Decides how long the follower waits before it dials again.
//!
//! A full copy makes the source fork and save all its data, so one that did not lead to a lasting
//! link is repeated ever more rarely. Other failures cost the source little, and a long wait would
//! let its backlog run out.

use std::time::Duration;

const FIRST_DELAY: Duration = Duration::from_millis(250);
const LONGEST_DELAY: Duration = Duration::from_secs(4);
const FIRST_DELAY_AFTER_COPY: Duration = Duration::from_secs(1);
const LONGEST_DELAY_AFTER_COPY: Duration = Duration::from_secs(300);
const LASTING_LINK: Duration = Duration::from_secs(60);

/// How far one connection got before it failed.
#[derive(Clone, Copy, Default)]
pub struct Attempt {
    pub has_cost_a_copy: bool,
    /// The source streamed its writes for this long, if it began to.
    pub streamed: Option<Duration>,
}

#[derive(Default)]
pub struct Backoff {
    failed_dials: u32,
    wasted_copies: u32,
}

impl Backoff {
    pub fn delay_after(&mut self, attempt: Attempt) -> Duration {
        if attempt.streamed.is_some() {
            self.failed_dials = 0;
        }
        if attempt.streamed >= Some(LASTING_LINK) {
            self.wasted_copies = 0;
        } else if attempt.has_cost_a_copy {
            return doubled(FIRST_DELAY_AFTER_COPY, &mut self.wasted_copies)
                .min(LONGEST_DELAY_AFTER_COPY);
        }
        doubled(FIRST_DELAY, &mut self.failed_dials).min(LONGEST_DELAY)
    }
}

fn doubled(first: Duration, failures: &mut u32) -> Duration {
    let delay = first.saturating_mul(2u32.saturating_pow(*failures));
    *failures = failures.saturating_add(1);
    delay
}

#[cfg(test)]
mod tests {
    use super::*;

    fn delays_ms(backoff: &mut Backoff, attempt: Attempt, count: usize) -> Vec<u128> {
        (0..count).map(|_| backoff.delay_after(attempt).as_millis()).collect()
    }

    #[test]
    fn copies_become_rare_until_a_link_lasts() {
        let mut backoff = Backoff::default();
        let brief = Attempt { has_cost_a_copy: true, streamed: Some(Duration::from_secs(1)) };
        assert_eq!(delays_ms(&mut backoff, brief, 3), [1000, 2000, 4000]);
        let broken = Attempt { streamed: None, ..brief };
        assert_eq!(delays_ms(&mut backoff, broken, 100).pop(), Some(300_000));

        let lasting = Attempt { streamed: Some(LASTING_LINK), ..brief };
        assert_eq!(delays_ms(&mut backoff, lasting, 2), [250, 250]);
        assert_eq!(delays_ms(&mut backoff, broken, 1), [1000]);
    }

    #[test]
    fn a_source_that_is_away_is_still_dialled_often() {
        let delays = delays_ms(&mut Backoff::default(), Attempt::default(), 6);
        assert_eq!(delays, [250, 500, 1000, 2000, 4000, 4000]);
    }
}
