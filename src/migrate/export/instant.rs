//! Copies the data of one instant, by acting as a replica that wants only the file.

use anyhow::{Result, bail};
use causeway_rdb::{FileReader, Item};

use super::output::Output;
use crate::client::Connection;

/// Asks for the file, and reads up to its start. The inner error is the server's refusal.
pub fn request(connection: &mut Connection) -> Result<Result<(), String>> {
    let wishes = ["REPLCONF", "capa", "eof", "capa", "causeway", "rdb-only", "1"];
    for request in [&wishes[..], &["SYNC"]] {
        connection.queue(request);
        connection.flush()?;
        let mut line = connection.read_line()?;
        // Empty lines keep the connection alive until the copy begins.
        while line.is_empty() {
            line = connection.read_line()?;
        }
        if let Some(refusal) = line.strip_prefix('-') {
            return Ok(Err(refusal.to_owned()));
        }
    }
    Ok(Ok(()))
}

pub fn copy(connection: &mut Connection, output: &mut Output) -> Result<()> {
    let mut file = FileReader::new(connection.raw_input())?;
    while let Some(item) = file.next_item()? {
        match item {
            Item::Key { db, key, deadline_ms, payload } => {
                output.key(db.try_into()?, &key, deadline_ms, &payload)?
            }
            Item::Library(source) => output.library(&source)?,
            Item::Property { .. } => {}
            _ => bail!("the server holds data that this program does not know"),
        }
    }
    Ok(())
}
