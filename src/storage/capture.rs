//! Takes one snapshot, a slice at a time.
//!
//! With a log, the snapshot names its place in that log. Without one it must stand alone, so it
//! also holds the messages that peers may still lack.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use causeway_engine::Engine;
use causeway_resp::Error;
use tracing::info;

use super::Storage;
use super::directory::{Directory, open_private, unfinished};
use super::recovery::Saved;
use super::retention;
use super::segment::Place;
use super::snapshot::{self, Head};
use crate::shared::{EngineLock, WriteGuard};

/// A snapshot waits this long for a state transfer to end.
const TURN_PATIENCE: Duration = Duration::from_secs(30);
const TURN_INTERVAL: Duration = Duration::from_millis(100);
/// Syncing as it goes keeps a snapshot from stalling the log's syncs at its end.
const SYNC_EVERY_BYTES: u64 = 16 << 20;

/// This failure of a snapshot says nothing about the health of the disk.
#[derive(Debug, thiserror::Error)]
#[error("a state transfer is under way; try again when it has ended")]
pub struct NotNow;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Occasion {
    #[default]
    Ordinary,
    /// A member without a log is about to stop. A write after this snapshot would be lost, so the
    /// engine's lock is held throughout, and success begins the shutdown.
    Last,
}

pub struct Capture<'a> {
    storage: &'a Storage,
    lock: &'a EngineLock,
    occasion: Occasion,
    held: Option<WriteGuard<'a>>,
}

/// What is settled at the instant that a snapshot shows.
struct Beginning {
    head: Head,
    messages: Vec<Bytes>,
    /// The snapshot holds this many changes that the last one does not.
    changes: u64,
}

impl<'a> Capture<'a> {
    pub fn new(storage: &'a Storage, lock: &'a EngineLock, occasion: Occasion) -> Self {
        Self { storage, lock, occasion, held: None }
    }

    /// Returns the snapshot once it is installed, and the messages that it holds.
    pub fn run(mut self) -> Result<(Saved, Vec<Bytes>)> {
        let (storage, started) = (self.storage, Instant::now());
        let directory = storage.directory()?;
        let (Beginning { head, messages, changes }, content_bytes) = self
            .install(directory)
            .inspect_err(|_| _ = fs::remove_file(unfinished(&directory.snapshot())))?;
        info!(bytes = content_bytes, ms = started.elapsed().as_millis(), "saved a snapshot");
        self.with_engine(|engine| {
            engine.save_status_mut().last_save_ms = head.taken_ms;
            storage.saves.status.lock().last_save_ms = head.taken_ms;
            engine.forget_changes(changes);
        });
        if let Some(engine) = &mut self.held {
            // Some clients are past their look at the shutdown, and wait for the lock.
            engine.refuse_writes(Some(Error::fixed("READONLY this member is shutting down")));
            // A member that delivers nothing more needs no state transfer at its next start.
            engine.replica_io().hold_deliveries(true);
            storage.shutdown.begin();
        }
        Ok((Saved { cut: head.cut, taken_ms: head.taken_ms, content_bytes }, messages))
    }

    /// Returns the snapshot's beginning, and the size of its chunks.
    fn install(&mut self, directory: &Directory) -> Result<(Beginning, u64)> {
        let (path, journal) = (directory.snapshot(), self.storage.journal.get());
        if let Some(journal) = journal {
            journal.flush()?;
            let rotated = journal.retention.with_room(|| journal.log.rotate());
            rotated.context("cannot begin a new log segment")?;
        }
        let draft = unfinished(&path);
        let file = with_room(self.storage, || open_private(&draft));
        let file = file.with_context(|| format!("{}", draft.display()))?;
        file.set_len(0)?;
        let beginning = self.begin()?;
        let content_bytes = self
            .write(&file, &beginning)
            .inspect_err(|_| self.with_engine(|engine| engine.replica_io().abort_snapshot()))?;
        match journal {
            // The log must reach the cut, or a crash would leave a gap between them.
            Some(journal) => journal.flush()?,
            // The snapshot no longer holds the writes that have gone to the replay file.
            None => self.storage.replay_file.flush()?,
        }
        file.sync_all()?;
        let replaced = self.storage.saves.status.lock().saved;
        match (journal, replaced) {
            (Some(journal), Some(replaced)) => {
                journal.retention.keep_snapshot(replaced.cut.position)
            }
            (Some(_), None) => {}
            // No log leads from the history to this snapshot.
            (None, _) => retention::clear(directory)?,
        }
        directory.install(&path)?;
        if journal.is_none() {
            // The snapshot holds all that the log of an earlier run does.
            directory.segments()?.iter().try_for_each(|(_, path)| directory.remove(path))?;
        }
        Ok((beginning, content_bytes))
    }

