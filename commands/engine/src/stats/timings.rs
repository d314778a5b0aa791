//! Records the commands and events that took long.

use std::collections::BTreeMap;

use causeway_data::table::Flags;
use causeway_settings::Settings;
use parking_lot::{Mutex, MutexGuard};

use super::slow_log::SlowLog;
use super::spikes::Series;
use crate::client::Client;
use crate::rows::Row;

/// The slow log and the latency spikes. They have locks because read-only batches add to them too.
#[derive(Default)]
pub(crate) struct Timings {
    slow_log: Mutex<SlowLog>,
    spikes: Mutex<BTreeMap<&'static str, Series>>,
}

impl Timings {
    /// Records a command that ended at `now_us`, if the settings count it as slow.
    #[inline]
    pub fn note_command(
        &self,
        client: &Client,
        row: &Row,
        words: &[&[u8]],
        now_us: u64,
        elapsed_us: u64,
        settings: &Settings,
    ) {
        let is_slow = u64::try_from(settings.slowlog_log_slower_than_us)
            .is_ok_and(|threshold_us| elapsed_us >= threshold_us);
        if is_slow && row.name != "exec" {
            std::hint::cold_path();
            self.slow_log().add(client, row, words, now_us, elapsed_us, settings.slowlog_max_len);
        }
        if elapsed_us >= 1000 {
            let event = if row.has(Flags::FAST) { "fast-command" } else { "command" };
            self.note_event(event, now_us / 1000, elapsed_us / 1000, settings);
        }
    }

    /// Records an event as a spike if it took `latency-monitor-threshold` or longer.
    pub fn note_event(
        &self,
        event: &'static str,
        now_ms: u64,
        elapsed_ms: u64,
        settings: &Settings,
    ) {
        if (1..=elapsed_ms).contains(&settings.latency_monitor_threshold_ms) {
            self.spikes().entry(event).or_default().add(now_ms, elapsed_ms);
        }
    }

    pub fn slow_log(&self) -> MutexGuard<'_, SlowLog> {
        self.slow_log.lock()
    }

    /// Returns the spikes of each event that has had one.
    pub fn spikes(&self) -> MutexGuard<'_, BTreeMap<&'static str, Series>> {
        self.spikes.lock()
    }
}
