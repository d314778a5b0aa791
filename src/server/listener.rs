//! Accepts connections, tells clients from peers, and turns away those who may not come in.

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use causeway_engine::Endpoints;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UnixListener};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{sleep, timeout};

use super::connection;
use super::sockets::{self, SPARE_CONNECTIONS, SocketFile, Sockets};
use super::state::Server;
use crate::net::{self, Stream};
use crate::{http, mesh};

const HANDSHAKE_PATIENCE: Duration = Duration::from_secs(10);
/// A peer speaks at once. Whoever is silent for this long is a client.
const FIRST_BYTE_PATIENCE: Duration = Duration::from_millis(500);

const FULL: &str = "-ERR max number of clients reached\r\n";
const PROTECTED: &str = "-DENIED Causeway is running in protected mode: the default user has no \
    password, so only loopback connections are accepted. Set requirepass, or, if the network is \
    trusted, set protected-mode no.\r\n";

/// Each connection needs a permit. Those without one wait in the listen backlog, rather than take
/// the descriptors that the disk needs.
type Permits = Arc<Semaphore>;

pub(super) fn start(server: &Arc<Server>, sockets: Sockets) -> Option<SocketFile> {
    let permits = Permits::new(Semaphore::new(sockets::client_capacity() + SPARE_CONNECTIONS));
    for (listeners, is_tls) in [(sockets.plain, false), (sockets.tls, true)] {
        for listener in listeners {
            tokio::spawn(accept_tcp(server.clone(), permits.clone(), listener, is_tls));
        }
    }
    for listener in sockets.http {
        tokio::spawn(http::serve(server.engine.clone(), server.shutdown.clone(), listener));
    }
    let (listener, file) = sockets.unix?;
    tokio::spawn(accept_unix(server.clone(), permits, listener, format!("{}:0", file.0.display())));
    Some(file)
}

async fn accept_tcp(server: Arc<Server>, permits: Permits, listener: TcpListener, is_tls: bool) {
    while let Ok(permit) = permits.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((stream, remote)) => spawn(permit, prepare(server.clone(), stream, remote, is_tls)),
            Err(error) => back_off(error).await,
        }
    }
}

async fn accept_unix(server: Arc<Server>, permits: Permits, listener: UnixListener, path: String) {
    while let Ok(permit) = permits.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((stream, _)) => {
                let fd = stream.as_raw_fd().into();
                let endpoints = Endpoints { addr: path.clone(), local_addr: path.clone(), fd };
                spawn(permit, admit(server.clone(), stream, endpoints, true, None));
            }
            Err(error) => back_off(error).await,
        }
    }
}

fn spawn(permit: OwnedSemaphorePermit, connection: impl Future<Output = ()> + Send + 'static) {
    // Without the box, the task would hold the future's bytes twice.
    let connection = Box::pin(connection);
    tokio::spawn(async {
        connection.await;
        drop(permit);
    });
}

async fn back_off(error: io::Error) {
    if error.kind() != io::ErrorKind::ConnectionAborted {
        tracing::warn!(%error, "cannot accept a connection; is the limit on open files too low?");
        sleep(Duration::from_millis(250)).await;
    }
}

async fn prepare(server: Arc<Server>, stream: TcpStream, remote: SocketAddr, is_tls: bool) {
    let Ok(local) = tune(&stream, server.settings.get().tcp_keepalive_s) else { return };
    let fd = stream.as_raw_fd().into();
    let endpoints = Endpoints { addr: remote.to_string(), local_addr: local.to_string(), fd };
    let Some(acceptor) = server.tls_acceptor.clone().filter(|_| is_tls) else {
        return route(server, stream, endpoints, remote).await;
    };
    // This future is boxed, so that plain connections do not pay for the size of TLS state.
    let secured = Box::pin(async move {
        match timeout(HANDSHAKE_PATIENCE, acceptor.accept(stream)).await {
            Ok(Ok(stream)) => route(server, Box::new(stream), endpoints, remote).await,
            Ok(Err(error)) => tracing::debug!(%remote, %error, "a TLS handshake failed"),
            Err(_) => tracing::debug!(%remote, "a TLS handshake timed out"),
        }
    });
    secured.await
}

fn tune(stream: &TcpStream, keepalive_s: u64) -> io::Result<SocketAddr> {
    stream.set_nodelay(true)?;
    if keepalive_s > 0 {
        let keepalive = TcpKeepalive::new()
            .with_time(Duration::from_secs(keepalive_s))
            .with_interval(Duration::from_secs(keepalive_s.div_ceil(3)))
            .with_retries(3);
        SockRef::from(stream).set_tcp_keepalive(&keepalive)?;
    }
    stream.local_addr()
}

/// Tells a peer from a client by its first byte. The limits on clients do not apply to peers.
async fn route(
    server: Arc<Server>,
    mut stream: impl Stream,
    endpoints: Endpoints,
    remote: SocketAddr,
) {
    let first = match timeout(FIRST_BYTE_PATIENCE, stream.read_u8()).await {
        Ok(Ok(mesh::FIRST_BYTE)) => return Box::pin(server.mesh.accept(stream, remote)).await,
        Ok(Ok(byte)) => Some(byte),
        Ok(Err(_)) => return,
        Err(_) => None,
    };
    admit(server, stream, endpoints, remote.ip().to_canonical().is_loopback(), first).await
}

async fn admit(
    server: Arc<Server>,
    mut stream: impl Stream,
    endpoints: Endpoints,
    is_local: bool,
    first: Option<u8>,
) {
    let (is_protected, maxclients) = {
        let settings = server.settings.get();
        (settings.protected_mode, settings.maxclients)
    };
    let refusal =
        if !is_local && is_protected && server.engine.shared_state().default_user_is_open() {
            PROTECTED
        } else if server.engine.shared_state().client_count() >= maxclients {
            FULL
        } else {
            let session = server.engine.shared_state().connect(endpoints);
            return connection::serve(server, stream, session, first.as_slice()).await;
        };
    server.traffic.count_rejection();
    tracing::debug!(remote = endpoints.addr, refusal = refusal.trim(), "refused a client");
    if let Ok(Ok(())) = timeout(HANDSHAKE_PATIENCE, stream.write_all(refusal.as_bytes())).await {
        net::hang_up(stream).await;
    }
}
