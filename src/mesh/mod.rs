//! Connections to peers. The protocol lives in [`Replica`]; this module moves its frames.
//!
//! A write reaches a peer like this. Whoever releases the engine lock calls [`Mesh::publish`],
//! which hands the new frames to every idle link and wakes its task. The task writes them without
//! the lock. At the far end, a task passes all that one read brought to the replica under one hold
//! of the lock.
//!
//! A link gets more frames only when its socket has taken the last ones. So a slow or dead peer
//! holds one batch here, and what it lacks waits in the replica's backlog.

mod admission;
mod complaints;
mod dial;
mod framing;
mod handshake;
mod head;
mod heartbeat;
mod link;
mod outbox;
mod seeds;
mod trace;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;

use anyhow::Context;
use causeway_engine::Info;
use causeway_replica::{LinkId, Replica};
use causeway_settings::Settings;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use crate::server::Shared;
use complaints::Complaints;
pub use handshake::FIRST_BYTE;
use heartbeat::Heartbeats;
use outbox::Outbox;
use seeds::Hosts;
use trace::TraceFile;

/// How long a stopping server waits for its last frames to leave.
const DRAIN_LIMIT: Duration = Duration::from_secs(1);

/// A connection, with or without TLS.
pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Stream for S {}

/// What the tasks of all links share.
#[derive(Default)]
pub struct Mesh {
    /// One for each open link.
    outboxes: Mutex<Vec<Arc<Outbox>>>,
    /// On their way from [`Mesh::publish`], which any thread may call, to [`run`].
    dials: Mutex<Vec<(LinkId, String)>>,
    has_dials: Notify,
    heartbeats: Arc<Heartbeats>,
    /// The group's feature level, below which a dialler is refused.
    lowest_version: AtomicU32,
    hosts: Hosts,
    complaints: Complaints,
    trace: TraceFile,
    /// Of frames, as they are on the wire.
    sent_bytes: Arc<AtomicU64>,
    received_bytes: AtomicU64,
}

impl Mesh {
    /// Takes a replica that has yet to start, so that a trace misses nothing.
    pub fn new(settings: &Settings, replica: &mut Replica) -> anyhow::Result<Self> {
        let mut mesh = Self::default();
        if let Some(path) = &settings.mesh_trace_file {
            let opened = TraceFile::open(path);
            mesh.trace = opened.with_context(|| format!("cannot open {}", path.display()))?;
            replica.set_tracing(true);
        }
        mesh.heartbeats.start().context("cannot start a thread")?;
        Ok(mesh)
    }

    /// Hands the replica's output to the links. Called whenever the engine lock is released.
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

    pub fn describe(&self, info: &mut Info) {
        info.field("mesh_sent_bytes", self.sent_bytes.load(Relaxed));
        info.field("mesh_received_bytes", self.received_bytes.load(Relaxed));
    }

    /// Waits, briefly, until the sockets have taken all that there is to send.
    pub async fn drain(&self) {
        let is_sending = || self.outboxes.lock().iter().any(|outbox| outbox.is_busy());
        let drained = async {
            while is_sending() {
                sleep(DRAIN_LIMIT / 200).await;
            }
        };
        let _ = timeout(DRAIN_LIMIT, drained).await;
    }
}

/// Finds the peers on the list and dials what the replica asks for, for as long as the server runs.
pub async fn run(shared: Arc<Shared>) {
    tokio::spawn(seeds::watch(shared.clone()));
    loop {
        shared.mesh.has_dials.notified().await;
        for (link, address) in shared.mesh.dials.lock().drain(..) {
            tokio::spawn(dial::run(shared.clone(), link, address));
        }
    }
}

/// Serves a connection whose [`FIRST_BYTE`] has been read, until it ends.
pub async fn accept(shared: Arc<Shared>, mut stream: impl Stream, remote: SocketAddr) {
    match admission::admit(&shared, &mut stream, remote).await {
        Ok(admitted) => {
            let link = shared.write_async().await.replica_io().accept_link();
            link::serve(&shared, link, stream, admitted).await;
        }
        Err(failure) => {
            shared.mesh.complaints.warn(format!("refused a peer at {}: {failure}", remote.ip()));
        }
    }
}
