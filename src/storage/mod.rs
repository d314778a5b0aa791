//! The log and the snapshots. docs/storage.md describes the files.
//!
//! A write reaches the disk in three steps. [`Storage::collect`] queues its record under the
//! engine's lock; [`Storage::commit`] writes it before the reply goes out; and a thread syncs it
//! and tells the replica. `journal` holds that policy and `log` the mechanics. `saver` takes
//! snapshots, and `recovery` reads everything back.

mod directory;
pub mod frame;
mod index;
mod journal;
mod loading;
mod log;
mod recovery;
mod replay_file;
mod report;
mod saver;
pub mod segment;
pub mod snapshot;
#[cfg(test)]
mod tests;

use std::sync::{Arc, OnceLock, mpsc};

use anyhow::Result;
use causeway_engine::Engine;
use causeway_resp::Error;
use parking_lot::Mutex;

use crate::shared::{Clock, CurrentSettings, EngineLock, Shutdown};
use directory::Directory;
use journal::Journal;
use loading::Progress;
use replay_file::ReplayFile;
use saver::{Saver, Saves};

pub(crate) struct Storage {
    /// This is `None` with `appendonly no`.
    directory: Option<Arc<Directory>>,
    /// The journal is set once the directory has been loaded.
    journal: OnceLock<Arc<Journal>>,
    replay_file: Arc<ReplayFile>,
    loading: Mutex<Option<Progress>>,
    saves: Saves,
    settings: CurrentSettings,
    shutdown: Shutdown,
    clock: Clock,
}

impl Storage {
    /// Locks the data directory, and reads nothing yet.
    pub(crate) fn open(
        settings: CurrentSettings,
        shutdown: Shutdown,
        clock: Clock,
    ) -> Result<Self> {
        let initial = settings.get();
        let directory = initial.appendonly.then(|| Directory::lock(&initial.dir)).transpose()?;
        Ok(Self {
            directory: directory.map(Arc::new),
            journal: OnceLock::new(),
            replay_file: Arc::new(ReplayFile::new(&initial.dir)),
            loading: Mutex::new(None),
            saves: Saves::default(),
            settings,
            shutdown,
            clock,
        })
    }

    /// Loads what is stored, starts the replica, and then starts the threads that keep the files.
    /// This blocks.
    pub(crate) fn start(self: Arc<Self>, lock: Arc<EngineLock>) -> Result<()> {
        let load = |directory| loading::load(&lock, &self.shutdown, directory, &self.loading);
        let loaded = self.directory.as_ref().map(load).transpose()?;
        let saved = loaded.as_ref().and_then(|(_, saved)| *saved);
        self.saves.status.lock().saved = saved;

        let mut engine = lock.write();
        engine.save_status_mut().last_save_ms =
            saved.map_or(self.clock.now_ms(), |saved| saved.taken_ms);
        let replica = engine.replica_io();
        replica.set_replay_path(self.replay_file.path().display().to_string());
        // This also puts the group's settings and users in force, before any client is served.
        engine.with_replica(|replica, _| replica.start(self.clock.now_ms()))?;
        let (Some((log, _)), Some(directory)) = (loaded, self.directory.clone()) else {
            return Ok(());
        };
        let (fetch_sender, fetches) = mpsc::channel();
        let journal = Journal::new(log, Arc::clone(&self.replay_file), fetch_sender);
        let journal = self.journal.get_or_init(|| Arc::new(journal));
        journal.take_records(engine.replica_io());
        drop(engine);

        let journal = Arc::clone(journal);
        spawn("log-keeper", &lock, &journal, |_, journal| journal.write_in_background())?;
        spawn("log-reader", &lock, &journal, |lock, it| it.serve_fetches(lock, fetches))?;
        spawn("saver", &lock, &journal, move |engine, journal| {
            let Self { saves, settings, shutdown, clock, .. } = &*self;
            let directory = &directory;
            Saver { engine, directory, journal, saves, settings, shutdown, clock: *clock }.run();
        })
    }

    /// Takes what the engine has produced for the disk, before its lock is released. This does no
    /// I/O.
    pub fn collect(&self, engine: &mut Engine) {
        if let Some(journal) = self.journal.get() {
            return journal.collect(engine);
        }
        let requests = engine.replica_io().take_replay();
        if !requests.is_empty() {
            self.replay_file.queue(&requests);
            let file = Arc::clone(&self.replay_file);
            std::thread::spawn(move || file.flush_or_report());
        }
    }

    /// Returns once replies may show all that was collected.
    pub async fn commit(&self) -> Result<(), Error> {
        let Some(journal) = self.journal.get() else { return Ok(()) };
        journal.commit().await.map_err(|failure| {
            Error::new(format!(
                "MISCONF {failure}. The last writes on this connection are not acknowledged, \
                 and may or may not last"
            ))
        })
    }

    /// Calls `done` once a snapshot that began after this call is installed, or has failed.
    pub fn save(&self, done: impl FnOnce(Result<(), Error>) + Send + 'static) {
        match self.journal.get() {
            Some(_) => self.saves.ask(Box::new(done)),
            None => done(Err(Error::fixed("ERR cannot save: no data directory is loaded"))),
        }
    }

    /// Puts all that was collected on disk, for the last time. This blocks.
    pub fn stop(&self) -> Result<()> {
        self.replay_file.flush_or_report();
        Ok(self.journal.get().map_or(Ok(()), |journal| journal.close())?)
    }
}

fn spawn(
    name: &str,
    lock: &Arc<EngineLock>,
    journal: &Arc<Journal>,
    work: impl FnOnce(&EngineLock, &Journal) + Send + 'static,
) -> Result<()> {
    let (lock, journal) = (Arc::clone(lock), Arc::clone(journal));
    std::thread::Builder::new().name(name.into()).spawn(move || work(&lock, &journal))?;
    Ok(())
}
