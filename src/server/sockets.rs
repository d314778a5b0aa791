//! Opens the listening sockets, and makes room for the connections' descriptors.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use causeway_settings::Settings;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, UnixListener};

/// This many descriptors are kept for the log, snapshots, dialled peers and the HTTP port.
const RESERVED_FILES: u64 = 128;
/// This many connections are allowed beyond the clients, for peers and for those that are yet to be
/// admitted or refused.
pub(super) const SPARE_CONNECTIONS: usize = 64;

pub(super) struct Sockets {
    pub plain: Vec<TcpListener>,
    pub tls: Vec<TcpListener>,
    pub sentinel: Vec<TcpListener>,
    pub http: Vec<TcpListener>,
    pub unix: Option<(UnixListener, SocketFile)>,
}

/// Removes the Unix socket's file when dropped.
pub(super) struct SocketFile(pub PathBuf);

impl Sockets {
    pub fn bind(settings: &Settings) -> Result<Self> {
        let unix = settings.unixsocket.as_ref().map(|path| {
            bind_unix(path, settings.unixsocketperm)
                .with_context(|| format!("cannot listen on {}", path.display()))
        });
        Ok(Self {
            plain: bind_all(settings, settings.port)?,
            tls: bind_all(settings, settings.tls_port)?,
            sentinel: bind_all(settings, settings.sentinel_port)?,
            http: bind_all(settings, settings.http_port)?,
            unix: unix.transpose()?,
        })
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
    let spare = RESERVED_FILES + SPARE_CONNECTIONS as u64;
    files.saturating_sub(spare).clamp(1, u32::MAX.into()) as usize
}

pub(super) fn fit_open_files(settings: &mut Settings) {
    let maxclients = client_capacity();
    if settings.maxclients > maxclients {
        tracing::warn!(maxclients, "maxclients is lowered to fit; raise 'ulimit -n' for more");
        settings.maxclients = maxclients;
    }
}
