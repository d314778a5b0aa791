//! Feeds the stored state to the replica, and shows how far that has got.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use causeway_replica::record_dot;
use parking_lot::Mutex;
use tracing::info;

use super::directory::Directory;
use super::log::Log;
use super::recovery::{self, Part, Saved};
use crate::shared::{EngineLock, Shutdown};

const REPORT_INTERVAL: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
pub struct Progress {
    pub started: Instant,
    pub loaded_bytes: u64,
    pub total_bytes: u64,
}

impl Progress {
    pub fn percent(&self) -> f64 {
        100.0 * self.loaded_bytes as f64 / self.total_bytes.max(1) as f64
    }

    pub fn remaining(&self) -> Duration {
        let remaining_bytes = self.total_bytes.saturating_sub(self.loaded_bytes);
        self.started.elapsed().mul_f64(remaining_bytes as f64 / self.loaded_bytes.max(1) as f64)
    }
}

/// Takes the engine's lock for one part at a time, so that clients get their `-LOADING`.
pub fn load(
    lock: &EngineLock,
    shutdown: &Shutdown,
    directory: &Arc<Directory>,
    shown: &Mutex<Option<Progress>>,
) -> Result<(Log, Option<Saved>)> {
    let (started, total_bytes) = (Instant::now(), recovery::stored_bytes(directory)?);
    let mut last_report = started;
    let loaded = recovery::recover(directory, record_dot, &mut |part, loaded_bytes| {
        ensure!(!shutdown.has_begun(), "the server is stopping");
        let progress = Progress { started, loaded_bytes, total_bytes };
        *shown.lock() = Some(progress);
        if last_report.elapsed() >= REPORT_INTERVAL {
            last_report = Instant::now();
            let (percent, seconds_left) =
                (progress.percent() as u8, progress.remaining().as_secs());
            info!(percent, seconds_left, "loading");
        }
        let mut engine = lock.write();
        let replica = engine.replica_io();
        Ok(match part {
            Part::Checkpoint(checkpoint) => replica.load_checkpoint(checkpoint),
            Part::Chunk(chunk) => replica.load_chunk(chunk),
            Part::Record(record) => replica.replay(record),
        }?)
    })?;
    if shown.lock().take().is_some() {
        let (dir, ms) = (directory.path().display(), started.elapsed().as_millis());
        info!(%dir, bytes = total_bytes, ms, "loaded the data");
    }
    Ok(loaded)
}
