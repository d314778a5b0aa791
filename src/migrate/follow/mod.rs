//! REPLICAOF: follows a live Redis as a replica would, and issues its writes as this member's.

mod applier;
mod link;

use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use causeway_engine::{Info, Responder};
use causeway_polog::SYSTEM_DB;
use causeway_resp::Error;
use parking_lot::Mutex;
use tracing::{info, warn};

use super::client::Connection;
use crate::server::Shared;

/// How long the cut-over waits for writes that are still on their way.
const CUT_OVER_PATIENCE: Duration = Duration::from_secs(30);
const QUESTION_PATIENCE: Duration = Duration::from_secs(5);

/// The Redis that this member follows, if any.
#[derive(Default)]
pub struct Following {
    /// Held while following starts or stops.
    thread: Mutex<Option<JoinHandle<()>>>,
    source: Mutex<Option<Arc<Source>>>,
}

struct Source {
    host: String,
    port: u16,
    status: Mutex<Status>,
}

#[derive(Default)]
struct Status {
    phase: Phase,
    /// How far the source's stream of writes has been applied.
    offset: u64,
    full_syncs: u64,
    partial_syncs: u64,
    /// Keys and writes that could not be applied here.
    left_out: u64,
    /// For cutting the link from another thread.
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

impl Following {
    /// Follows `target`, or makes the cut-over. Blocks; must be called within the runtime.
    pub fn change(
        &self,
        shared: &Arc<Shared>,
        target: Option<(String, u16)>,
        responder: Responder,
    ) {
        let mut thread = self.thread.lock();
        let current = self.source.lock().clone();
        let Some((host, port)) = target else {
            let outcome = current.map_or(Ok(()), |source| source.catch_up(shared));
            self.dismiss(&mut thread);
            return responder.finish(outcome);
        };
        if current.is_some_and(|it| it.host.eq_ignore_ascii_case(&host) && it.port == port) {
            let already = "OK Already connected to specified master";
            return responder.finish_with(|reply| reply.status(already));
        }
        if holds_keys(shared) {
            return responder.finish(Err(Error::fixed(
                "ERR following a Redis replaces all data in the group, and this group holds keys. \
                 Run FLUSHALL first, or merge with 'causeway import'",
            )));
        }
        self.dismiss(&mut thread);
        let source = Arc::new(Source { host, port, status: Mutex::default() });
        let (shared, followed) = (Arc::clone(shared), Arc::clone(&source));
        let runtime = tokio::runtime::Handle::current();
        let builder = std::thread::Builder::new().name("follower".into());
        responder.finish(match builder.spawn(move || link::follow(&shared, &followed, runtime)) {
            Ok(started) => {
                *thread = Some(started);
                *self.source.lock() = Some(source);
                Ok(())
            }
            Err(error) => Err(Error::new(format!("ERR cannot start following: {error}"))),
        });
    }

    fn dismiss(&self, thread: &mut Option<JoinHandle<()>>) {
        let Some(source) = self.source.lock().take() else { return };
        {
            let mut status = source.status.lock();
            status.is_dismissed = true;
            let _ = status.socket.take().map(|socket| socket.shutdown(Shutdown::Both));
        }
        let _ = thread.take().map(JoinHandle::join);
        let status = source.status.lock();
        let (offset, left_out) = (status.offset, status.left_out);
        info!(host = source.host, port = source.port, offset, left_out, "stopped following Redis");
    }

    /// Adds to INFO replication, under the names that a Redis replica uses where it has them.
    pub fn describe(&self, info: &mut Info) {
        let Some(source) = self.source.lock().clone() else { return };
        let status = source.status.lock();
        info.field("master_host", &source.host);
        info.field("master_port", source.port);
        let link = if status.phase == Phase::Streaming { "up" } else { "down" };
        info.field("master_link_status", link);
        info.field("master_sync_in_progress", u8::from(status.phase == Phase::Copying));
        info.field("slave_repl_offset", status.offset);
        info.field("follow_full_syncs", status.full_syncs);
        info.field("follow_partial_syncs", status.partial_syncs);
        info.field("follow_left_out", status.left_out);
    }
}

fn holds_keys(shared: &Shared) -> bool {
    let engine = shared.read();
    (0..SYSTEM_DB).any(|db| !engine.replica().store().db(db).is_empty())
}

impl Source {
    fn connect(&self, shared: &Shared) -> anyhow::Result<Connection> {
        let tls = shared.tls_connector().map(|connector| Arc::clone(connector.config()));
        Connection::open(&self.host, self.port, tls)
    }

    fn log_in(&self, shared: &Shared, connection: &mut Connection) -> anyhow::Result<()> {
        let settings = shared.settings();
        connection.log_in(settings.masteruser.as_deref(), settings.masterauth.as_deref())
    }

    /// Waits until every write that the source has acknowledged so far is applied here. A source
    /// that cannot be asked is no obstacle: that is when a cut-over is needed most.
    fn catch_up(&self, shared: &Shared) -> Result<(), Error> {
        let target = match self.ask_offset(shared) {
            Ok(offset) => offset,
            Err(error) => {
                warn!("cannot tell whether all writes of the followed Redis arrived: {error:#}");
                return Ok(());
            }
        };
        let started = Instant::now();
        while started.elapsed() < CUT_OVER_PATIENCE && !shared.is_stopping() {
            let status = self.status.lock();
            if status.phase == Phase::Streaming && status.offset >= target {
                return Ok(());
            }
            drop(status);
            std::thread::sleep(Duration::from_millis(5));
        }
        Err(Error::fixed("ERR stopped following, but without having received all that Redis holds"))
    }

    fn ask_offset(&self, shared: &Shared) -> anyhow::Result<u64> {
        let mut connection = self.connect(shared)?;
        connection.socket().set_read_timeout(Some(QUESTION_PATIENCE))?;
        self.log_in(shared, &mut connection)?;
        let info = connection.info("replication")?;
        let offset = info.lines().find_map(|line| line.strip_prefix("master_repl_offset:"));
        Ok(offset.unwrap_or_default().parse()?)
    }
}
