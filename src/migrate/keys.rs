//! Sends the keys of a MIGRATE command to their target.

use std::time::Duration;

use causeway_engine::Migration;
use causeway_resp::{Error, Result};

use crate::client::{Connection, Frame};
use crate::shared::EngineLock;

const NO_CONNECTION: Error = Error::fixed("IOERR error or timeout connecting to the client");
const CANNOT_WRITE: Error = Error::fixed("IOERR error or timeout writing to target instance");
const CANNOT_READ: Error = Error::fixed("IOERR error or timeout reading to target instance");

/// Blocks until the target has answered, then deletes the keys that it took.
pub fn send_keys(engine: &EngineLock, migration: &Migration) -> Result {
    let mut target = connect(migration).map_err(|_| NO_CONNECTION)?;
    for request in &migration.preamble {
        target.queue(request);
        target.flush().map_err(|_| CANNOT_WRITE)?;
        read_outcome(&mut target)??;
    }
    migration.requests().for_each(|request| target.queue(&request));
    target.flush().map_err(|_| CANNOT_WRITE)?;

    let mut outcomes = Vec::new();
    let reading = migration.requests().try_for_each(|_| {
        outcomes.push(read_outcome(&mut target)?);
        Ok(())
    });
    reading.and(engine.write().finish_migration(migration, outcomes))
}

fn connect(migration: &Migration) -> anyhow::Result<Connection> {
    let target = Connection::open(&migration.host, migration.port, None)?;
    let timeout = Some(Duration::from_millis(migration.timeout_ms));
    target.socket().set_read_timeout(timeout)?;
    target.socket().set_write_timeout(timeout)?;
    Ok(target)
}

/// The outer error is the connection's, the inner one the target's.
fn read_outcome(target: &mut Connection) -> Result<Result> {
    Ok(match target.read().map_err(|_| CANNOT_READ)? {
        Frame::Error(why) => {
            Err(Error::new(format!("ERR Target instance replied with error: {why}")))
        }
        _ => Ok(()),
    })
}
