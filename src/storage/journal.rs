//! Joins the replica to the log: decides when records are written and synced, and what a failure
//! means.
//!
//! A record is queued under the engine's lock, written before any reply can show it, and synced as
//! `appendfsync` asks. The replica is told of a record only once it is synced. After a failed
//! write, clients' writes are refused until the disk has room again. After a failed sync they are
//! refused until a restart.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use bytes::Bytes;
use causeway_engine::Engine;
use causeway_replica::{Fetch, LogMark, Replica};
use causeway_resp::Error;
use causeway_settings::AppendFsync;
use parking_lot::{Condvar, Mutex};
use tokio::sync::watch;
use tracing::{error, info};

use super::log::Log;
use super::replay_file::ReplayFile;
use super::retention::Retention;
use crate::shared::EngineLock;

/// Records that no client waits for are written this often.
const WRITE_INTERVAL: Duration = Duration::from_millis(10);
/// Deliveries wait while the disk is this far behind.
const MAX_UNWRITTEN_BYTES: u64 = 32 << 20;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Failure {
    #[error("cannot write the log: {0}")]
    Write(String),
    /// This failure is permanent, because the kernel may have dropped what it could not write.
    #[error("cannot sync the log: {0}")]
    Sync(String),
}

impl Failure {
    fn with_cure(&self) -> String {
        let cure = match self {
            Self::Write(_) => "there is room in the data directory",
            Self::Sync(_) => "the disk is repaired and this member is restarted",
        };
        format!("{self}. Writes are refused until {cure}")
    }
}

pub struct Journal {
    pub log: Log,
    pub retention: Retention,
    replay_file: Arc<ReplayFile>,
    state: Mutex<State>,
    sync_wanted: Condvar,
    replies_wait_for_sync: AtomicBool,
    /// This announces the position up to which the log is on disk, or why it never will be.
    synced: watch::Sender<Result<u64, Failure>>,
    fetches: mpsc::Sender<Fetch>,
}

#[derive(Default)]
struct State {
    /// This mark stands for all queued records. It is `None` once a sync has been begun for them.
    queued_mark: Option<LogMark>,
    /// The records up to this mark are on disk, and the replica has yet to be told.
    synced_mark: Option<LogMark>,
    /// A record may wait this long for its sync.
    sync_delay: Duration,
    is_sync_urgent: bool,
    /// This is set while writes that have been applied cannot be logged.
    write_failure: Option<Failure>,
    /// This says why writes are refused. The flag below is true until the engine has been told of a
    /// change.
    refusal: Option<Failure>,
    is_refusal_news: bool,
}

impl Journal {
    pub fn new(
        log: Log,
        retention: Retention,
        replay_file: Arc<ReplayFile>,
        fetches: mpsc::Sender<Fetch>,
    ) -> Self {
        let synced = watch::Sender::new(Ok(log.written()));
        let (state, sync_wanted, replies_wait_for_sync) = Default::default();
        Self {
            log,
            retention,
            replay_file,
            state,
            sync_wanted,
            replies_wait_for_sync,
            synced,
            fetches,
        }
    }

    /// Takes the replica's records and fetches, and tells the engine what has been synced and
    /// whether writes are refused. This runs under the engine's lock, and does no I/O.
    pub fn collect(&self, engine: &mut Engine) {
        let policy = engine.settings().appendfsync;
        let replica = engine.replica_io();
        if replica.has_log() {
            self.take_records(replica);
        }
        while let Some(fetch) = replica.next_fetch() {
            let _ = self.fetches.send(fetch);
        }

        let mut state = self.state.lock();
        if let Some(mark) = state.synced_mark.take() {
            replica.log_synced(mark);
        }
        state.sync_delay = sync_delay(policy, replica.is_alone());
        self.replies_wait_for_sync.store(policy == AppendFsync::Always, Relaxed);
        if state.queued_mark.is_some() && replica.broadcast().wants_sync() {
            state.is_sync_urgent = true;
            self.sync_wanted.notify_one();
        }
        replica.hold_deliveries(
            state.refusal.is_some() || self.log.unwritten_bytes() > MAX_UNWRITTEN_BYTES,
        );
        if std::mem::take(&mut state.is_refusal_news) {
            let refusal =
                |failure: &Failure| Error::new(format!("MISCONF {}", failure.with_cure()));
            engine.refuse_writes(state.refusal.as_ref().map(refusal));
        }
    }

    /// Queues the replica's records for the log.
    pub fn take_records(&self, replica: &mut Replica) {
        self.replay_file.queue(&replica.take_replay());
        let mut mark = None;
        self.log.queue(|records| mark = Some(replica.take_log(records)));
        self.state.lock().queued_mark = mark;
    }

