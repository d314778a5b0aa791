//! Logs warnings about faults that recur at every dial, each once a minute at most.

use std::time::{Duration, Instant};

use dashmap::DashMap;
use tracing::warn;

const QUIET: Duration = Duration::from_secs(60);
/// Members that start together fail to reach each other for a moment, which deserves no warning.
const GRACE: Duration = Duration::from_secs(1);
/// Beyond this many different complaints in a minute, new ones are dropped.
const MAX_COMPLAINTS: usize = 256;

/// Maps the text of each warning to the time at which it may next be logged.
#[derive(Default)]
pub struct Complaints(DashMap<String, Instant>);

impl Complaints {
    pub fn warn(&self, text: String) {
        self.warn_after(Duration::ZERO, text);
    }

    /// Warns only if the fault was also there a moment ago.
    pub fn warn_if_repeated(&self, text: String) {
        self.warn_after(GRACE, text);
    }

    fn warn_after(&self, grace: Duration, text: String) {
        if self.is_due(&text, grace, Instant::now()) {
            warn!("{text}");
        }
    }

    fn is_due(&self, text: &str, grace: Duration, now: Instant) -> bool {
        let all = &self.0;
        all.retain(|_, due| now < *due + QUIET / 2);
        if all.len() >= MAX_COMPLAINTS && !all.contains_key(text) {
            return false;
        }
        let mut due = all.entry(text.to_owned()).or_insert(now + grace);
        let is_due = *due <= now;
        if is_due {
            *due = now + QUIET;
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lasting_fault_is_logged_after_the_grace_and_then_once_a_minute() {
        let (complaints, start) = (Complaints::default(), Instant::now());
        let is_due =
            |second: &u64| complaints.is_due("down", GRACE, start + Duration::from_secs(*second));
        assert_eq!((0..150).filter(is_due).collect::<Vec<_>>(), [1, 61, 121]);
    }
}
