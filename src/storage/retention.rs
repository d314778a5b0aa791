//! Keeps replaced snapshots and trimmed segments as history, and decides when they go.
//!
//! They move to a directory of their own, so a start, and an older release, never read them. The
//! history loses its oldest start, with the segments up to the next, once that next one is older
//! than `history-retention`. It does so earlier to stay within `history-size-limit`, or when the
//! disk is full. No failure here stops a snapshot or a write: it only shortens the history.
//!
//! The files are the only state, so an operator may delete them at any time.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use causeway_history::Moment;
use parking_lot::Mutex;
use tracing::{info, warn};

use super::catalog::{Catalog, Start, absent_as_none};
use super::directory::{Directory, HISTORY, kept_snapshot_name};
use crate::shared::{Clock, CurrentSettings};

/// The files are listed this often when nothing is known to have changed.
const REVIEW_MS: u64 = 10_000;
/// They are listed this often until the log has begun.
const FIRST_REVIEW_MS: u64 = 200;
/// Snapshots are kept at least this often within the retention, if so many are taken.
const STARTS_PER_RETENTION: u64 = 4;

pub struct Retention {
    directory: Arc<Directory>,
    settings: CurrentSettings,
    clock: Clock,
    /// This lock is held while the history's files change.
    schedule: Mutex<Schedule>,
    reach: Mutex<Reach>,
}

#[derive(Default)]
struct Schedule {
    /// The last review went by this policy.
    policy: Option<Policy>,
    due_ms: u64,
    /// The moment in [`Reach`] was found when the oldest start had this position.
    oldest_position: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Policy {
    retention_ms: u64,
    limit_bytes: u64,
}

#[derive(Clone, Copy, Default)]
pub struct Reach {
    pub start: Option<Moment>,
    pub bytes: u64,
    /// History has been given up this many times for lack of space.
    pub shortenings: u64,
}

impl Retention {
    pub fn new(directory: Arc<Directory>, settings: CurrentSettings, clock: Clock) -> Self {
        Self { directory, settings, clock, schedule: Mutex::default(), reach: Mutex::default() }
    }

    pub fn reach(&self) -> Reach {
        *self.reach.lock()
    }

    /// Keeps the installed snapshot, which is about to be replaced.
    pub fn keep_snapshot(&self, cut: u64) {
        self.keep(|history| {
            let kept = history.join(kept_snapshot_name(cut));
            absent_as_none(fs::remove_file(&kept))?;
            fs::hard_link(self.directory.snapshot(), kept)
        });
    }

    /// Keeps or deletes a segment that the log no longer needs.
    pub fn retire_segment(&self, path: &Path) -> io::Result<()> {
        self.keep(|history| fs::rename(path, history.join(path.file_name().unwrap_or_default())));
        absent_as_none(fs::remove_file(path))?;
        self.directory.sync()
    }

    fn keep(&self, put_into: impl FnOnce(&Path) -> io::Result<()>) {
        if self.policy().retention_ms == 0 {
            return;
        }
        let (mut schedule, history) = (self.schedule.lock(), self.path());
        schedule.due_ms = 0;
        let kept = fs::create_dir_all(&history).and_then(|()| put_into(&history));
        if let Err(error) = kept.and_then(|()| File::open(&history)?.sync_all()) {
            warn!(%error, "cannot keep a file for the history, which will be shorter");
        }
    }

    /// Deletes what the settings no longer ask for, if anything may have changed.
    pub fn review(&self, is_loading: impl Fn() -> bool) {
        let (policy, now_ms) = (self.policy(), self.clock.now_ms());
        let is_due = |it: &Schedule| it.policy != Some(policy) || now_ms >= it.due_ms;
        if !is_due(&self.schedule.lock()) {
            return;
        }
        let (is_loading, schedule) = (is_loading(), &mut *self.schedule.lock());
        (schedule.policy, schedule.due_ms) = (Some(policy), now_ms + REVIEW_MS);
        let outcome = if policy.retention_ms == 0 {
            (schedule.due_ms, schedule.oldest_position) = (u64::MAX, None);
            let shortenings = self.reach().shortenings;
            *self.reach.lock() = Reach { shortenings, ..Reach::default() };
            clear(&self.directory).map_err(Into::into)
        } else {
            self.prune(policy, now_ms).and_then(|it| self.measure(&it, is_loading, schedule))
        };
        if let Err(error) = outcome {
            warn!("cannot tend the history: {error:#}");
        }
    }

    fn prune(&self, policy: Policy, now_ms: u64) -> Result<Catalog> {
        let mut catalog = Catalog::read(self.directory.path())?;
        thin_out(&mut catalog, policy.retention_ms / STARTS_PER_RETENTION);
        while expiry_ms(&catalog, policy).is_some_and(|expiry_ms| expiry_ms <= now_ms) {
            drop_start(&mut catalog, 0);
        }
        drop_unreachable(&mut catalog);
        if kept_bytes(&catalog) > policy.limit_bytes {
            while kept_bytes(&catalog) > policy.limit_bytes && shorten(&mut catalog) {}
            self.note_shortened("history-size-limit is reached");
        }
        self.delete_strays(&catalog)?;
        Ok(catalog)
    }

