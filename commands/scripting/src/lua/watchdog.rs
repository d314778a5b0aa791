//! Stops code that runs too long.

use crate::script_watch::ScriptWatch;
use crate::surroundings::Surroundings;

/// A library's loading is limited by count, not by time, so that all members agree on it.
const LOADING_CHECKS: u32 = 50_000;

pub enum Watchdog<'a> {
    Loading { checks_left: u32 },
    Running { surroundings: &'a dyn Surroundings, watch: &'a ScriptWatch, busy_after_ms: u64 },
}

impl Watchdog<'_> {
    pub fn loading() -> Self {
        Self::Loading { checks_left: LOADING_CHECKS }
    }

    /// Once this objects it does so for the rest of the run, so catching the error does not help.
    pub fn objection(&mut self) -> Option<&'static str> {
        match self {
            Self::Loading { checks_left } => {
                *checks_left = checks_left.saturating_sub(1);
                (*checks_left == 0).then_some("FUNCTION LOAD timeout")
            }
            Self::Running { surroundings, watch, busy_after_ms } => {
                let killed = watch.check(surroundings.now_us() / 1000, *busy_after_ms);
                killed.then_some("Script killed by user with SCRIPT KILL...")
            }
        }
    }
}
