//! REPLICAOF: follows a live Redis as a replica would, and issues its writes as this member's.
//!
//! `link` reads from the `source`, and `applier` writes while this member holds the `claim`. They
//! record their `progress`, from which `cut_over` tells whether anything is missing.

mod applier;
mod backoff;
mod claim;
mod coverage;
mod cut_over;
mod link;
mod progress;
mod source;

use std::sync::Arc;
use std::thread::JoinHandle;

use causeway_engine::{Info, Responder};
use causeway_resp::{Error, Result};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tracing::{info, warn};

use crate::shared::CurrentSettings;
use applier::Follower;
use claim::Claim;
pub use claim::Destination;
use progress::Progress;
use source::Source;

type Threads = Vec<JoinHandle<()>>;

/// Starts and stops the threads that follow a Redis.
pub struct Following {
    destination: Destination,
    settings: CurrentSettings,
    /// This lock is held while following starts or stops.
    threads: Mutex<Threads>,
    follower: Mutex<Option<Arc<Follower>>>,
}

impl Following {
    pub fn new(destination: Destination, settings: CurrentSettings) -> Self {
        Self { destination, settings, threads: Mutex::default(), follower: Mutex::default() }
    }

    /// Starts to follow `target`. Without one it makes the cut-over: it waits for the source's last
    /// writes and stops following. This blocks, and must be called within the runtime.
    pub fn change(&self, target: Option<(String, u16)>, responder: Responder) {
        let threads = &mut *self.threads.lock();
        let current = self.follower.lock().clone().filter(|it| it.is_claimed());
        match (target, current) {
            (None, Some(follower)) => responder.finish(self.cut_over(&follower, threads)),
            (None, None) => {
                self.abandon(threads);
                responder.finish(claim::last_outcome(&self.destination));
            }
            (Some((host, port)), Some(it))
                if it.source.host.eq_ignore_ascii_case(&host) && it.source.port == port =>
            {
                let already = "OK Already connected to specified master";
                responder.finish_with(|reply| reply.status(already));
            }
            (Some((host, port)), _) => {
                let source = Source { host, port, settings: self.settings.clone() };
                responder.finish(self.start(source, threads));
            }
        }
    }

    fn start(&self, source: Source, threads: &mut Threads) -> Result {
        source::tls_config(&self.settings.get()).map_err(|it| Error::new(format!("ERR {it:#}")))?;
        claim::require_empty(&self.destination.engine.read())?;
        self.abandon(threads);
        let claim = Claim::take(&self.destination, source.to_string())?;
        let (destination, progress) = (self.destination.clone(), Progress::default());
        let follower = Arc::new(Follower { destination, source, progress, claim });
        *self.follower.lock() = Some(Arc::clone(&follower));
        let started = self.destination.commit().and_then(|()| {
            threads.push(spawn("follower-lease", &follower, Follower::keep_claim)?);
            threads.push(spawn("follower", &follower, link::follow)?);
            Ok(())
        });
        started.inspect_err(|_| self.abandon(threads))
    }

    /// Following stops whatever the answer is. A source that came back empty would flush the group.
    fn cut_over(&self, follower: &Follower, threads: &mut Threads) -> Result {
        let target = cut_over::catch_up(follower);
        self.stop(threads);
        let missing = cut_over::missing(&follower.progress.status(), target);
        let own_slots = coverage::own_slots(&self.destination.engine.read());
        let missing = missing.or_else(|| coverage::gap(&follower.source, &own_slots));
        let outcome = follower.claim.end(&self.destination, missing);
        outcome.inspect_err(|error| warn!("the cut-over failed: {}", error.text()))
    }

    /// Stops without a cut-over.
    fn abandon(&self, threads: &mut Threads) {
        if let Some(follower) = self.stop(threads) {
            let _ = follower.claim.end(&self.destination, Some("it made no cut-over".into()));
        }
    }

    fn stop(&self, threads: &mut Threads) -> Option<Arc<Follower>> {
        let follower = self.follower.lock().take()?;
        follower.progress.dismiss();
        threads.drain(..).for_each(|thread| _ = thread.join());
        let (Source { host, port, .. }, status) = (&follower.source, follower.progress.status());
        let (offset, left_out) = (status.offset(), status.left_out);
        info!(host, port, offset, left_out, "stopped following Redis");
        drop(status);
        Some(follower)
    }

    /// Adds to INFO replication, under the names that a Redis replica uses where it has them.
    pub fn describe(&self, info: &mut Info) {
        let Some(follower) = self.follower.lock().clone().filter(|it| it.is_wanted()) else {
            return;
        };
        info.field("master_host", &follower.source.host);
        info.field("master_port", follower.source.port);
        follower.progress.describe(info);
    }
}

fn spawn(name: &str, follower: &Arc<Follower>, work: fn(&Follower)) -> Result<JoinHandle<()>> {
    let (follower, runtime) = (Arc::clone(follower), Handle::current());
    let started = std::thread::Builder::new().name(name.into()).spawn(move || {
        let _inside = runtime.enter();
        work(&follower);
    });
    started.map_err(|error| Error::new(format!("ERR cannot start following: {error}")))
}
