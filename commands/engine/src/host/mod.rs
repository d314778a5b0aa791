//! What the engine needs from the program that runs it: a clock, files, and slow work.

mod info;
mod migration;
mod task;

use std::sync::atomic::{AtomicU64, Ordering};

use causeway_resp::{Error, Result};
use causeway_scripting::Surroundings;
use causeway_settings::Settings;

pub(crate) use self::info::human_bytes;
pub use self::info::{Info, MemoryReport};
pub(crate) use self::migration::DumpedKey;
pub use self::migration::Migration;
pub use self::task::{Responder, Task};

const NO_CONFIG_FILE: Error = Error::fixed("ERR The server is running without a config file");

pub(crate) const NO_ACL_FILE: Error = Error::fixed(
    "ERR This Redis instance is not configured to use an ACL file. Set aclfile, or give `user` \
     lines in the configuration.",
);

/// The engine calls its host under the lock, so every method must be quick and must not take that
/// lock.
pub trait Host: Surroundings {
    /// Returns the bytes allocated. The engine asks before each command while `maxmemory` is set.
    fn used_memory(&self) -> usize {
        0
    }

    /// Returns the bytes of the process in physical memory. The engine asks on each tick while
    /// memory is limited.
    fn resident_memory(&self) -> usize {
        0
    }

    /// Returns fresh figures for INFO and MEMORY STATS.
    fn memory_report(&self) -> MemoryReport {
        MemoryReport::default()
    }

    /// Zeroes the host's own counters, for CONFIG RESETSTAT.
    fn reset_stats(&self) {}

    /// The most memory that the container allows the process.
    fn container_memory(&self) -> Option<usize> {
        None
    }

    /// Adds the host's own lines to a section of INFO.
    fn info(&self, _section: &str, _info: &mut Info) {}

    /// Acts on a CONFIG SET. After an error the old settings stay.
    fn apply_settings(&self, _old: &Settings, _new: &Settings) -> Result {
        Ok(())
    }

    fn rewrite_config(&self, _settings: &Settings) -> Result {
        Err(NO_CONFIG_FILE)
    }

    /// Returns the text of the ACL file, or `None` if none is configured.
    fn read_acl_file(&self) -> Result<Option<String>> {
        Ok(None)
    }

    fn write_acl_file(&self, _text: &str) -> Result {
        Err(NO_ACL_FILE)
    }

    /// Fills `bytes` from a source fit for passwords.
    fn random_bytes(&self, _bytes: &mut [u8]) -> Result {
        Err(Error::fixed("ERR no source of random bytes"))
    }

    /// Starts work that is too slow to do under the lock.
    fn start(&self, _task: Task, _responder: Responder) {}
}

/// A host that has nothing but a clock, moved by hand.
#[derive(Debug)]
pub struct ManualClock(AtomicU64);

impl ManualClock {
    pub fn new(now_ms: u64) -> Self {
        Self(AtomicU64::new(now_ms))
    }

    pub fn set_ms(&self, now_ms: u64) {
        self.0.store(now_ms, Ordering::Relaxed);
    }

    pub fn advance_ms(&self, elapsed_ms: u64) {
        self.0.fetch_add(elapsed_ms, Ordering::Relaxed);
    }
}

impl Host for ManualClock {}

impl Surroundings for ManualClock {
    fn now_us(&self) -> u64 {
        self.0.load(Ordering::Relaxed) * 1000
    }
}
