//! Knows how to reach the followed Redis, and how to ask how far its writes go.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use causeway_settings::{FollowTls, Settings};
use tokio_rustls::rustls::ClientConfig;

use crate::client::{Connection, Frame, bulk};
use crate::net::tls;
use crate::shared::CurrentSettings;

const QUESTION_PATIENCE: Duration = Duration::from_secs(10);
/// Valkey sends field TTLs only to a replica of this version or later.
const VALKEY_VERSION: &str = "9.0.0";

pub struct Source {
    pub host: String,
    pub port: u16,
    pub settings: CurrentSettings,
}

/// A place in the source's stream of writes.
#[derive(Clone)]
pub struct Position {
    /// The source names its stream by this ID. An offset means nothing in another stream.
    pub replication_id: String,
    pub offset: u64,
}

pub enum SyncAnswer {
    /// The stream goes on where it broke off, maybe under a new ID.
    Resumes(Option<String>),
    /// All the data follows, as of this position.
    Copies(Position),
}

impl Source {
    pub fn connect(&self) -> Result<Connection> {
        Connection::open(&self.host, self.port, tls_config(&self.settings.get())?)
    }

    /// Logs in, and says what kind of replica this is and which group it belongs to.
    pub fn introduce(&self, connection: &mut Connection, group: u64) -> Result<()> {
        self.log_in(connection)?;
        connection.call(&["REPLCONF", "listening-port", &self.settings.get().port.to_string()])?;
        connection.call(&["REPLCONF", "capa", "eof", "capa", "psync2", "capa", "causeway"])?;
        // A server refuses the options that it does not know, which does no harm.
        for option in [["version", VALKEY_VERSION], ["causeway-group", &group.to_string()]] {
            connection.queue(&["REPLCONF", option[0], option[1]]);
            connection.flush()?;
            if matches!(connection.read()?, Frame::Error(error) if error.starts_with("LOOP")) {
                bail!("that server is in this member's own group");
            }
        }
        Ok(())
    }

    /// Returns a position that is past every write that the source has acknowledged.
    pub fn ask_position(&self) -> Result<Position> {
        let mut connection = self.connect_to_ask()?;
        connection.queue(&["INFO", "replication"]);
        connection.flush()?;
        match connection.read()? {
            Frame::BulkString(info) => position_in(&String::from_utf8_lossy(&info))
                .context("its INFO gives no replication offset"),
            _ => position_of_empty_copy(&mut connection).context("it refuses INFO"),
        }
    }

    pub fn ask_cluster_nodes(&self) -> Result<String> {
        let nodes = bulk(self.connect_to_ask()?.call(&["CLUSTER", "NODES"])?)?;
        Ok(String::from_utf8_lossy(&nodes).into_owned())
    }

    fn connect_to_ask(&self) -> Result<Connection> {
        let mut connection = self.connect()?;
        connection.socket().set_read_timeout(Some(QUESTION_PATIENCE))?;
        self.log_in(&mut connection)?;
        Ok(connection)
    }

    fn log_in(&self, connection: &mut Connection) -> Result<()> {
        let settings = self.settings.get();
        connection.log_in(settings.masteruser.as_deref(), settings.masterauth.as_deref())
    }
}

impl fmt::Display for Source {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}:{}", self.host, self.port)
    }
}

/// Asks for the writes after `position`, or for all the data.
pub fn request_sync(
    connection: &mut Connection,
    position: Option<&Position>,
) -> Result<SyncAnswer> {
    let next = position.map_or("-1".into(), |it| it.offset.saturating_add(1).to_string());
    let id = position.map_or("?", |it| &it.replication_id);
    let Frame::SimpleString(answer) = connection.call(&["PSYNC", id, &next])? else {
        bail!("the answer to PSYNC is malformed");
    };
    Ok(match String::from_utf8(answer)?.split(' ').collect::<Vec<_>>()[..] {
        ["CONTINUE", ref renamed @ ..] if position.is_some() => {
            SyncAnswer::Resumes(renamed.first().map(|&id| id.to_owned()))
        }
        ["FULLRESYNC", id, offset, ..] => {
            SyncAnswer::Copies(Position { replication_id: id.into(), offset: offset.parse()? })
        }
        _ => bail!("the answer to PSYNC is malformed"),
    })
}

/// Reads the certificates anew, so that a renewed one serves the next connection.
pub fn tls_config(settings: &Settings) -> Result<Option<Arc<ClientConfig>>> {
    let is_on = match settings.follow_tls {
        FollowTls::Auto => settings.tls_replication && settings.tls_port != 0,
        choice => choice == FollowTls::Yes,
    };
    if !is_on {
        return Ok(None);
    }
    tls::redis_client(settings).map(Some)
}

fn position_in(info: &str) -> Option<Position> {
    let field = |name: &str| info.lines().find_map(|line| line.strip_prefix(name));
    let offset = field("master_repl_offset:")?.parse().ok()?;
    Some(Position { replication_id: field("master_replid:")?.into(), offset })
}

/// Redis's usual replica user may not run INFO. But it may ask for a copy that holds nothing, and
/// the answer names its position. Without the filter, which came with Redis 7.0, the source might
/// offer an older copy that is already under way.
fn position_of_empty_copy(connection: &mut Connection) -> Result<Position> {
    connection.call(&["REPLCONF", "capa", "eof", "rdb-only", "1", "rdb-filter-only", ""])?;
    match request_sync(connection, None)? {
        SyncAnswer::Copies(position) => Ok(position),
        SyncAnswer::Resumes(_) => bail!("the answer to PSYNC is malformed"),
    }
}
