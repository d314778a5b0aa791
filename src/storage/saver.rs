//! Decides when snapshots are taken and what a failure means, and trims the log behind them.

use std::path::Path;
use std::time::{Duration, Instant};

use causeway_resp::Error;
use parking_lot::{Condvar, Mutex};
use tracing::warn;

use super::Storage;
use super::capture::{Capture, NotNow, Occasion};
use super::recovery::Saved;
use crate::shared::EngineLock;

const CHECK_INTERVAL: Duration = Duration::from_millis(100);
const REST_AFTER_FAILURE: Duration = Duration::from_secs(30);
/// Writes may be refused until a `save` rule has succeeded, so those rest less after a failure.
const RULES_REST_AFTER_FAILURE: Duration = Duration::from_secs(5);
/// Snapshots that shorten the log rest this many times as long as they work, up to
/// [`LONGEST_REST`].
const REST_FACTOR: u32 = 9;
const LONGEST_REST: Duration = Duration::from_secs(60);

const CANNOT_SAVE: Error = Error::fixed(
    "MISCONF the last snapshot failed, and there is no log. Writes are refused until one succeeds, \
     unless stop-writes-on-bgsave-error is no. The server log has the cause",
);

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
    occasion: Occasion,
    pub running_since: Option<Instant>,
    pub saved: Option<Saved>,
    /// This is what LASTSAVE answers.
    pub last_save_ms: u64,
    pub last_duration: Option<Duration>,
    /// This many snapshots have failed since the last one that did not.
    pub failures: u64,
    pub count: u64,
}

impl Saves {
    pub fn ask(&self, occasion: Occasion, waiter: Waiter) {
        let mut status = self.status.lock();
        status.waiting.push(waiter);
        status.occasion = status.occasion.max(occasion);
        self.asked.notify_one();
    }
}

pub struct Saver<'a> {
    storage: &'a Storage,
    engine: &'a EngineLock,
    /// The `save` rules count from here.
    last_success: Instant,
    rules_rest_until: Instant,
    growth_rests_until: Instant,
    is_refusing_writes: bool,
}

impl<'a> Saver<'a> {
    pub fn new(storage: &'a Storage, engine: &'a EngineLock) -> Self {
        let now = Instant::now();
        Self {
            storage,
            engine,
            last_success: now,
            rules_rest_until: now,
            growth_rests_until: now,
            is_refusing_writes: false,
        }
    }

    pub fn run(mut self) {
        let Storage { saves, shutdown, .. } = self.storage;
        let mut can_trim = true;
        while !shutdown.has_begun() {
            self.review_history();
            let is_due = self.has_log_grown() || self.is_rule_met();
            let mut status = saves.status.lock();
            if is_due || !status.waiting.is_empty() {
                let waiting = std::mem::take(&mut status.waiting);
                let occasion = std::mem::take(&mut status.occasion);
                status.running_since = Some(Instant::now());
                drop(status);
                let outcome = self.save(occasion);
                self.review_refusal();
                waiting.into_iter().for_each(|tell| tell(outcome.clone()));
                can_trim = true;
            } else {
                saves.asked.wait_for(&mut status, CHECK_INTERVAL);
                drop(status);
                self.review_refusal();
                can_trim = can_trim && self.trim();
            }
        }
    }

    fn has_log_grown(&self) -> bool {
        let Some(journal) = self.storage.journal.get() else { return false };
        let settings = self.storage.settings.get();
        let saved = self.storage.saves.status.lock().saved;
        let (cut, base_bytes) = saved.map_or((0, 0), |it| (it.cut.position, it.content_bytes));
        // What was written between a snapshot's rotation and its cut cannot be trimmed either.
        let grown_bytes =
            journal.log.written().saturating_sub(cut.min(journal.log.last_rotation()));
        let percentage = settings.auto_aof_rewrite_percentage;
        Instant::now() >= self.growth_rests_until
            && percentage > 0
            && grown_bytes > settings.auto_aof_rewrite_min_size
            && grown_bytes >= (base_bytes / 100).saturating_mul(percentage)
            && !journal.is_refusing()
            && !self.engine.read().is_loading()
    }

