//! Locks the data directory, and names its files.

use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail};

const UNFINISHED: &str = ".new";
const LOCK: &str = "causeway.lock";
pub const SNAPSHOT: &str = "causeway.snapshot";
/// This subdirectory holds the files that only the history needs.
pub const HISTORY: &str = "causeway-history";
/// A start tries again after this long, as [`is_in_use`] holds the lock for an instant.
const LOCK_RETRY: Duration = Duration::from_millis(100);

/// Only one process at a time can hold a data directory.
pub struct Directory {
    path: PathBuf,
    _lock: File,
}

impl Directory {
    /// Creates the directory if need be.
    pub fn lock(path: &Path) -> anyhow::Result<Self> {
        let unusable = || format!("cannot use the data directory {}", path.display());
        fs::create_dir_all(path).with_context(unusable)?;
        let lock = open_private(&path.join(LOCK)).with_context(unusable)?;
        let retry = |_| {
            std::thread::sleep(LOCK_RETRY);
            lock.try_lock()
        };
        match lock.try_lock().or_else(retry) {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => bail!(
                "the data directory {} is in use by another process; give each its own --dir",
                path.display()
            ),
            Err(TryLockError::Error(error)) => return Err(error).with_context(unusable),
        }
        Ok(Self { path: fs::canonicalize(path).with_context(unusable)?, _lock: lock })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn snapshot(&self) -> PathBuf {
        self.path.join(SNAPSHOT)
    }

    /// Returns the path of the segment that starts at this position of the log.
    pub fn segment(&self, start: u64) -> PathBuf {
        self.path.join(segment_name(start))
    }

    /// Returns the segments in order, unfinished ones included, with their starts.
    pub fn segments(&self) -> io::Result<Vec<(u64, PathBuf)>> {
        let mut segments = Vec::new();
        for entry in fs::read_dir(&self.path)? {
            let path = entry?.path();
            segments.extend(segment_start(&path).map(|start| (start, path)));
        }
        segments.sort();
        Ok(segments)
    }

    /// Gives a file its final name, durably. Its content must be on disk already.
    pub fn install(&self, path: &Path) -> io::Result<()> {
        fs::rename(unfinished(path), path)?;
        self.sync()
    }

    pub fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)?;
        self.sync()
    }

    pub fn sync(&self) -> io::Result<()> {
        File::open(&self.path)?.sync_all()
    }
}

/// Tells whether a directory, which need not exist, holds a snapshot or a log.
pub fn holds_data(path: &Path) -> bool {
    let mut paths = fs::read_dir(path).into_iter().flatten().flatten().map(|entry| entry.path());
    paths.any(|path| path.ends_with(SNAPSHOT) || segment_start(&path).is_some())
}

/// Tells whether a server runs in the directory.
pub fn is_in_use(path: &Path) -> bool {
    let is_held = |lock: File| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock));
    File::open(path.join(LOCK)).is_ok_and(is_held)
}

pub fn segment_name(start: u64) -> String {
    format!("causeway-{start:016}.log")
}

/// Names a snapshot in the history by the position of the first record that it lacks.
pub fn kept_snapshot_name(cut: u64) -> String {
    format!("causeway-{cut:016}.snapshot")
}

pub fn segment_start(path: &Path) -> Option<u64> {
    let name = path.file_name()?.to_str()?.strip_prefix("causeway-")?;
    name.strip_suffix(UNFINISHED).unwrap_or(name).strip_suffix(".log")?.parse().ok()
}

/// Returns the name under which a file is written until it is installed.
pub fn unfinished(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(UNFINISHED);
    name.into()
}

/// Opens or creates a file that only its owner may read.
pub fn open_private(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).create(true).truncate(false).mode(0o600).open(path)
}
