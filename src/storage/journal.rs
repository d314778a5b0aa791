//! Joins the replica to the log: when records are written and synced, and what a failure means.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use bytes::Bytes;
use causeway_commands::Error;
use causeway_commands::engine::Engine;
use causeway_commands::replica::{Fetch, LogMark, Replica};
use causeway_commands::settings::AppendFsync;
use parking_lot::{Condvar, Mutex};
use tokio::sync::watch;
use tracing::{error, info};

use super::log::Log;
use super::replay_file::ReplayFile;
use crate::server::Shared;

/// How often records that no client waits for are written.
const WRITE_INTERVAL: Duration = Duration::from_millis(10);
/// Deliveries wait while the disk is this far behind.
const MAX_UNWRITTEN_BYTES: u64 = 32 << 20;

pub struct Journal {
    pub log: Log,
    replay_file: Arc<ReplayFile>,
    state: Mutex<State>,
    sync_wanted: Condvar,
    replies_wait_for_sync: AtomicBool,
    /// The position up to which the log is on disk, or why it never will be.
    synced: watch::Sender<Result<u64, Error>>,
    fetches: mpsc::Sender<Fetch>,
}

#[derive(Default)]
struct State {
    /// Stands for all that is queued. `None` if a sync has been begun for it.
    queued_mark: Option<LogMark>,
    /// On disk, which the replica has yet to hear.
    synced_mark: Option<LogMark>,
    /// How long a record may wait for its sync.
    sync_delay: Duration,
    is_sync_urgent: bool,
    /// The answer to writes that are applied but could not be logged.
    write_failure: Option<Error>,
    /// Why writes are refused, and whether the engine knows.
    refusal: Option<Error>,
    is_refusal_news: bool,
}

impl Journal {
    pub fn new(log: Log, replay_file: Arc<ReplayFile>, fetches: mpsc::Sender<Fetch>) -> Self {
        let synced = watch::Sender::new(Ok(log.written()));
        let (state, sync_wanted, replies_wait_for_sync) = Default::default();
        Self { log, replay_file, state, sync_wanted, replies_wait_for_sync, synced, fetches }
    }

    /// Trades news with the engine, under its lock and without I/O.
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
        if state.queued_mark.is_some() && replica.wants_sync() {
            state.is_sync_urgent = true;
            self.sync_wanted.notify_one();
        }
        replica.hold_deliveries(
            state.refusal.is_some() || self.log.unwritten_bytes() > MAX_UNWRITTEN_BYTES,
        );
        if std::mem::take(&mut state.is_refusal_news) {
            engine.refuse_writes(state.refusal.clone());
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
    pub async fn commit(&self) -> Result<(), Error> {
        let position = self.log.end().position;
        if self.log.written() < position {
            // Only the keeper tries again after a failure, so that reads stay fast.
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

    /// The thread that writes and syncs in the background, and notices when space has returned.
    pub fn keep(&self) {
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
                self.accept_writes();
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

    /// The thread that reads messages back for peers that missed them.
    pub fn serve_fetches(&self, shared: &Shared, fetches: mpsc::Receiver<Fetch>) {
        for fetch in fetches {
            let records = self.log.fetch(fetch.from, fetch.budget_bytes).unwrap_or_else(|error| {
                error!(%error, "cannot read the log back for a peer; check the disk");
                Vec::new()
            });
            shared.write().replica_io().fetched(fetch, records);
        }
    }

    /// Puts all that was collected on disk.
    pub fn flush(&self) -> Result<(), Error> {
        self.write()?;
        self.sync()
    }

    /// Ends the log with an empty record, so that damage to the last write is not taken for a crash.
    pub fn close(&self) -> Result<(), Error> {
        self.flush()?;
        self.log.queue(|records| records.push(Bytes::new()));
        let _ = self.flush();
        Ok(())
    }

    pub fn is_refusing(&self) -> bool {
        self.state.lock().refusal.is_some()
    }

    fn write(&self) -> Result<(), Error> {
        let outcome = self.log.write(|| self.replay_file.flush()).map_err(|error| {
            self.refuse_until_there_is_room(&error);
            Error::new(format!(
                "MISCONF cannot write the log: {error}. The last writes on this connection are \
                 not acknowledged, and may or may not last"
            ))
        });
        self.state.lock().write_failure = outcome.clone().err();
        outcome
    }

    fn check_room(&self) -> bool {
        self.log.reserve().inspect_err(|error| self.refuse_until_there_is_room(error)).is_ok()
    }

    fn sync(&self) -> Result<(), Error> {
        let outcome = self.log.sync().map_err(|error| {
            Error::new(format!(
                "MISCONF cannot sync the log: {error}. Writes are refused until the disk is \
                 repaired and this member is restarted"
            ))
        });
        if let Err(refusal) = &outcome {
            self.state.lock().refuse(refusal.clone());
        }
        self.synced.send_modify(|synced| {
            *synced = synced.clone().and_then(|known| Ok(known.max(outcome.clone()?)));
        });
        outcome.map(drop)
    }

    fn refuse_until_there_is_room(&self, error: &io::Error) {
        let mut state = self.state.lock();
        if state.refusal.is_none() {
            state.refuse(Error::new(format!(
                "MISCONF cannot write the log: {error}. Writes are refused until there is room \
                 in the data directory"
            )));
        }
    }

    fn accept_writes(&self) {
        let mut state = self.state.lock();
        if self.synced.borrow().is_ok() && state.refusal.take().is_some() {
            state.is_refusal_news = true;
            info!("the log can be written again; accepting writes");
        }
    }
}

impl State {
    fn refuse(&mut self, refusal: Error) {
        error!("{}", refusal.text().trim_start_matches("MISCONF "));
        self.refusal = Some(refusal);
        self.is_refusal_news = true;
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