    fn is_rule_met(&self) -> bool {
        let (settings, seconds) =
            (self.storage.settings.get(), self.last_success.elapsed().as_secs());
        let ripe = settings.save.rules.iter().filter(|rule| seconds >= rule.seconds);
        let Some(changes) = ripe.map(|rule| rule.changes).min() else { return false };
        let engine = self.engine.read();
        // Refused writes make no changes, so no rule might be met again.
        Instant::now() >= self.rules_rest_until
            && (engine.changes() >= changes || self.is_refusing_writes)
            && !engine.is_loading()
    }

    fn save(&mut self, occasion: Occasion) -> Result<(), Error> {
        let (status, started) = (&self.storage.saves.status, Instant::now());
        if occasion == Occasion::Last && self.stop_if_seeking() {
            return Ok(());
        }
        let outcome = Capture::new(self.storage, self.engine, occasion).run();
        let (now, duration) = (Instant::now(), started.elapsed());
        match &outcome {
            Ok((saved, _)) => {
                status.lock().saved = Some(*saved);
                self.trim();
                self.review_history();
                self.last_success = now;
                self.growth_rests_until = now + (duration * REST_FACTOR).min(LONGEST_REST);
            }
            Err(error) => {
                warn!("no snapshot was saved: {error:#}");
                self.growth_rests_until = now + REST_AFTER_FAILURE;
                self.rules_rest_until = now + RULES_REST_AFTER_FAILURE;
            }
        }
        let mut status = status.lock();
        status.running_since = None;
        status.last_duration = Some(duration);
        match &outcome {
            Ok(_) => (status.count, status.failures) = (status.count + 1, 0),
            Err(error) => status.failures += u64::from(!error.is::<NotNow>()),
        }
        outcome.map(drop).map_err(|error| Error::new(format!("ERR cannot save: {error:#}")))
    }

    /// A node that waits for a group can take no snapshot. If it has no changes, it needs none.
    fn stop_if_seeking(&self) -> bool {
        let engine = self.engine.read();
        let has_nothing_to_lose = engine.is_loading() && engine.changes() == 0;
        if has_nothing_to_lose {
            self.storage.shutdown.begin();
        }
        has_nothing_to_lose
    }

    /// Refuses writes while nothing would keep them, as `stop-writes-on-bgsave-error` asks.
    fn review_refusal(&mut self) {
        let settings = self.storage.settings.get();
        let must_refuse = !settings.appendonly
            && settings.stop_writes_on_bgsave_error
            && !settings.save.rules.is_empty()
            && self.storage.saves.status.lock().failures > 0;
        if must_refuse != self.is_refusing_writes && !self.storage.shutdown.has_begun() {
            self.is_refusing_writes = must_refuse;
            self.engine.write().refuse_writes(must_refuse.then_some(CANNOT_SAVE));
        }
    }

    fn review_history(&self) {
        if let Some(journal) = self.storage.journal.get() {
            journal.retention.review(|| self.engine.read().is_loading());
        }
    }

    /// Takes the segments that are no longer needed out of the log, and returns whether that
    /// succeeded.
    fn trim(&self) -> bool {
        let saved = self.storage.saves.status.lock().saved;
        let Some((journal, saved)) = self.storage.journal.get().zip(saved) else { return true };
        let may_go = |highest: &_| self.engine.read().replica().broadcast().may_trim(highest);
        let remove = |path: &Path| journal.retention.retire_segment(path);
        let outcome = journal.log.trim(saved.cut.position, may_go, remove);
        outcome.inspect_err(|error| warn!(%error, "cannot delete an old log segment")).is_ok()
    }
}
