//! The log and the snapshots. docs/storage.md describes the files.
//!
//! A write reaches the disk in three steps. [`Storage::collect`] queues its record under the
//! engine's lock; [`Storage::commit`] writes it before the reply goes out; and a thread syncs it
//! and tells the replica. `journal` holds that policy and `log` the mechanics. `saver` decides when
//! a snapshot is taken, `capture` takes it, and `recovery` reads everything back.
//! `retention` keeps older files as history, and `catalog` finds and reads those.

mod capture;
pub(crate) mod catalog;
mod directory;
pub mod frame;
mod index;
mod journal;
mod loading;
mod log;
mod recovery;
mod replay_file;
mod report;
mod retention;
mod saver;
pub mod segment;
pub mod snapshot;
#[cfg(test)]
mod tests;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock, mpsc};

use anyhow::{Context, Result, ensure};
use causeway_engine::Engine;
use causeway_replica::record_dot;
use causeway_resp::Error;
use causeway_store::SYSTEM_DB;
use parking_lot::Mutex;

use crate::shared::{Clock, CurrentSettings, EngineLock, Shutdown};
use capture::{Capture, Occasion};
use directory::Directory;
use journal::Journal;
use loading::{Meter, Progress};
use recovery::Stored;
use replay_file::ReplayFile;
use retention::Retention;
use saver::{Saver, Saves};
use segment::Place;

/// Writes data from elsewhere into an empty lone master. Its second argument takes how many bytes
/// have been read, and how many there are.
pub type Adoption =
    Box<dyn FnOnce(&EngineLock, &mut dyn FnMut(u64, u64) -> Result<()>) -> Result<()> + Send>;

