//! Knows how to reach the followed Redis, and how far this member has followed it.

use std::net::{self, TcpStream};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::ensure;
use causeway_engine::Info;
use causeway_resp::Error;
use parking_lot::Mutex;
use tokio_rustls::TlsConnector;
use tracing::{info, warn};

use crate::client::Connection;
use crate::shared::{CurrentSettings, Shutdown};

/// The cut-over waits this long for writes that are still on their way.
const CUT_OVER_PATIENCE: Duration = Duration::from_secs(30);
const QUESTION_PATIENCE: Duration = Duration::from_secs(5);
/// After this many warnings, what is left out is only counted.
const MAX_WARNINGS: u64 = 1000;

/// The follower's thread updates the source's status, and REPLICAOF and INFO read it.
pub struct Source {
    host: String,
    port: u16,
    settings: CurrentSettings,
    tls: Option<TlsConnector>,
    status: Mutex<Status>,
}

#[derive(Default)]
struct Status {
    phase: Phase,
    /// The source's stream of writes has been applied up to this offset.
    offset: u64,
    full_syncs: u64,
    partial_syncs: u64,
    /// This many keys and writes could not be applied here.
    left_out: u64,
    /// Another thread cuts the link through this handle.
    socket: Option<TcpStream>,
    is_dismissed: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Phase {
    #[default]
    Down,
    Copying,
    Streaming,
}

impl Source {
    pub fn new(
        host: String,
        port: u16,
        settings: CurrentSettings,
        tls: Option<TlsConnector>,
    ) -> Self {
        Self { host, port, settings, tls, status: Mutex::default() }
    }

    pub fn is_at(&self, host: &str, port: u16) -> bool {
        self.host.eq_ignore_ascii_case(host) && self.port == port
    }

    /// Opens the connection that replication will use, which [`Self::dismiss`] can cut.
    pub fn open_link(&self) -> anyhow::Result<Connection> {
        let mut connection = self.connect()?;
        self.status.lock().socket = Some(connection.socket().try_clone()?);
        ensure!(!self.is_dismissed(), "dismissed");
        self.log_in(&mut connection)?;
        connection.call(&["REPLCONF", "listening-port", &self.settings.get().port.to_string()])?;
        Ok(connection)
    }

    /// Cuts the link, and tells the follower's thread to end.
    pub fn dismiss(&self) {
        let mut status = self.status.lock();
        status.is_dismissed = true;
        let _ = status.socket.take().map(|socket| socket.shutdown(net::Shutdown::Both));
    }

    pub fn is_dismissed(&self) -> bool {
        self.status.lock().is_dismissed
    }

    pub fn offset(&self) -> u64 {
        self.status.lock().offset
    }

    pub fn note_down(&self) {
        self.status.lock().phase = Phase::Down;
    }

    pub fn note_copying(&self) {
        self.status.lock().phase = Phase::Copying;
    }

    pub fn note_copied(&self, offset: u64) {
        let mut status = self.status.lock();
        status.offset = offset;
        status.full_syncs += 1;
    }

    pub fn note_resumed(&self) {
        self.status.lock().partial_syncs += 1;
    }

    pub fn note_streaming(&self) {
        self.status.lock().phase = Phase::Streaming;
        info!(host = self.host, port = self.port, "following Redis");
    }

    pub fn note_applied(&self, bytes: u64) {
        let mut status = self.status.lock();
        status.offset = status.offset.saturating_add(bytes);
    }

    pub fn note_left_out(&self, what: &str, why: &str) {
        let mut status = self.status.lock();
        status.left_out += 1;
        if status.left_out <= MAX_WARNINGS {
            warn!("left out {what} of the followed Redis: {}", why.escape_debug());
        }
    }

    pub fn log_end(&self) {
        let Status { offset, left_out, .. } = *self.status.lock();
        info!(host = self.host, port = self.port, offset, left_out, "stopped following Redis");
    }

    pub fn describe(&self, info: &mut Info) {
        let status = self.status.lock();
        info.field("master_host", &self.host);
        info.field("master_port", self.port);
        let link = if status.phase == Phase::Streaming { "up" } else { "down" };
        info.field("master_link_status", link);
        info.field("master_sync_in_progress", u8::from(status.phase == Phase::Copying));
        info.field("slave_repl_offset", status.offset);
        info.field("follow_full_syncs", status.full_syncs);
        info.field("follow_partial_syncs", status.partial_syncs);
        info.field("follow_left_out", status.left_out);
    }

    fn connect(&self) -> anyhow::Result<Connection> {
        let tls = self.tls.as_ref().map(|connector| Arc::clone(connector.config()));
        Connection::open(&self.host, self.port, tls)
    }

    fn log_in(&self, connection: &mut Connection) -> anyhow::Result<()> {
        let settings = self.settings.get();
        connection.log_in(settings.masteruser.as_deref(), settings.masterauth.as_deref())
    }

    /// Waits until every write that the source has acknowledged so far is applied here. A source
    /// that cannot be asked is no obstacle: that is when a cut-over is needed most.
    pub fn catch_up(&self, shutdown: &Shutdown) -> Result<(), Error> {
        let target = match self.ask_offset() {
            Ok(offset) => offset,
            Err(error) => {
                warn!("cannot tell whether all writes of the followed Redis arrived: {error:#}");
                return Ok(());
            }
        };
        let started = Instant::now();
        while started.elapsed() < CUT_OVER_PATIENCE && !shutdown.has_begun() {
            let status = self.status.lock();
            if status.phase == Phase::Streaming && status.offset >= target {
                return Ok(());
            }
            drop(status);
            std::thread::sleep(Duration::from_millis(5));
        }
        Err(Error::fixed("ERR stopped following, but without having received all that Redis holds"))
    }

    fn ask_offset(&self) -> anyhow::Result<u64> {
        let mut connection = self.connect()?;
        connection.socket().set_read_timeout(Some(QUESTION_PATIENCE))?;
        self.log_in(&mut connection)?;
        let info = connection.info("replication")?;
        let offset = info.lines().find_map(|line| line.strip_prefix("master_repl_offset:"));
        Ok(offset.unwrap_or_default().parse()?)
    }
}
