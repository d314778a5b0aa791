//! Takes snapshots, a slice at a time, and trims the log behind them.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use causeway_resp::Error;
use parking_lot::{Condvar, Mutex};
use tracing::{info, warn};

use super::directory::{Directory, open_private, unfinished};
use super::journal::Journal;
use super::recovery::Saved;
use super::snapshot::{self, Head};
use crate::shared::{Clock, CurrentSettings, EngineLock, Shutdown};

const CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// A snapshot waits this long for a state transfer to end.
const TURN_PATIENCE: Duration = Duration::from_secs(30);
const REST_AFTER_FAILURE: Duration = Duration::from_secs(30);
/// Automatic snapshots rest this many times as long as they work, up to [`LONGEST_REST`].
const REST_FACTOR: u32 = 9;
const LONGEST_REST: Duration = Duration::from_secs(60);
/// Syncing as it goes keeps a snapshot from stalling the log's syncs at its end.
const SYNC_EVERY_BYTES: u64 = 16 << 20;

/// This failure of a snapshot says nothing about the health of the disk.
#[derive(Debug, thiserror::Error)]
#[error("a state transfer is under way; try again when it has ended")]
struct NotNow;

/// A waiter is called with the outcome of a snapshot.
pub type Waiter = Box<dyn FnOnce(Result<(), Error>) + Send>;

/// Holds the requests for a snapshot, and how the last one went.
#[derive(Default)]
pub struct Saves {
    pub status: Mutex<Status>,
    asked: Condvar,
}

#[derive(Default)]
pub struct Status {
    pub waiting: Vec<Waiter>,
    pub running_since: Option<Instant>,
    pub saved: Option<Saved>,
    pub last_duration: Option<Duration>,
    pub has_failed: bool,
    pub count: u64,
}

impl Saves {
    pub fn ask(&self, waiter: Waiter) {
        self.status.lock().waiting.push(waiter);
        self.asked.notify_one();
    }
}

pub struct Saver<'a> {
    pub engine: &'a EngineLock,
    pub directory: &'a Directory,
    pub journal: &'a Journal,
    pub saves: &'a Saves,
    pub settings: &'a CurrentSettings,
    pub shutdown: &'a Shutdown,
    pub clock: Clock,
}