pub(crate) struct Storage {
    /// A member with no log and no `save` rule leaves the directory alone until it needs it.
    directory: OnceLock<Arc<Directory>>,
    /// The journal is set once the directory has been loaded, unless `appendonly` is no.
    journal: OnceLock<Arc<Journal>>,
    /// Snapshots that are taken without a log name this place, at which a later log can begin.
    end_without_log: OnceLock<Place>,
    replay_file: Arc<ReplayFile>,
    loading: Mutex<Option<Progress>>,
    loaded_keys: AtomicUsize,
    /// Adopted data goes to disk as one snapshot, so that a crash leaves all of it or none. Until
    /// that begins, records for the log are dropped.
    is_adopting: AtomicBool,
    has_started: AtomicBool,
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
        let is_used = initial.appendonly
            || !initial.save.rules.is_empty()
            || (initial.keeps_snapshots() && directory::holds_data(&initial.dir));
        let directory = is_used.then(|| Directory::lock(&initial.dir)).transpose()?;
        Ok(Self {
            directory: directory.map(Arc::new).map_or_else(OnceLock::new, OnceLock::from),
            journal: OnceLock::new(),
            end_without_log: OnceLock::new(),
            replay_file: Arc::new(ReplayFile::new(&initial.dir)),
            loading: Mutex::new(None),
            loaded_keys: AtomicUsize::new(0),
            is_adopting: AtomicBool::new(false),
            has_started: AtomicBool::new(false),
            saves: Saves::default(),
            settings,
            shutdown,
            clock,
        })
    }

    /// Tells whether the data directory holds a snapshot or a log.
    pub(crate) fn holds_data(&self) -> bool {
        directory::holds_data(&self.settings.get().dir)
    }

    /// Loads what is stored or else what is to be adopted, starts the replica, and then starts the
    /// threads that keep the files. This blocks.
    pub(crate) fn start(
        self: Arc<Self>,
        lock: Arc<EngineLock>,
        adoption: Option<Adoption>,
    ) -> Result<()> {
        let mut stored = match self.directory.get() {
            Some(directory) => loading::load(&lock, directory, self.meter())?,
            None => Stored::default(),
        };
        self.start_replica(&lock)?;
        if let Some(adoption) = adoption {
            self.adopt(&lock, adoption, &mut stored)?;
        }
        let saved = stored.saved;
        self.saves.status.lock().saved = saved;
        if self.settings.get().appendonly {
            self.start_journal(&lock, stored)?;
        } else if let Some(end) = stored.end() {
            self.end_without_log.get_or_init(|| end);
        }
        if self.journal.get().is_none() && self.settings.get().history_retention_s > 0 {
            tracing::warn!("history-retention has no effect without appendonly yes");
        }

        let mut engine = lock.write();
        let last_save_ms = saved.map_or(self.clock.now_ms(), |saved| saved.taken_ms);
        engine.save_status_mut().last_save_ms = last_save_ms;
        self.saves.status.lock().last_save_ms = last_save_ms;
        let keys = (0..SYSTEM_DB).map(|db| engine.replica().dataset().db(db).len()).sum();
        self.loaded_keys.store(keys, Relaxed);
        self.has_started.store(true, Relaxed);
        engine.set_loading(false);
        // This puts the group's settings and users in force, before any client is served.
        engine.with_replica(|_, _| ());
        drop(engine);
        spawn("saver", move || Saver::new(&self, &lock).run())
    }

    /// Clients go on getting `-LOADING`, as no write of theirs could be kept yet.
    fn start_replica(&self, lock: &EngineLock) -> Result<()> {
        let mut engine = lock.write();
        engine.set_loading(true);
        let replica = engine.replica_io();
        replica.set_replay_path(self.replay_file.path().display().to_string());
        Ok(replica.start(self.clock.now_ms())?)
    }

    fn adopt(&self, lock: &EngineLock, adoption: Adoption, stored: &mut Stored) -> Result<()> {
        self.is_adopting.store(true, Relaxed);
        let mut meter = self.meter();
        adoption(lock, &mut |loaded_bytes, total_bytes| meter.show(loaded_bytes, total_bytes))?;
        if self.settings.get().keeps_snapshots() {
            let taken = Capture::new(self, lock, Occasion::Ordinary).run();
            let (saved, messages) = taken.context("cannot save the data that was loaded")?;
            (stored.saved, stored.messages) = (Some(saved), messages);
        }
        self.is_adopting.store(false, Relaxed);
        Ok(())
    }

    fn start_journal(&self, lock: &Arc<EngineLock>, stored: Stored) -> Result<()> {
        let log = stored.open_log(self.directory()?, record_dot).context("cannot open the log")?;
        let (fetch_sender, fetches) = mpsc::channel();
        let directory = Arc::clone(self.directory()?);
        let retention = Retention::new(directory, self.settings.clone(), self.clock);
        let journal =
            Arc::new(Journal::new(log, retention, Arc::clone(&self.replay_file), fetch_sender));
        let mut engine = lock.write();
        self.journal.get_or_init(|| Arc::clone(&journal)).take_records(engine.replica_io());
        drop(engine);

        let (keeper, lock) = (Arc::clone(&journal), Arc::clone(lock));
        spawn("log-keeper", move || keeper.write_in_background())?;
        spawn("log-reader", move || journal.serve_fetches(&lock, fetches))
    }

    fn meter(&self) -> Meter<'_> {
        Meter::new(&self.loading, &self.shutdown)
    }

    /// Locks the data directory, if that has been put off.
    fn directory(&self) -> Result<&Arc<Directory>> {
        if let Some(directory) = self.directory.get() {
            return Ok(directory);
        }
        let path = &self.settings.get().dir;
        let directory = Directory::lock(path)?;
        ensure!(
            !directory::holds_data(path),
            "{} holds data that this process has not loaded; move it aside",
            path.display()
        );
        Ok(self.directory.get_or_init(|| Arc::new(directory)))
    }

    /// Takes what the engine has produced for the disk, before its lock is released. This does no
    /// I/O.
    pub fn collect(&self, engine: &mut Engine) {
        if let Some(journal) = self.journal.get() {
            return journal.collect(engine);
        }
        if self.is_adopting.load(Relaxed) {
            engine.replica_io().take_log(&mut Vec::new());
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
        self.ask(Occasion::Ordinary, done);
    }

    /// Takes the snapshot that a shutdown needs, if any, and calls `done`. `save` is what the
    /// operator has asked for. A member without a log takes no more writes once that has succeeded.
    pub fn save_before_stopping(
        &self,
        save: Option<bool>,
        done: impl FnOnce(Result<(), Error>) + Send + 'static,
    ) {
        let settings = self.settings.get();
        let is_implied = !settings.appendonly
            && !settings.save.rules.is_empty()
            && self.has_started.load(Relaxed);
        if !save.unwrap_or(is_implied) || !settings.keeps_snapshots() {
            done(Ok(()));
        } else {
            self.ask(if settings.appendonly { Occasion::Ordinary } else { Occasion::Last }, done);
        }
    }

    fn ask(&self, occasion: Occasion, done: impl FnOnce(Result<(), Error>) + Send + 'static) {
        if self.has_started.load(Relaxed) {
            self.saves.ask(occasion, Box::new(done));
        } else {
            done(Err(Error::fixed("ERR cannot save: no data directory is loaded")));
        }
    }

    /// Puts all that was collected on disk, for the last time. This blocks.
    pub fn stop(&self) -> Result<()> {
        self.replay_file.flush_or_report();
        Ok(self.journal.get().map_or(Ok(()), |journal| journal.close())?)
    }
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<()> {
    std::thread::Builder::new().name(name.into()).spawn(work)?;
    Ok(())
}