    fn begin(&mut self) -> Result<Beginning> {
        let (storage, started, fresh) = (self.storage, Instant::now(), Place::fresh()?);
        loop {
            let mut engine = self.lock.write();
            if let Some(checkpoint) = engine.replica_io().begin_snapshot() {
                engine.publish();
                storage.is_adopting.store(false, Relaxed);
                let (cut, messages) = match storage.journal.get() {
                    Some(journal) => {
                        journal.take_records(engine.replica_io());
                        (journal.log.end(), Vec::new())
                    }
                    None => (
                        *storage.end_without_log.get_or_init(|| fresh),
                        engine.replica().broadcast().unstable_messages(),
                    ),
                };
                let (taken_ms, changes) = (storage.clock.now_ms(), engine.changes());
                let head = Head { cut, taken_ms, checkpoint, has_messages: !messages.is_empty() };
                self.held = (self.occasion == Occasion::Last).then_some(engine);
                return Ok(Beginning { head, messages, changes });
            }
            // A transfer to another member ends, but this member's own may wait for ever.
            let must_wait = self.occasion == Occasion::Last && !engine.is_loading();
            drop(engine);
            ensure!(must_wait || started.elapsed() < TURN_PATIENCE, NotNow);
            ensure!(!storage.shutdown.has_begun(), NotNow);
            std::thread::sleep(TURN_INTERVAL);
        }
    }

    /// Writes the snapshot, and returns the size of its chunks.
    fn write(&mut self, file: &File, beginning: &Beginning) -> Result<u64> {
        let mut sink = BufWriter::with_capacity(256 << 10, Draft { file, storage: self.storage });
        snapshot::write_head(&mut sink, &beginning.head)?;
        let (mut content_bytes, mut synced_bytes) = (0, 0);
        while let Some(chunk) = self.next_chunk()? {
            snapshot::write_chunk(&mut sink, &chunk)?;
            content_bytes += chunk.len() as u64;
            if content_bytes - synced_bytes >= SYNC_EVERY_BYTES {
                file.sync_data()?;
                synced_bytes = content_bytes;
            }
            // On a busy core it is better to give way now than to be preempted with the lock held.
            if self.held.is_none() {
                std::thread::yield_now();
            }
        }
        snapshot::write_end(&mut sink)?;
        if beginning.head.has_messages {
            snapshot::write_messages(&mut sink, &beginning.messages)?;
        }
        sink.flush()?;
        Ok(content_bytes)
    }

    fn next_chunk(&mut self) -> Result<Option<Vec<u8>>> {
        ensure!(!self.storage.shutdown.has_begun(), "the server is stopping");
        let chunk = self.with_engine(|engine| engine.replica_io().snapshot_chunk());
        Ok(chunk.or(Err(NotNow))?)
    }

    fn with_engine<T>(&mut self, work: impl FnOnce(&mut Engine) -> T) -> T {
        match &mut self.held {
            Some(engine) => work(engine),
            None => work(&mut self.lock.write()),
        }
    }
}

/// The file of a snapshot, for which the history makes room on a full disk.
struct Draft<'a> {
    file: &'a File,
    storage: &'a Storage,
}

impl Write for Draft<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        with_room(self.storage, || self.file.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn with_room<T>(storage: &Storage, mut work: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    match storage.journal.get() {
        Some(journal) => journal.retention.with_room(work),
        None => work(),
    }
}
