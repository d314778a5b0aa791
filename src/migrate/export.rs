//! `causeway export`: writes a running member's data as an RDB file that Redis 7.0 loads.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::BufWriter;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use causeway_rdb::{self as rdb, FileWriter, Loss};
use indicatif::ProgressBar;

use super::display::{counted, describe_key, progress_bar};
use crate::client::{self, Connection, Frame, ServerArgs};

/// One transaction reads about this many keys. They are few, since their values are in memory
/// together.
const BATCH_KEYS: &str = "100";

#[derive(clap::Args)]
pub struct ExportArgs {
    /// The file to write; one that exists is replaced once the export is complete
    #[arg(value_name = "FILE.rdb", value_hint = clap::ValueHint::FilePath)]
    file: PathBuf,
    #[command(flatten)]
    server: ServerArgs,
}

pub fn export(args: &ExportArgs) -> Result<()> {
    let path = &args.file;
    let is_special = fs::metadata(path).is_ok_and(|existing| !existing.is_file());
    ensure!(!is_special, "{} is not a regular file", path.display());
    let connection = args.server.connect()?;
    let draft = path.with_added_extension(format!("{}.new", std::process::id()));
    let summary = write_file(connection, &draft)
        .and_then(|summary| Ok(fs::rename(&draft, path).map(|()| summary)?))
        .inspect_err(|_| _ = fs::remove_file(&draft))
        .with_context(|| format!("cannot export to {}", path.display()))?;
    println!("Exported {summary} to {}.", path.display());
    Ok(())
}

/// Returns a summary of what it wrote, for the user.
fn write_file(mut connection: Connection, path: &Path) -> Result<String> {
    let databases = databases(&connection.info("keyspace")?);
    let libraries =
        rdb::restore_functions(&client::bulk(connection.call(&["FUNCTION", "DUMP"])?)?)?;
    let file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
    let mut writer = FileWriter::new(BufWriter::new(file))?;
    libraries.iter().try_for_each(|source| writer.library(source))?;

    let total_keys = databases.iter().map(|(_, keys)| keys).sum();
    let bar = progress_bar("exporting", total_keys, "{human_pos}/{human_len} keys");
    let mut export = Export { connection, writer, bar };
    databases.iter().try_for_each(|&(db, _)| export.copy_database(db))?;
    export.writer.finish()?.into_inner()?.sync_all()?;

    let keys = counted(export.bar.position(), "key", "keys");
    let libraries = counted(libraries.len() as u64, "function library", "function libraries");
    Ok(format!("{keys} and {libraries}"))
}

/// Returns the databases in use and their sizes, from lines such as `db0:keys=5,expires=0`.
fn databases(info: &str) -> Vec<(u8, u64)> {
    let parse = |line: &str| {
        let (db, counts) = line.strip_prefix("db")?.split_once(":keys=")?;
        Some((db.parse().ok()?, counts.split(',').next()?.parse().ok()?))
    };
    info.lines().filter_map(parse).collect()
}

struct Export {
    connection: Connection,
    writer: FileWriter<BufWriter<File>>,
    bar: ProgressBar,
}

impl Export {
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
            if let Some(loss) = self.writer.key(db, key, deadline_ms.ok(), &payload)? {
                let lost = match loss {
                    Loss::FieldDeadlines => "field TTLs; its fields will not expire",
                    Loss::ConsumerActiveTimes => "consumers' active times; seen times stand in",
                    Loss::RepeatedIds => "entries that share an ID; the first of each is kept",
                };
                let key = describe_key(db.into(), key);
                self.bar.suspend(|| eprintln!("For {key}, Redis 7.0 cannot hold the {lost}"));
            }
            self.bar.inc(1);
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
