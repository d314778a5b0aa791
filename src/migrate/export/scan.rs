//! Copies the data with SCAN and DUMP, for a user who may not run SYNC, or a member of a release
//! that does not serve it.

use std::collections::HashSet;

use anyhow::{Result, bail};

use super::output::Output;
use crate::client::{self, Connection, Frame};

/// One transaction reads about this many keys. They are few, since their values are in memory
/// together.
const BATCH_KEYS: &str = "100";

pub fn copy(
    mut connection: Connection,
    mut databases: impl Iterator<Item = u8>,
    output: &mut Output,
) -> Result<()> {
    let libraries = client::bulk(connection.call(&["FUNCTION", "DUMP"])?)?;
    let libraries = causeway_rdb::restore_functions(&libraries)?;
    libraries.iter().try_for_each(|source| output.library(source))?;
    let mut scan = Scan { connection, output };
    databases.try_for_each(|db| scan.copy_database(db))
}

struct Scan<'a> {
    connection: Connection,
    output: &'a mut Output,
}

impl Scan<'_> {
    fn copy_database(&mut self, db: u8) -> Result<()> {
        self.connection.call(&["SELECT", &db.to_string()])?;
        // SCAN may repeat a key, and Redis refuses a file that does.
        let mut seen = HashSet::new();
        let mut cursor = b"0".to_vec();
        loop {
            let scan = [b"SCAN", &cursor[..], b"COUNT", BATCH_KEYS.as_bytes()];
            let Ok([next, keys]) = <[_; 2]>::try_from(client::array(self.connection.call(&scan)?)?)
            else {
                bail!("the server's answer to SCAN is malformed");
            };
            let keys = client::array(keys)?.into_iter().map(client::bulk);
            let mut keys = keys.collect::<Result<Vec<_>>>()?;
            keys.retain(|key| seen.insert(key.clone()));
            self.copy_keys(db, &keys)?;
            cursor = client::bulk(next)?;
            if cursor == b"0" {
                return Ok(());
            }
        }
    }

    fn copy_keys(&mut self, db: u8, keys: &[Vec<u8>]) -> Result<()> {
        let mut answers = self.read_keys(keys)?.into_iter();
        for key in keys {
            let (payload, deadline_ms) = match (answers.next(), answers.next()) {
                // The key was deleted or has expired since the scan.
                (Some(Frame::Null), _) => continue,
                (Some(payload), Some(Frame::Integer(ms))) => {
                    (client::bulk(payload)?, ms.try_into())
                }
                _ => bail!("the server's answer to EXEC is malformed"),
            };
            self.output.key(db, key, deadline_ms.ok(), &payload)?;
        }
        Ok(())
    }

    /// Reads each key's value and deadline in one transaction.
    fn read_keys(&mut self, keys: &[Vec<u8>]) -> Result<Vec<Frame>> {
        self.connection.queue(&["MULTI"]);
        for key in keys {
            self.connection.queue(&[b"DUMP", &key[..]]);
            self.connection.queue(&[b"PEXPIRETIME", &key[..]]);
        }
        self.connection.queue(&["EXEC"]);
        self.connection.flush()?;
        for _ in 0..=2 * keys.len() {
            if let refusal @ Frame::Error(_) = self.connection.read()? {
                return Err(client::unexpected(refusal));
            }
        }
        client::array(self.connection.read()?)
    }
}