    /// Brings the reach up to date, and says when the next review is due.
    fn measure(&self, catalog: &Catalog, is_loading: bool, schedule: &mut Schedule) -> Result<()> {
        self.reach.lock().bytes = kept_bytes(catalog);
        // This may read a whole state transfer, so it is done once, when that has ended.
        let position = catalog.starts.first().map(|start| start.position);
        if position != schedule.oldest_position && !is_loading {
            let start = catalog.oldest()?.map(|(_, moment)| moment);
            self.reach.lock().start = start;
            schedule.oldest_position = start.and(position);
        }
        let expiry_ms = schedule.policy.and_then(|policy| expiry_ms(catalog, policy));
        let is_unknown = position != schedule.oldest_position;
        let retry_ms = is_unknown.then(|| self.clock.now_ms() + FIRST_REVIEW_MS);
        schedule.due_ms = expiry_ms.into_iter().chain(retry_ms).fold(schedule.due_ms, u64::min);
        Ok(())
    }

    /// Does `work`, and for as long as that finds the disk full, gives up the oldest history and
    /// does it again.
    #[inline]
    pub fn with_room<T>(&self, mut work: impl FnMut() -> io::Result<T>) -> io::Result<T> {
        let outcome = work();
        if !is_full(&outcome) {
            return outcome;
        }
        let mut schedule = self.schedule.lock();
        loop {
            // Another thread may have made room while this one waited.
            let outcome = work();
            if !is_full(&outcome) || !self.path().exists() {
                return outcome;
            }
            schedule.due_ms = 0;
            if !self.give_up_oldest().unwrap_or(false) && clear(&self.directory).is_err() {
                return outcome;
            }
        }
    }

    /// Returns whether there was anything to give up.
    fn give_up_oldest(&self) -> Result<bool> {
        let mut catalog = Catalog::read(self.directory.path())?;
        let is_shorter = shorten(&mut catalog);
        if is_shorter {
            self.note_shortened("the disk is full");
            self.delete_strays(&catalog)?;
        }
        Ok(is_shorter)
    }

    fn delete_strays(&self, catalog: &Catalog) -> io::Result<()> {
        for path in &catalog.strays {
            absent_as_none(fs::remove_file(path))?;
        }
        // Some file systems free the space only now.
        if catalog.strays.is_empty() { Ok(()) } else { File::open(self.path())?.sync_all() }
    }

    fn note_shortened(&self, why: &str) {
        self.reach.lock().shortenings += 1;
        warn!("gave up the oldest history before its time, because {why}");
    }

    fn policy(&self) -> Policy {
        let settings = self.settings.get();
        let retention_ms = settings.history_retention_s * 1000;
        Policy { retention_ms, limit_bytes: settings.history_size_limit }
    }

    fn path(&self) -> PathBuf {
        self.directory.path().join(HISTORY)
    }
}

/// Deletes all that is kept for the history.
pub fn clear(directory: &Directory) -> io::Result<()> {
    if absent_as_none(fs::remove_dir_all(directory.path().join(HISTORY)))?.is_some() {
        info!("deleted the history");
        directory.sync()?;
    }
    Ok(())
}

/// Drops the snapshots that neither save a rebuild much reading nor let the history expire much
/// sooner, as frequent `save` rules make them.
fn thin_out(catalog: &mut Catalog, spacing_ms: u64) {
    let mut at = 1;
    while let Some([before, start, after]) = catalog.starts.get(at - 1..at + 2) {
        let bytes = start.snapshot.as_ref().map_or(0, |(file, _)| file.bytes);
        let apart_ms = taken_ms(after).zip(taken_ms(before)).map(|(to, from)| to.abs_diff(from));
        if after.position - before.position < bytes && apart_ms.is_some_and(|it| it < spacing_ms) {
            drop_start(catalog, at);
        } else {
            at += 1;
        }
    }
}

/// Returns the time at which the oldest start is no longer needed, unless it is the only one.
fn expiry_ms(catalog: &Catalog, policy: Policy) -> Option<u64> {
    Some(taken_ms(catalog.starts.get(1)?)?.saturating_add(policy.retention_ms))
}

fn taken_ms(start: &Start) -> Option<u64> {
    start.snapshot.as_ref().map(|(_, head)| head.taken_ms)
}

/// Drops the oldest starts until that frees a file. Returns whether it did.
fn shorten(catalog: &mut Catalog) -> bool {
    let known = catalog.strays.len();
    drop_unreachable(catalog);
    while catalog.strays.len() == known && catalog.starts.len() > 1 {
        drop_start(catalog, 0);
        drop_unreachable(catalog);
    }
    catalog.strays.len() > known
}

fn drop_start(catalog: &mut Catalog, at: usize) {
    let file = catalog.starts.remove(at).snapshot.map(|(file, _)| file);
    catalog.strays.extend(file.filter(|file| file.is_kept).map(|file| file.path));
}

/// Drops the kept segments that no start leads into.
fn drop_unreachable(catalog: &mut Catalog) {
    let first = catalog.starts.first().map_or(u64::MAX, |start| start.position);
    let unreachable = catalog.segments.extract_if(.., |it| it.file.is_kept && it.to <= first);
    catalog.strays.extend(unreachable.map(|segment| segment.file.path));
}

fn kept_bytes(catalog: &Catalog) -> u64 {
    catalog.files().filter(|file| file.is_kept).map(|file| file.bytes).sum()
}

fn is_full<T>(outcome: &io::Result<T>) -> bool {
    let is_lack = |kind| matches!(kind, ErrorKind::StorageFull | ErrorKind::QuotaExceeded);
    outcome.as_ref().is_err_and(|error| is_lack(error.kind()))
}
