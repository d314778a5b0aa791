//! Makes the one stream of commands that all replicas get.

use causeway_polog::Dataset;
use causeway_resp::Reply;
use causeway_settings::Settings;
use causeway_store::DATABASES;

use super::backlog::Backlog;
use super::commands;

/// After it has restated this many bytes, the feed lets changes gather for a millisecond. So a busy
/// key that must be sent whole is sent less often, and does not flood the replicas.
const RESTATED_BYTES_PER_MS: usize = 16 << 10;
/// The feed waits this long for merges that are put off, and then hurries them.
const MERGE_PATIENCE_MS: u64 = 1000;

pub struct Feed {
    pub backlog: Backlog,
    /// These commands have yet to be handed to the replicas.
    fresh: Reply,
    selected_db: Option<u8>,
    /// No commands are made in this span of time. Its start guards against a clock that is set back.
    pause_ms: std::ops::Range<u64>,
    emptied_ms: u64,
    pinged_ms: u64,
}

impl Feed {
    /// The dataset must be settled.
    pub fn start(dataset: &mut Dataset, offset: u64, now_ms: u64) -> Self {
        (0..DATABASES as u8).for_each(|db| dataset.db_mut(db).record_changes(db));
        Self {
            backlog: Backlog::new(offset),
            fresh: Reply::default(),
            selected_db: None,
            pause_ms: 0..0,
            emptied_ms: now_ms,
            pinged_ms: now_ms,
        }
    }

    pub fn stop(self, dataset: &mut Dataset) {
        (0..DATABASES as u8).for_each(|db| dataset.db_mut(db).stop_recording());
    }

    /// Returns false once the dataset has been replaced, as by a state transfer.
    pub fn follows(&self, dataset: &Dataset) -> bool {
        dataset.db(0).changes().is_some()
    }

    /// Turns the recorded changes into commands, unless they must wait. Returns whether the stream
    /// now holds every change.
    pub fn take_changes(&mut self, dataset: &mut Dataset, now_ms: u64) -> bool {
        if !dataset.is_settled() {
            // A key in the middle of a merge shows a state that no client may see.
            if now_ms.abs_diff(self.emptied_ms) > MERGE_PATIENCE_MS {
                dataset.prepare_for_snapshot();
            }
            return false;
        }
        if self.pause_ms.contains(&now_ms) {
            return false;
        }
        self.emptied_ms = now_ms;
        if !(0..DATABASES as u8).any(|db| has_changed(dataset, db)) {
            return true;
        }
        let output = commands::for_changes(dataset);
        self.pause_ms = now_ms..now_ms + (output.restated_bytes / RESTATED_BYTES_PER_MS) as u64;
        output.finish(&mut self.fresh, &mut self.selected_db);
        for db in 0..DATABASES as u8 {
            if has_changed(dataset, db) {
                dataset.db_mut(db).record_changes(db);
            }
        }
        true
    }

    pub fn end_pause(&mut self) {
        self.pause_ms = 0..0;
    }

    /// Lets replicas tell a quiet master from a dead one.
    pub fn ping_if_due(&mut self, settings: &Settings, now_ms: u64) {
        if now_ms.abs_diff(self.pinged_ms) / 1000 >= settings.repl_ping_period_s {
            self.pinged_ms = now_ms;
            self.fresh.bulks(["PING"]);
        }
    }

    /// A replica that begins here knows no database yet.
    pub fn expect_newcomer(&mut self) {
        self.selected_db = None;
    }

    /// Returns the commands made since the last call, which are now in the backlog too.
    pub fn take_fresh(&mut self, settings: &Settings) -> Vec<u8> {
        let fresh = std::mem::take(&mut self.fresh.bytes);
        self.backlog.append(&fresh, settings.repl_backlog_size);
        fresh
    }
}

fn has_changed(dataset: &Dataset, db: u8) -> bool {
    let changes = dataset.db(db).changes();
    changes.is_some_and(|it| it.is_flushed || it.former_db != db || !it.keys.is_empty())
}
