//! Adds the lines of INFO persistence, under Redis's names. A snapshot counts as both a save and a
//! rewrite.

use std::time::Duration;

use causeway_engine::Info;

use super::Storage;

impl Storage {
    pub fn describe(&self, info: &mut Info) {
        if let Some(progress) = *self.loading.lock() {
            info.field("loading_total_bytes", progress.total_bytes);
            info.field("loading_loaded_bytes", progress.loaded_bytes);
            info.field("loading_loaded_perc", format_args!("{:.2}", progress.percent()));
            info.field("loading_eta_seconds", progress.remaining().as_secs());
        }

        let journal = self.journal.get();
        info.field("aof_enabled", u8::from(self.directory.is_some()));
        info.field("aof_last_write_status", verdict(journal.is_some_and(|it| it.is_refusing())));
        if let Some(journal) = journal {
            info.field("aof_current_size", journal.log.size());
            info.field("aof_buffer_length", journal.log.unwritten_bytes());
        }

        let saves = self.saves.status.lock();
        let is_saving = u8::from(saves.running_since.is_some() || !saves.waiting.is_empty());
        let running = seconds(saves.running_since.map(|since| since.elapsed()));
        info.field("rdb_bgsave_in_progress", is_saving);
        info.field("rdb_current_bgsave_time_sec", running);
        info.field("rdb_last_bgsave_status", verdict(saves.has_failed));
        info.field("rdb_last_bgsave_time_sec", seconds(saves.last_duration));
        info.field("rdb_saves", saves.count);
        info.field("aof_rewrite_in_progress", is_saving);
        info.field("aof_rewrite_scheduled", 0);
        info.field("aof_current_rewrite_time_sec", running);
        info.field("aof_last_bgrewrite_status", verdict(saves.has_failed));
        info.field("aof_last_rewrite_time_sec", seconds(saves.last_duration));
        info.field("aof_base_size", saves.saved.map_or(0, |saved| saved.content_bytes));
    }
}

fn verdict(has_failed: bool) -> &'static str {
    if has_failed { "err" } else { "ok" }
}

fn seconds(duration: Option<Duration>) -> i64 {
    duration.map_or(-1, |duration| duration.as_secs() as i64)
}
