//! Finds the files in which a Redis keeps its data, and reads them in order.
//!
//! That data is an RDB file, an append-only file, or a directory of such files with a manifest.

mod load;
mod manifest;
mod part;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use causeway_settings::Settings;

pub use load::{Replayed, load_redis_data, replay_apart};
pub use part::{Record, TornTail};

use part::Part;

/// The files are held open, so a Redis that still runs cannot take one away by a rewrite.
pub struct RedisData {
    path: PathBuf,
    parts: Vec<Part>,
    has_manifest: bool,
    passed_over: Option<PathBuf>,
}

impl RedisData {
    /// Looks in a server's working directory, for the names that the settings give.
    ///
    /// Where both kinds of data lie, `appendonly` decides, as it does for Redis. But a log that
    /// ended before the snapshot was taken is left over from an earlier time.
    pub fn find(dir: &Path, settings: &Settings) -> Result<Option<Self>> {
        let name = |setting: &str| {
            let found = settings.matching(|name| name == setting).pop();
            found.map(|(_, value)| value).unwrap_or_default()
        };
        let (log_name, log_dir) = (name("appendfilename"), dir.join(name("appenddirname")));
        let manifest = log_dir.join(format!("{log_name}.{}", manifest::EXTENSION));
        let log = if manifest.is_file() {
            Some(Self::listed_in(&manifest, &log_dir)?)
        } else {
            let has_files = fs::read_dir(&log_dir).is_ok_and(|mut files| files.next().is_some());
            ensure!(
                !has_files,
                "{} holds files, but not {}",
                log_dir.display(),
                manifest.display()
            );
            Self::single_if_present(&dir.join(log_name))?
        };
        Ok(match (log, Self::single_if_present(&dir.join(name("dbfilename")))?) {
            (Some(log), Some(snapshot)) => {
                let last_write = log.parts.iter().filter_map(Part::modified).max();
                let is_stale = snapshot.parts[0].saved() > last_write;
                let (taken, other) = if is_stale || !settings.appendonly {
                    (snapshot, log)
                } else {
                    (log, snapshot)
                };
                Some(Self { passed_over: Some(other.path), ..taken })
            }
            (log, snapshot) => log.or(snapshot),
        })
    }

    /// Opens what a user names: a file, a manifest, its directory or a server's working directory.
    pub(super) fn open(path: &Path) -> Result<Self> {
        if path.is_dir() {
            return match &manifest::all_in(path)?[..] {
                [] => Self::find(path, &Settings::default())?.with_context(|| {
                    let usual = "appendonlydir, appendonly.aof or dump.rdb";
                    format!("{} holds no manifest, and no {usual}", path.display())
                }),
                [manifest] => Self::listed_in(manifest, path),
                _ => bail!("{} holds several manifests; name one of them", path.display()),
            };
        }
        if path.extension().is_some_and(|it| it == manifest::EXTENSION) {
            return Self::listed_in(path, path);
        }
        let data = Self::single(path)?;
        ensure!(!manifest::is_part(path), data.only_a_part());
        ensure!(data.bytes() > 0, "{} is empty", path.display());
        Ok(data)
    }

    fn listed_in(manifest: &Path, path: &Path) -> Result<Self> {
        let parts = manifest::read(manifest)?.into_iter().map(Part::open);
        let parts = parts.collect::<Result<_>>()?;
        Ok(Self { path: path.into(), parts, has_manifest: true, passed_over: None })
    }

    fn single_if_present(path: &Path) -> Result<Option<Self>> {
        path.is_file().then(|| Self::single(path)).transpose()
    }

    fn single(path: &Path) -> Result<Self> {
        let parts = vec![Part::open(path.into())?];
        Ok(Self { path: path.into(), parts, has_manifest: false, passed_over: None })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Returns the other kind of data, if the directory holds both.
    pub fn passed_over(&self) -> Option<&Path> {
        self.passed_over.as_deref()
    }

    pub(super) fn has_manifest(&self) -> bool {
        self.has_manifest
    }

    pub(super) fn bytes(&self) -> u64 {
        self.parts.iter().map(Part::bytes).sum()
    }

    pub(super) fn only_a_part(&self) -> String {
        format!(
            "{} is only one part of an append-only directory, and lacks the writes in the others. \
             Import the directory",
            self.path.display()
        )
    }

    /// Gives `visit` each record, and the bytes read so far. As for Redis, only the last file may
    /// end in the middle of a write.
    pub(super) fn read(
        &self,
        mut visit: impl FnMut(Record, u64) -> Result<()>,
    ) -> Result<Option<TornTail>> {
        let (mut done_bytes, mut torn_tail) = (0, None);
        for part in &self.parts {
            if let Some(torn) = torn_tail {
                bail!("{torn}, and later files follow");
            }
            torn_tail = part.read(&mut |record, offset| visit(record, done_bytes + offset))?;
            done_bytes += part.bytes();
        }
        Ok(torn_tail)
    }
}
