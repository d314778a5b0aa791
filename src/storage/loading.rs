//! Feeds the stored state to the replica, and shows how far that has got.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use causeway_history::Part;
use causeway_replica::record_dot;
use parking_lot::Mutex;
use tracing::info;

use super::directory::Directory;
use super::recovery::{self, Stored};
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

/// Shows the progress of a load in INFO and in the server log, until it is dropped.
pub struct Meter<'a> {
    shown: &'a Mutex<Option<Progress>>,
    shutdown: &'a Shutdown,
    started: Instant,
    last_report: Instant,
}

impl<'a> Meter<'a> {
    pub fn new(shown: &'a Mutex<Option<Progress>>, shutdown: &'a Shutdown) -> Self {
        Self { shown, shutdown, started: Instant::now(), last_report: Instant::now() }
    }

    /// Fails if the load should be given up.
    pub fn show(&mut self, loaded_bytes: u64, total_bytes: u64) -> Result<()> {
        ensure!(!self.shutdown.has_begun(), "the server is stopping");
        let progress = Progress { started: self.started, loaded_bytes, total_bytes };
        *self.shown.lock() = Some(progress);
        if self.last_report.elapsed() >= REPORT_INTERVAL {
            self.last_report = Instant::now();
            let (percent, seconds_left) =
                (progress.percent() as u8, progress.remaining().as_secs());
            info!(percent, seconds_left, "loading");
        }
        Ok(())
    }
}

impl Drop for Meter<'_> {
    fn drop(&mut self) {
        *self.shown.lock() = None;
    }
}

/// Takes the engine's lock for one part at a time, so that clients get their `-LOADING`.
pub fn load(lock: &EngineLock, directory: &Directory, mut meter: Meter) -> Result<Stored> {
    let total_bytes = recovery::stored_bytes(directory)?;
    let mut stored = recovery::read(directory, record_dot, &mut |part, loaded_bytes| {
        meter.show(loaded_bytes, total_bytes)?;
        let mut engine = lock.write();
        let replica = engine.replica_io();
        Ok(match part {
            Part::Checkpoint(checkpoint) => replica.load_checkpoint(checkpoint),
            Part::Chunk(chunk) => replica.load_chunk(chunk),
            Part::Record(record) => replica.replay(record),
        }?)
    })?;
    let dir = directory.path().display();
    if !lock.read().settings().appendonly {
        restore_messages(lock, directory, &mut stored).context(format!("cannot load {dir}"))?;
    }
    if total_bytes > 0 {
        let ms = meter.started.elapsed().as_millis();
        info!(%dir, bytes = total_bytes, ms, "loaded the data");
    }
    Ok(stored)
}

/// A member without a log keeps every unstable message in memory, for the peers that lack it and
/// for its own return. A replay keeps only the latest, so a log from an earlier run is read again.
fn restore_messages(lock: &EngineLock, directory: &Directory, stored: &mut Stored) -> Result<()> {
    let restore = |record| Ok(lock.write().replica_io().restore_message(record)?);
    std::mem::take(&mut stored.messages).into_iter().try_for_each(restore)?;
    if !stored.has_log() {
        return Ok(());
    }
    ensure!(
        !lock.read().replica().broadcast().has_stranded(),
        "its log holds writes that the group has yet to get. Run with appendonly yes until \
         MESH STATUS shows no stranded_messages"
    );
    info!("appendonly is no, so the log of an earlier run will be deleted after the next snapshot");
    recovery::reread_log(directory, restore)
}
