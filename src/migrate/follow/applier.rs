//! Writes the source's data and its later writes into this member, while it holds the claim.

use std::time::Duration;

use anyhow::{Result, bail, ensure};
use causeway_engine::Engine;
use causeway_rdb::Item;
use tracing::warn;

use super::claim::{Claim, Destination, Standing, require_writable};
use super::progress::Progress;
use super::source::Source;
use crate::migrate::replay::{Replayer, Unit, is_named};
use crate::shared::WriteGuard;

const COPY_BATCH_BYTES: usize = 32 << 10;
const REFUSAL_PAUSE: Duration = Duration::from_millis(50);
const CLAIM_CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// All that belongs to one time of following.
pub struct Follower {
    pub destination: Destination,
    pub source: Source,
    pub progress: Progress,
    pub claim: Claim,
}

impl Follower {
    pub fn is_wanted(&self) -> bool {
        !self.progress.is_dismissed() && !self.destination.shutdown.has_begun()
    }

    /// Says whether it follows still. Its threads notice a lost claim only after a moment.
    pub fn is_claimed(&self) -> bool {
        !self.progress.is_dismissed() && self.claim.is_held(&self.destination.engine.read())
    }

    /// Keeps the lease whatever the link waits for, until the follower is dismissed.
    pub fn keep_claim(&self) {
        while self.lock_for_writing().map(drop).is_ok() {
            self.progress.wait_for_dismissal(CLAIM_CHECK_INTERVAL);
        }
    }

    /// Waits while the member refuses writes, rather than lose them.
    fn lock_for_writing(&self) -> Result<WriteGuard<'_>> {
        loop {
            ensure!(self.is_wanted(), "dismissed");
            let mut engine = self.destination.engine.write();
            if require_writable(&engine).is_ok() {
                return self.check_claim(&mut engine).map(|()| engine);
            }
            drop(engine);
            std::thread::sleep(REFUSAL_PAUSE);
        }
    }

    fn check_claim(&self, engine: &mut Engine) -> Result<()> {
        match self.claim.keep(engine) {
            Standing::Held => {}
            Standing::Lapsed => {
                self.progress.demand_copy("this member stalled, and keys may have been freed");
            }
            Standing::Lost => {
                warn!("following ends: its loss was accepted, or another member follows");
                self.progress.dismiss();
                bail!("dismissed");
            }
        }
        Ok(())
    }
}

pub struct Applier<'a> {
    follower: &'a Follower,
    replayer: Replayer,
    has_copied: bool,
    /// These items of a copy wait to be applied.
    copied: Vec<Item>,
    copied_bytes: usize,
}

impl<'a> Applier<'a> {
    pub fn new(follower: &'a Follower) -> Self {
        let replayer = Replayer::new(follower.destination.engine.shared_state());
        Self { follower, replayer, has_copied: false, copied: Vec::new(), copied_bytes: 0 }
    }

    /// Prepares for a full copy. Any copy after the first removes all keys and libraries, since
    /// some may have been deleted meanwhile.
    pub fn begin_copy(&mut self) -> Result<()> {
        (self.copied, self.copied_bytes) = (Vec::new(), 0);
        if std::mem::replace(&mut self.has_copied, true) {
            warn!("the followed Redis cannot resume its stream; replacing the group's data");
            let (mut engine, progress) =
                (self.follower.lock_for_writing()?, &self.follower.progress);
            let mut status = progress.status();
            (status.left_out, status.first_left_out) = (0, None);
            drop(status);
            self.replayer.clear(&mut engine, |it| progress.leave_out(it));
        }
        Ok(())
    }

    pub fn copy(&mut self, item: Item) -> Result<()> {
        self.copied_bytes += size_of::<Item>();
        if let Item::Key { key, payload, .. } = &item {
            self.copied_bytes += key.len() + payload.len();
        }
        self.copied.push(item);
        if self.copied_bytes >= COPY_BATCH_BYTES { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> Result<()> {
        let mut engine = self.follower.lock_for_writing()?;
        for item in self.copied.drain(..) {
            if let Err(left_out) = self.replayer.restore(&mut engine, item) {
                self.follower.progress.leave_out(left_out);
            }
        }
        self.copied_bytes = 0;
        self.commit(engine);
        Ok(())
    }

    /// Applies all of the units or, with an error, none.
    pub fn apply(&mut self, units: Vec<Unit>) -> Result<()> {
        let (mut engine, progress) = (self.follower.lock_for_writing()?, &self.follower.progress);
        for unit in units {
            if !engine.replica().is_alone() && unit.iter().any(|it| is_named(it, "swapdb")) {
                progress.demand_copy("it ran SWAPDB, which a group cannot");
                break;
            }
            self.replayer.repeat(&mut engine, unit, |it| progress.leave_out(it));
        }
        self.commit(engine);
        Ok(())
    }

    /// A write that the disk does not take now is applied all the same, and is logged later.
    fn commit(&self, engine: WriteGuard) {
        drop(engine);
        let _ = self.follower.destination.commit();
    }

    pub fn finish(self) {
        self.replayer.finish(&mut self.follower.destination.engine.write());
    }
}
