//! Chooses where in a directory's history to start reading, and knows how far that history reaches.

use std::path::Path;

use anyhow::{Context, Result};
use causeway_history::Moment;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::times;
use crate::storage::catalog::{self, Catalog, Reading};

/// A running member may replace a file between its listing and its opening.
const ATTEMPTS: usize = 5;

pub struct Source {
    pub reading: Reading,
    /// The history reaches at least from `first` to `last`. The members' clocks may be beyond that.
    pub first: Moment,
    pub last: Moment,
}

impl Source {
    /// Starts as late as `latest` allows, or else as early as is possible.
    pub fn open(directory: &Path, latest: Option<Moment>) -> Result<Self> {
        // All files are open at once, and a long history has many.
        let limit = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
        let attempt = || Self::try_open(directory, latest);
        (1..ATTEMPTS).find_map(|_| attempt().ok()).map_or_else(attempt, Ok)
    }

    fn try_open(directory: &Path, latest: Option<Moment>) -> Result<Self> {
        let running = catalog::is_in_use(directory).then(times::now);
        let catalog = Catalog::read(directory)?;
        let (mut chosen, first) = catalog.oldest()?.with_context(|| {
            format!("{} holds no snapshot, and no log from its beginning", directory.display())
        })?;
        let oldest = chosen.position;
        for start in catalog.starts.iter().rev().take_while(|start| start.position > oldest) {
            if catalog.moment_of(start)?.is_some_and(|it| latest.is_none_or(|latest| it <= latest))
            {
                chosen = start;
                break;
            }
        }
        let stopped = || Moment::from_unix_ns(u128::from(catalog.modified_ms()) * 1_000_000);
        let last = running.unwrap_or_else(stopped).max(first);
        Ok(Self { reading: catalog.open(chosen)?, first, last })
    }
}
