//! Takes the replica's frames and dial requests under the engine's lock, and keeps them for the
//! tasks that act on them outside it.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::Context;
use causeway_replica::{LinkId, Replica};
use causeway_settings::Settings;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::heartbeat::{Heartbeats, SharedWriter};
use super::outbox::Outbox;
use super::shards::Post;
use super::trace::TraceFile;

/// How long a stopping server waits for its last frames to leave.
const DRAIN_LIMIT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Outgoing {
    /// Each open link has one outbox. Every release of the engine's lock walks them all, which
    /// takes one lock here and would take one for each shard of a `DashMap`.
    outboxes: Mutex<Vec<Arc<Outbox>>>,
    /// The replica has asked to dial these addresses. Each comes with the ID that its link will
    /// have.
    dials: Mutex<Vec<(LinkId, String)>>,
    has_dials: Notify,
    heartbeats: Arc<Heartbeats>,
    lowest_version: AtomicU32,
    trace: TraceFile,
    pub post: Post,
}

impl Outgoing {
    /// Takes a replica that has yet to start, so that a trace misses nothing.
    pub fn new(settings: &Settings, replica: &mut Replica) -> anyhow::Result<Self> {
        let mut outgoing = Self::default();
        if let Some(path) = &settings.mesh_trace_file {
            let opened = TraceFile::open(path);
            outgoing.trace = opened.with_context(|| format!("cannot open {}", path.display()))?;
            replica.set_tracing(true);
        }
        outgoing.heartbeats.start().context("cannot start a thread")?;
        Ok(outgoing)
    }

    /// Hands the replica's output to the links. The hook of the engine's lock calls this.
    pub fn publish(&self, replica: &mut Replica) {
        self.trace.append(replica);
        self.heartbeats.note_progress();
        // A node that is looking for a group may yet find one at a lower level.
        let lowest_version =
            if replica.is_loading() { 1 } else { replica.broadcast().level().0.into() };
        self.lowest_version.store(lowest_version, Relaxed);
        for outbox in self.outboxes.lock().iter() {
            outbox.fill(replica, &self.trace);
        }
        while let Some(dial) = replica.next_dial() {
            self.dials.lock().push(dial);
            self.has_dials.notify_one();
        }
    }

    /// Returns the group's feature level, below which a peer that dials this member is refused.
    pub(super) fn lowest_version(&self) -> u32 {
        self.lowest_version.load(Relaxed)
    }

    /// Waits until the replica asks for links, and returns its requests.
    pub(super) async fn next_dials(&self) -> Vec<(LinkId, String)> {
        self.has_dials.notified().await;
        std::mem::take(&mut self.dials.lock())
    }

    /// Returns the outbox that gets the link's frames from now on. Heartbeats bypass it, and go
    /// straight to `writer`.
    pub(super) fn add_link(&self, link: LinkId, writer: &Arc<SharedWriter>) -> Arc<Outbox> {
        let outbox = Arc::new(Outbox::new(link));
        self.outboxes.lock().push(outbox.clone());
        self.heartbeats.add(writer);
        outbox
    }

    pub(super) fn remove_link(&self, link: LinkId) {
        self.outboxes.lock().retain(|outbox| outbox.link() != link);
    }

    /// Waits, briefly, until the sockets have taken all that there is to send.
    pub(super) async fn drain(&self) {
        let is_sending = || self.outboxes.lock().iter().any(|outbox| outbox.is_busy());
        let drained = async {
            while is_sending() {
                sleep(DRAIN_LIMIT / 200).await;
            }
        };
        let _ = timeout(DRAIN_LIMIT, drained).await;
    }
}