impl Saver<'_> {
    pub fn run(&self) {
        let mut rest_until = Instant::now();
        let mut can_trim = true;
        while !self.shutdown.has_begun() {
            let is_due = Instant::now() >= rest_until && self.has_log_grown();
            let mut status = self.saves.status.lock();
            if is_due || !status.waiting.is_empty() {
                let waiting = std::mem::take(&mut status.waiting);
                status.running_since = Some(Instant::now());
                drop(status);
                rest_until = self.save_for(waiting);
                can_trim = true;
            } else {
                self.saves.asked.wait_for(&mut status, CHECK_INTERVAL);
                drop(status);
                can_trim = can_trim && self.trim();
            }
        }
    }

    fn has_log_grown(&self) -> bool {
        let settings = self.settings.get();
        let saved = self.saves.status.lock().saved;
        let (cut, base_bytes) = saved.map_or((0, 0), |it| (it.cut.position, it.content_bytes));
        let grown_bytes = self.journal.log.written().saturating_sub(cut);
        let percentage = settings.auto_aof_rewrite_percentage;
        percentage > 0
            && grown_bytes > settings.auto_aof_rewrite_min_size
            && grown_bytes >= (base_bytes / 100).saturating_mul(percentage)
            && !self.journal.is_refusing()
            && !self.engine.read().is_loading()
    }

    /// Takes a snapshot, tells the waiters, and returns when the next automatic one may begin.
    fn save_for(&self, waiting: Vec<Waiter>) -> Instant {
        let started = Instant::now();
        let outcome = self.save();
        let duration = started.elapsed();
        match &outcome {
            Ok(saved) => {
                info!(bytes = saved.content_bytes, ms = duration.as_millis(), "saved a snapshot");
                self.saves.status.lock().saved = Some(*saved);
                self.trim();
            }
            Err(error) => {
                let _ = fs::remove_file(unfinished(&self.directory.snapshot()));
                warn!("no snapshot was saved, and the log is kept: {error:#}");
            }
        }
        let mut status = self.saves.status.lock();
        status.running_since = None;
        status.last_duration = Some(duration);
        status.has_failed = outcome.as_ref().is_err_and(|error| !error.is::<NotNow>());
        status.count += u64::from(outcome.is_ok());
        drop(status);

        let reply = outcome.map(drop).map_err(|e| Error::new(format!("ERR cannot save: {e:#}")));
        waiting.into_iter().for_each(|tell| tell(reply.clone()));
        let rest = (duration * REST_FACTOR).min(LONGEST_REST);
        Instant::now() + if reply.is_ok() { rest } else { REST_AFTER_FAILURE }
    }

    fn save(&self) -> Result<Saved> {
        let path = self.directory.snapshot();
        self.journal.flush()?;
        self.journal.log.rotate().context("cannot begin a new log segment")?;
        let file = open_private(&unfinished(&path))?;
        file.set_len(0)?;
        let (head, changes) = self.begin()?;
        let content_bytes = self
            .write(&file, &head)
            .inspect_err(|_| self.engine.write().replica_io().abort_snapshot())?;
        // The log must reach the cut, or a crash would leave a gap between them.
        self.journal.flush()?;
        file.sync_all()?;
        self.directory.install(&path)?;
        let mut engine = self.engine.write();
        engine.save_status_mut().last_save_ms = head.taken_ms;
        engine.forget_changes(changes);
        Ok(Saved { cut: head.cut, taken_ms: head.taken_ms, content_bytes })
    }

    /// Begins a snapshot. Returns its head, and how many changes it will hold that the last one
    /// does not.
    fn begin(&self) -> Result<(Head, u64)> {
        let started = Instant::now();
        while started.elapsed() < TURN_PATIENCE && !self.shutdown.has_begun() {
            let mut engine = self.engine.write();
            if let Some(checkpoint) = engine.replica_io().begin_snapshot() {
                self.journal.take_records(engine.replica_io());
                let (cut, taken_ms) = (self.journal.log.end(), self.clock.now_ms());
                return Ok((Head { cut, taken_ms, checkpoint }, engine.changes()));
            }
            drop(engine);
            std::thread::sleep(CHECK_INTERVAL);
        }
        Err(NotNow.into())
    }

    /// Writes the snapshot, and returns the size of its chunks.
    fn write(&self, file: &File, head: &Head) -> Result<u64> {
        let mut sink = BufWriter::with_capacity(256 << 10, file);
        snapshot::write_head(&mut sink, head)?;
        let (mut content_bytes, mut synced_bytes) = (0, 0);
        while let Some(chunk) = self.next_chunk()? {
            snapshot::write_chunk(&mut sink, &chunk)?;
            content_bytes += chunk.len() as u64;
            if content_bytes - synced_bytes >= SYNC_EVERY_BYTES {
                file.sync_data()?;
                synced_bytes = content_bytes;
            }
            // On a busy core it is better to give way now than to be preempted with the lock held.
            std::thread::yield_now();
        }
        snapshot::write_end(&mut sink)?;
        sink.flush()?;
        Ok(content_bytes)
    }

    fn next_chunk(&self) -> Result<Option<Vec<u8>>> {
        ensure!(!self.shutdown.has_begun(), "the server is stopping");
        let chunk = self.engine.write().replica_io().snapshot_chunk();
        Ok(chunk.or(Err(NotNow))?)
    }

    /// Deletes the segments that are no longer needed, and returns whether that succeeded.
    fn trim(&self) -> bool {
        let Some(saved) = self.saves.status.lock().saved else { return true };
        let may_go = |highest: &_| self.engine.read().replica().broadcast().may_trim(highest);
        let outcome = self.journal.log.trim(saved.cut.position, may_go);
        outcome.inspect_err(|error| warn!(%error, "cannot delete an old log segment")).is_ok()
    }
}
