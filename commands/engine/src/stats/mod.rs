//! What the engine measures about itself, for INFO, SLOWLOG and LATENCY.

mod counters;
mod redaction;
mod slow_log;
mod spikes;
mod timings;
mod uptime;
mod usage;

pub(crate) use self::counters::Meter;
pub use self::counters::{CommandStats, Stats};
pub(crate) use self::redaction::redact;
pub(crate) use self::timings::Timings;
pub(crate) use self::uptime::Uptime;
pub(crate) use self::usage::Usage;
