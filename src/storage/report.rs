//! Adds the lines of INFO persistence, under Redis's names. A snapshot counts as both a save and a
//! rewrite.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use causeway_engine::Info;

use super::Storage;

/// Exporters expect these fields. They count what never happens here: nothing forks, no rewrite
/// waits for a save, and expired keys are loaded like any others.
const WITHOUT_COUNTERPART: &[&str] = &[
    "async_loading",
    "current_cow_peak",
    "current_cow_size",
    "current_cow_size_age",
    "current_fork_perc",
    "current_save_keys_processed",
    "current_save_keys_total",
    "rdb_last_cow_size",
    "rdb_last_load_keys_expired",
    "aof_rewrite_scheduled",
    "aof_last_cow_size",
    "module_fork_in_progress",
    "module_fork_last_cow_size",
];
/// Likewise, no write is put off for a sync, and no sync is queued.
const WITHOUT_COUNTERPART_IN_LOG: &[&str] =
    &["aof_pending_rewrite", "aof_pending_bio_fsync", "aof_delayed_fsync"];

impl Storage {
    pub fn describe(&self, info: &mut Info) {
        if let Some(progress) = *self.loading.lock() {
            let elapsed_ms = progress.started.elapsed().as_millis() as u64;
            info.field("loading_start_time", self.clock.now_ms().saturating_sub(elapsed_ms) / 1000);
            info.field("loading_total_bytes", progress.total_bytes);
            info.field("loading_loaded_bytes", progress.loaded_bytes);
            info.field("loading_loaded_perc", format_args!("{:.2}", progress.percent()));
            info.field("loading_eta_seconds", progress.remaining().as_secs());
        }

        let journal = self.journal.get();
        info.field("aof_enabled", u8::from(self.settings.get().appendonly));
        info.field("aof_last_write_status", verdict(journal.is_some_and(|it| it.is_refusing())));
        if let Some(journal) = journal {
            info.field("aof_current_size", journal.log.size());
            info.field("aof_buffer_length", journal.log.unwritten_bytes());
            WITHOUT_COUNTERPART_IN_LOG.iter().for_each(|name| info.field(name, 0));
        }
        let reach = journal.map(|it| it.retention.reach()).unwrap_or_default();
        let start_ms = reach.start.map(|start| start.unix_ms() + 1);
        let reach_ms = start_ms.map_or(0, |start_ms| self.clock.now_ms().saturating_sub(start_ms));
        info.field("history_start_time", start_ms.unwrap_or(0).div_ceil(1000));
        info.field("history_reach_sec", reach_ms / 1000);
        info.field("history_size", reach.bytes);
        info.field("history_shortenings", reach.shortenings);

        let saves = self.saves.status.lock();
        let is_saving = u8::from(saves.running_since.is_some() || !saves.waiting.is_empty());
        let running = seconds(saves.running_since.map(|since| since.elapsed()));
        info.field("rdb_bgsave_in_progress", is_saving);
        info.field("rdb_current_bgsave_time_sec", running);
        info.field("rdb_last_bgsave_status", verdict(saves.failures > 0));
        info.field("rdb_last_bgsave_time_sec", seconds(saves.last_duration));
        info.field("rdb_saves", saves.count);
        info.field("rdb_last_save_time", saves.last_save_ms / 1000);
        info.field("rdb_last_load_keys_loaded", self.loaded_keys.load(Relaxed));
        info.field("aof_rewrites", journal.map_or(0, |_| saves.count));
        info.field("aof_rewrites_consecutive_failures", journal.map_or(0, |_| saves.failures));
        info.field("aof_rewrite_in_progress", is_saving);
        info.field("aof_current_rewrite_time_sec", running);
        info.field("aof_last_bgrewrite_status", verdict(saves.failures > 0));
        info.field("aof_last_rewrite_time_sec", seconds(saves.last_duration));
        info.field("aof_base_size", saves.saved.map_or(0, |saved| saved.content_bytes));
        WITHOUT_COUNTERPART.iter().for_each(|name| info.field(name, 0));
    }
}

fn verdict(has_failed: bool) -> &'static str {
    if has_failed { "err" } else { "ok" }
}

fn seconds(duration: Option<Duration>) -> i64 {
    duration.map_or(-1, |duration| duration.as_secs() as i64)
}
