//! Connections to peers. The protocol lives in the replica; this module moves its frames.
//!
//! A write reaches a peer like this. Whoever releases the engine lock calls [`Outgoing::publish`],
//! which hands the new frames to every idle link and wakes its task. The task writes them without
//! the lock. At the far end, a task passes all that one read brought to the replica under one hold
//! of the lock.
//!
//! A link gets more frames only when its socket has taken the last ones. So a slow or dead peer
//! holds one batch here, and what it lacks waits in the replica's backlog.

mod admission;
mod blocks;
mod complaints;
mod dial;
mod framing;
mod handshake;
mod head;
mod heartbeat;
mod link;
mod outbox;
mod outgoing;
mod seeds;
mod shards;
mod trace;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use causeway_engine::Info;
use causeway_replica::LinkId;

use crate::net::Stream;
use crate::net::tls::Tls;
use crate::shared::{Clock, CurrentSettings, EngineLock, Publish};
use admission::{Admission, Admitted};
use complaints::Complaints;
use dial::Dialler;
use handshake::Dialling;
pub use handshake::FIRST_BYTE;
use link::Links;
pub use outgoing::Outgoing;
use seeds::Hosts;

/// Opens, accepts and serves the links to peers.
pub struct Mesh<P> {
    engine: Arc<EngineLock<P>>,
    outgoing: Arc<Outgoing>,
    settings: CurrentSettings,
    admission: Admission,
    dialler: Dialler,
    shard_dialler: Dialler,
    links: Links<P>,
    hosts: Hosts,
    complaints: Complaints,
}

impl<P: Publish> Mesh<P> {
    /// The hook of `engine` must call [`Outgoing::publish`].
    pub fn new(
        engine: Arc<EngineLock<P>>,
        outgoing: Arc<Outgoing>,
        settings: CurrentSettings,
        clock: Clock,
        tls: Arc<Tls>,
    ) -> Self {
        let admission = Admission::new(settings.clone(), engine.shared_state().clone());
        Self {
            dialler: Dialler::new(admission.clone(), Dialling::Peer, tls.clone()),
            shard_dialler: Dialler::new(admission.clone(), Dialling::Shard, tls),
            links: Links::new(engine.clone(), outgoing.clone(), settings.clone(), clock),
            hosts: Hosts::default(),
            complaints: Complaints::default(),
            engine,
            outgoing,
            settings,
            admission,
        }
    }

    /// Resolves the peer list and dials what the replica asks for, as long as the server runs.
    pub async fn run(self: Arc<Self>) {
        let mesh = self.clone();
        tokio::spawn(async move {
            seeds::watch(&*mesh.engine, &mesh.settings.get(), &mesh.hosts, &mesh.complaints).await;
        });
        let mesh = self.clone();
        tokio::spawn(async move {
            while let Some(route) = mesh.outgoing.post.next_route().await {
                tokio::spawn(mesh.clone().dial_shard(route));
            }
        });
        loop {
            for (link, address) in self.outgoing.next_dials().await {
                tokio::spawn(self.clone().dial(link, address));
            }
        }
    }

    /// Serves a connection whose [`FIRST_BYTE`] has been read, until it ends.
    pub async fn accept(&self, mut stream: impl Stream, remote: SocketAddr) {
        match self.admission.admit(&mut stream, remote, self.outgoing.lowest_version()).await {
            Ok(admitted) if admitted.dialling == Dialling::Shard => {
                let outcome = shards::receive(&self.engine, stream, admitted).await;
                tracing::debug!("a link from another shard ended: {outcome:?}");
            }
            Ok(admitted) => {
                let link = self.engine.write_async().await.replica_io().accept_link();
                self.serve(link, stream, admitted).await;
            }
            Err(failure) => {
                self.complaints.warn(format!("refused a peer at {}: {failure}", remote.ip()));
            }
        }
    }

    /// Waits, briefly, until the sockets have taken all that there is to send.
    pub async fn drain(&self) {
        self.outgoing.drain().await;
    }

    /// Adds lines to INFO mesh.
    pub fn describe(&self, info: &mut Info) {
        self.links.describe(info);
    }

    /// Dials `address` and serves the link until it ends. The replica decides when to try again.
    async fn dial(self: Arc<Self>, link: LinkId, address: String) {
        match self.dialler.open(&address, &self.hosts).await {
            Ok((stream, admitted)) => self.serve(link, stream, admitted).await,
            Err(failure) => {
                self.complaints.warn_if_repeated(format!("cannot link to {address}: {failure}"));
                self.links.report_down(link).await;
            }
        }
    }

    async fn dial_shard(self: Arc<Self>, mut route: shards::Route) {
        match self.shard_dialler.open(&route.address, &self.hosts).await {
            Ok((stream, admitted)) => drop(route.carry(stream, &admitted).await),
            Err(failure) => {
                let address = route.address.escape_debug();
                self.complaints
                    .warn_if_repeated(format!("cannot reach the shard at {address}: {failure}"));
                // Letters wait meanwhile, and are dropped, so that they cause no storm of dials.
                tokio::time::sleep(shards::REDIAL_PAUSE).await;
            }
        }
    }

    async fn serve(&self, link: LinkId, stream: impl Stream, admitted: Admitted) {
        // The replica reports a lost member itself, so only a malformed frame needs a warning.
        match self.links.serve(link, stream, admitted).await {
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                self.complaints.warn(format!("closed a link to a peer: {error}"));
            }
            outcome => tracing::debug!("link {} ended: {outcome:?}", link.0),
        }
    }
}
