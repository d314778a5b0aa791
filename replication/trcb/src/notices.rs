//! Lines for the operator's log.

use std::collections::BTreeMap;

/// A recurring warning is not repeated within this time.
const QUIET_MS: u64 = 60_000;
const MAX_NOTICES: usize = 256;

/// A line for the operator's log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notice {
    pub severity: Severity,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Info,
    Warning,
    /// The process must end.
    Fatal,
}

/// The notices that the caller has yet to take.
#[derive(Default)]
pub struct Notices {
    waiting: Vec<Notice>,
    /// When each recurring warning was last given.
    warned_at_ms: BTreeMap<String, u64>,
}

impl Notices {
    pub fn add(&mut self, severity: Severity, text: impl Into<String>) {
        if self.waiting.len() < MAX_NOTICES || severity == Severity::Fatal {
            self.waiting.push(Notice { severity, text: text.into() });
        }
    }

    /// Warns of something that may recur at each dial or tick, unless it was said a moment ago.
    pub fn warn_rarely(&mut self, text: String, now_ms: u64) {
        self.warned_at_ms.retain(|_, &mut at_ms| now_ms < at_ms + QUIET_MS);
        if !self.warned_at_ms.contains_key(&text) && self.warned_at_ms.len() < MAX_NOTICES {
            self.warned_at_ms.insert(text.clone(), now_ms);
            self.add(Severity::Warning, text);
        }
    }

    pub fn take(&mut self) -> Vec<Notice> {
        std::mem::take(&mut self.waiting)
    }
}
