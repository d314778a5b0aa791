//! Listens, tells clients from peers, and turns away those who may not come in.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use causeway_commands::session::Endpoints;
use causeway_commands::settings::Settings;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use socket2::{Domain, SockRef, Socket, TcpKeepalive, Type};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UnixListener};
use tokio::time::{sleep, timeout};

use super::Shared;
use super::connection::{self, Stream};
use crate::mesh;

/// Descriptors kept for the log, snapshots, peers and the HTTP port.
const RESERVED_FILES: u64 = 128;
const HANDSHAKE_PATIENCE: Duration = Duration::from_secs(10);
/// A peer speaks at once. Whoever is silent for this long is a client.
const FIRST_BYTE_PATIENCE: Duration = Duration::from_millis(500);

const FULL: &str = "-ERR max number of clients reached\r\n";
const PROTECTED: &str = "-DENIED Causeway is running in protected mode: the default user has no \
    password, so only loopback connections are accepted. Set requirepass, or, if the network is \
    trusted, set protected-mode no.\r\n";

pub(super) struct Listeners {
    plain: Vec<TcpListener>,
    tls: Vec<TcpListener>,
    http: Vec<TcpListener>,
    unix: Option<(UnixListener, SocketFile)>,
}

/// Removes the Unix socket's file when dropped.
pub(super) struct SocketFile(PathBuf);

impl Listeners {
    pub fn bind(settings: &Settings) -> Result<Self> {
        let unix = settings.unixsocket.as_ref().map(|path| {
            bind_unix(path, settings.unixsocketperm)
                .with_context(|| format!("cannot listen on {}", path.display()))
        });
        Ok(Self {
            plain: bind_all(settings, settings.port)?,
            tls: bind_all(settings, settings.tls_port)?,
            http: bind_all(settings, settings.http_port)?,
            unix: unix.transpose()?,
        })
    }

    pub fn serve(self, shared: &Arc<Shared>) -> Option<SocketFile> {
        for (listeners, is_tls) in [(self.plain, false), (self.tls, true)] {
            for listener in listeners {
                tokio::spawn(accept_tcp(shared.clone(), listener, is_tls));
            }
        }
        for listener in self.http {
            tokio::spawn(crate::http::serve(shared.clone(), listener));
        }
        let (listener, file) = self.unix?;
        tokio::spawn(accept_unix(shared.clone(), listener, format!("{}:0", file.0.display())));
        Some(file)
    }
}

async fn accept_tcp(shared: Arc<Shared>, listener: TcpListener, is_tls: bool) {
    while !shared.is_stopping() {
        match listener.accept().await {
            Ok((stream, remote)) => {
                drop(tokio::spawn(greet(shared.clone(), stream, remote, is_tls)))
            }
            Err(error) => back_off(error).await,
        }
    }
}

async fn accept_unix(shared: Arc<Shared>, listener: UnixListener, path: String) {
    while !shared.is_stopping() {
        match listener.accept().await {
            Ok((stream, _)) => {
                let fd = stream.as_raw_fd().into();
                let endpoints = Endpoints { addr: path.clone(), local_addr: path.clone(), fd };
                tokio::spawn(admit(shared.clone(), stream, endpoints, true, None));
            }
            Err(error) => back_off(error).await,
        }
    }
}

async fn back_off(error: io::Error) {
    if error.kind() != io::ErrorKind::ConnectionAborted {
        tracing::warn!(%error, "cannot accept a connection; is the limit on open files too low?");
        sleep(Duration::from_millis(250)).await;
    }
}