    /// Returns once all that was collected is as safe as `appendfsync` asks. One write, and one
    /// sync, serve all who are waiting.
    pub async fn commit(&self) -> Result<(), Failure> {
        let position = self.log.end().position;
        if self.log.written() < position {
            // Only the background thread tries again after a failure, so that reads stay fast.
            self.state.lock().write_failure.clone().map_or(Ok(()), Err)?;
            self.write()?;
            self.check_room();
        }
        if !self.replies_wait_for_sync.load(Relaxed) {
            return Ok(());
        }
        let is_settled = |synced: &Result<u64, _>| !synced.as_ref().is_ok_and(|&to| to < position);
        let mut synced = self.synced.subscribe();
        if !is_settled(&synced.borrow()) {
            self.state.lock().is_sync_urgent = true;
            self.sync_wanted.notify_one();
        }
        let outcome = synced.wait_for(is_settled).await;
        outcome.expect("the journal holds the sender").clone().map(drop)
    }

    /// Writes and syncs what no client waits for, and notices when space has returned. This runs on
    /// a thread of its own.
    pub fn write_in_background(&self) {
        let mut last_sync = Instant::now();
        loop {
            let mut state = self.state.lock();
            if !state.is_sync_urgent {
                self.sync_wanted.wait_for(&mut state, WRITE_INTERVAL);
            }
            let is_urgent = std::mem::take(&mut state.is_sync_urgent);
            let is_due = is_urgent || last_sync.elapsed() >= state.sync_delay;
            let mark = state.queued_mark.take_if(|_| is_due);
            drop(state);

            let is_written = self.write().is_ok();
            if is_urgent || mark.is_some() {
                last_sync = Instant::now();
                if self.sync().is_err() {
                    return;
                }
            }
            if is_written && self.check_room() {
                self.state.lock().stop_refusing();
            }
            if let Some(mark) = mark {
                let mut state = self.state.lock();
                if is_written {
                    state.synced_mark = Some(mark);
                } else {
                    state.queued_mark.get_or_insert(mark);
                }
            }
        }
    }

    /// Reads messages back for peers that missed them. This runs on a thread of its own.
    pub fn serve_fetches(&self, engine: &EngineLock, fetches: mpsc::Receiver<Fetch>) {
        for fetch in fetches {
            let records = self.log.fetch(fetch.from, fetch.budget_bytes).unwrap_or_else(|error| {
                error!(%error, "cannot read the log back for a peer; check the disk");
                Vec::new()
            });
            engine.write().replica_io().fetched(fetch, records);
        }
    }

    /// Puts all that was collected on disk.
    pub fn flush(&self) -> Result<(), Failure> {
        self.write()?;
        self.sync()
    }

    /// Ends the log with an empty record, so that damage to the last write cannot pass as torn.
    pub fn close(&self) -> Result<(), Failure> {
        self.flush()?;
        self.log.queue(|records| records.push(Bytes::new()));
        let _ = self.flush();
        Ok(())
    }

    pub fn is_refusing(&self) -> bool {
        self.state.lock().refusal.is_some()
    }

    fn write(&self) -> Result<(), Failure> {
        let outcome = self.retention.with_room(|| self.log.write(|| self.replay_file.flush()));
        let outcome = outcome.map_err(|error| Failure::Write(error.to_string()));
        let mut state = self.state.lock();
        state.write_failure = outcome.clone().err();
        outcome.inspect_err(|failure| state.refuse(failure))
    }

    fn check_room(&self) -> bool {
        let outcome = self.retention.with_room(|| self.log.reserve());
        let outcome = outcome.map_err(|error| Failure::Write(error.to_string()));
        outcome.inspect_err(|failure| self.state.lock().refuse(failure)).is_ok()
    }

    fn sync(&self) -> Result<(), Failure> {
        let outcome = self.log.sync().map_err(|error| Failure::Sync(error.to_string()));
        self.synced.send_modify(|synced| {
            *synced = synced.clone().and_then(|known| Ok(known.max(outcome.clone()?)));
        });
        outcome.map(drop).inspect_err(|failure| self.state.lock().refuse(failure))
    }
}

impl State {
    fn refuse(&mut self, failure: &Failure) {
        if matches!(
            (&self.refusal, failure),
            (None, _) | (Some(Failure::Write(_)), Failure::Sync(_))
        ) {
            error!("{}", failure.with_cure());
            self.refusal = Some(failure.clone());
            self.is_refusal_news = true;
        }
    }

    /// Accepts writes again now that there is room, unless another write to the log has failed
    /// meanwhile.
    fn stop_refusing(&mut self) {
        if self.write_failure.is_none() && matches!(self.refusal, Some(Failure::Write(_))) {
            info!("the log can be written again; accepting writes");
            self.refusal = None;
            self.is_refusal_news = true;
        }
    }
}

/// A group syncs sooner than the policy asks: its POLog holds each write until all have it on disk.
fn sync_delay(policy: AppendFsync, is_alone: bool) -> Duration {
    Duration::from_millis(match (policy, is_alone) {
        (AppendFsync::Always, _) => 0,
        (AppendFsync::Everysec, false) => 100,
        (AppendFsync::Everysec, true) | (AppendFsync::No, false) => 1000,
        (AppendFsync::No, true) => 30_000,
    })
}
