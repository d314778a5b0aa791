//! Accepts connections, tells clients from peers, and turns away those who may not come in.

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use causeway_engine::{Endpoints, Entrance, Mode};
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
/// A TLS connection starts with this byte, and no request does.
const TLS_HANDSHAKE: u8 = 0x16;

const FULL: &str = "-ERR max number of clients reached\r\n";
const PROTECTED: &str = "-DENIED Causeway is running in protected mode: the default user has no \
    password, so only loopback connections are accepted. Set requirepass, or, if the network is \
    trusted, set protected-mode no.\r\n";

/// Each connection needs a permit. Those without one wait in the listen backlog, rather than take
/// the descriptors that the disk needs.
type Permits = Arc<Semaphore>;

pub(super) fn start(server: &Arc<Server>, sockets: Sockets) -> Option<SocketFile> {
    let permits = Permits::new(Semaphore::new(sockets::client_capacity() + SPARE_CONNECTIONS));
    let plain = Entrance { mode: Mode::of_data_port(&server.settings.get()), is_tls: false };
    for (listeners, entrance) in [
        (sockets.plain, plain),
        (sockets.tls, Entrance { is_tls: true, ..plain }),
        (sockets.sentinel, Entrance { mode: Mode::Sentinel, ..plain }),
    ] {
        for listener in listeners {
            tokio::spawn(accept_tcp(server.clone(), permits.clone(), listener, entrance));
        }
    }
    for listener in sockets.http {
        tokio::spawn(http::serve(server.engine.clone(), server.shutdown.clone(), listener));
    }
    let (listener, file) = sockets.unix?;
    tokio::spawn(accept_unix(server.clone(), permits, listener, format!("{}:0", file.0.display())));
    Some(file)
}

async fn accept_tcp(
    server: Arc<Server>,
    permits: Permits,
    listener: TcpListener,
    entrance: Entrance,
) {
    while let Ok(permit) = permits.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((stream, remote)) => {
                spawn(permit, prepare(server.clone(), stream, remote, entrance))
            }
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
                let entrance =
                    Entrance { mode: Mode::of_data_port(&server.settings.get()), is_tls: false };
                spawn(permit, admit(server.clone(), stream, endpoints, entrance, true, None));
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

async fn prepare(
    server: Arc<Server>,
    stream: TcpStream,
    remote: SocketAddr,
    mut entrance: Entrance,
) {
    let Ok(local) = tune(&stream, server.settings.get().tcp_keepalive_s) else { return };
    let fd = stream.as_raw_fd().into();
    let endpoints = Endpoints { addr: remote.to_string(), local_addr: local.to_string(), fd };
    if entrance.mode == Mode::Sentinel {
        entrance.is_tls = is_sentinel_tls(&server, &stream).await;
    }
    if !entrance.is_tls {
        return route(server, stream, endpoints, entrance, remote).await;
    }
    // This future is boxed, so that plain connections do not pay for the size of TLS state.
    let secured = Box::pin(async move {
        match timeout(HANDSHAKE_PATIENCE, server.tls.accept(stream)).await {
            Ok(Ok(stream)) => route(server, Box::new(stream), endpoints, entrance, remote).await,
            Ok(Err(error)) => server.tls.report_failure(remote, &error),
            Err(_) => tracing::debug!(%remote, "a TLS handshake timed out"),
        }
    });
    secured.await
}

/// Sentinel's one port takes the kinds of connection that the data ports take.
async fn is_sentinel_tls(server: &Server, stream: &TcpStream) -> bool {
    let (port, tls_port) = {
        let settings = server.settings.get();
        (settings.port, settings.tls_port)
    };
    if port == 0 || tls_port == 0 {
        return tls_port != 0;
    }
    let mut first = [0];
    let peeked = timeout(HANDSHAKE_PATIENCE, stream.peek(&mut first)).await;
    matches!(peeked, Ok(Ok(1))) && first == [TLS_HANDSHAKE]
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
    entrance: Entrance,
    remote: SocketAddr,
) {
    let first = match timeout(FIRST_BYTE_PATIENCE, stream.read_u8()).await {
        Ok(Ok(mesh::FIRST_BYTE)) if entrance.mode != Mode::Sentinel => {
            return Box::pin(server.mesh.accept(stream, remote)).await;
        }
        Ok(Ok(byte)) => Some(byte),
        Ok(Err(_)) => return,
        Err(_) => None,
    };
    admit(server, stream, endpoints, entrance, remote.ip().to_canonical().is_loopback(), first)
        .await
}

async fn admit(
    server: Arc<Server>,
    mut stream: impl Stream,
    endpoints: Endpoints,
    entrance: Entrance,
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
            let mut session = server.engine.shared_state().connect(endpoints);
            session.enter(entrance);
            return connection::serve(server, stream, session, first.as_slice()).await;
        };
    server.traffic.count_rejection();
    tracing::debug!(remote = endpoints.addr, refusal = refusal.trim(), "refused a client");
    if let Ok(Ok(())) = timeout(HANDSHAKE_PATIENCE, stream.write_all(refusal.as_bytes())).await {
        net::hang_up(stream).await;
    }
}