async fn greet(shared: Arc<Shared>, stream: TcpStream, remote: SocketAddr, is_tls: bool) {
    let Ok(local) = tune(&stream, shared.settings().tcp_keepalive_s) else { return };
    let fd = stream.as_raw_fd().into();
    let endpoints = Endpoints { addr: remote.to_string(), local_addr: local.to_string(), fd };
    let Some(acceptor) = shared.tls.acceptor.clone().filter(|_| is_tls) else {
        return sort(shared, stream, endpoints, remote).await;
    };
    // Boxed, so that plain connections do not pay for the size of TLS state.
    let secured = Box::pin(async move {
        match timeout(HANDSHAKE_PATIENCE, acceptor.accept(stream)).await {
            Ok(Ok(stream)) => sort(shared, Box::new(stream), endpoints, remote).await,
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

/// Peers come in whatever the limits on clients.
async fn sort(
    shared: Arc<Shared>,
    mut stream: impl Stream,
    endpoints: Endpoints,
    remote: SocketAddr,
) {
    let first = match timeout(FIRST_BYTE_PATIENCE, stream.read_u8()).await {
        Ok(Ok(mesh::FIRST_BYTE)) => return mesh::accept(shared, stream, remote).await,
        Ok(Ok(byte)) => Some(byte),
        Ok(Err(_)) => return,
        Err(_) => None,
    };
    admit(shared, stream, endpoints, remote.ip().to_canonical().is_loopback(), first).await
}

async fn admit(
    shared: Arc<Shared>,
    mut stream: impl Stream,
    endpoints: Endpoints,
    is_local: bool,
    first: Option<u8>,
) {
    let (is_protected, maxclients) = {
        let settings = shared.settings();
        (settings.protected_mode, settings.maxclients)
    };
    let refusal = if !is_local && is_protected && shared.lobby.default_user_is_open() {
        PROTECTED
    } else if shared.lobby.client_count() >= maxclients {
        FULL
    } else {
        let session = shared.lobby.connect(endpoints);
        return connection::serve(shared, stream, session, first.as_slice()).await;
    };
    shared.traffic.rejected_connections.fetch_add(1, Relaxed);
    tracing::debug!(remote = endpoints.addr, refusal = refusal.trim(), "refused a client");
    if let Ok(Ok(())) = timeout(HANDSHAKE_PATIENCE, stream.write_all(refusal.as_bytes())).await {
        connection::hang_up(stream).await;
    }
}

fn bind_all(settings: &Settings, port: u16) -> Result<Vec<TcpListener>> {
    let mut listeners = Vec::new();
    for entry in settings.bind.iter().filter(|_| port != 0) {
        let host = match entry.trim_start_matches('-') {
            "*" => "0.0.0.0",
            "::*" => "::",
            host => host,
        };
        match bind_tcp(host, port, settings.tcp_backlog) {
            Ok(listener) => listeners.push(listener),
            Err(error) if entry.starts_with('-') && error.kind() != io::ErrorKind::AddrInUse => {}
            Err(error) => return Err(error).context(format!("cannot listen on {host}:{port}")),
        }
    }
    let is_bound = port == 0 || settings.bind.is_empty() || !listeners.is_empty();
    ensure!(is_bound, "cannot listen on any of: {}", settings.bind.join(" "));
    Ok(listeners)
}

fn bind_tcp(host: &str, port: u16, backlog: i32) -> io::Result<TcpListener> {
    let address = (host, port).to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6);
    let address = address.ok_or(io::ErrorKind::AddrNotAvailable)?;
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(backlog)?;
    TcpListener::from_std(socket.into())
}

fn bind_unix(path: &Path, mode: u32) -> io::Result<(UnixListener, SocketFile)> {
    let is_socket = path.metadata().is_ok_and(|file| file.file_type().is_socket());
    if is_socket && std::os::unix::net::UnixStream::connect(path).is_err() {
        std::fs::remove_file(path)?;
    }
    let bound = (UnixListener::bind(path)?, SocketFile(path.into()));
    if mode != 0 {
        std::fs::set_permissions(path, PermissionsExt::from_mode(mode))?;
    }
    Ok(bound)
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.0);
    }
}

/// Raises the limit on open files as far as allowed, and says how many clients fit in it.
pub(super) fn client_capacity() -> usize {
    let limit = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
    let files = getrlimit(Resource::Nofile).current.unwrap_or(u32::MAX.into());
    files.saturating_sub(RESERVED_FILES).max(1) as usize
}

pub(super) fn fit_open_files(settings: &mut Settings) {
    let maxclients = client_capacity();
    if settings.maxclients > maxclients {
        tracing::warn!(maxclients, "maxclients is lowered to fit; raise 'ulimit -n' for more");
        settings.maxclients = maxclients;
    }
}
