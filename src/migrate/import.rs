//! `causeway import`: loads an RDB file into a running group.

use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, bail, ensure};
use causeway_rdb::{FileReader, Item};
use causeway_store::SYSTEM_DB;
use indicatif::ProgressBar;

use super::display::{counted, describe_key, progress_bar};
use crate::client::{self, Connection, Frame, ServerArgs};

const PIPELINE_REQUESTS: usize = 512;
const PIPELINE_BYTES: usize = 1 << 20;

#[derive(clap::Args)]
pub struct ImportArgs {
    /// A file that Redis saved
    #[arg(value_name = "FILE.rdb", value_hint = clap::ValueHint::FilePath)]
    file: PathBuf,
    /// Overwrites keys and libraries that exist, instead of leaving them and naming them
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    server: ServerArgs,
}

/// Reads the file through before it writes anything. Fails if anything had to be left out.
pub fn import(args: &ImportArgs) -> Result<()> {
    let mut connection = args.server.connect()?;
    connection.call(&["PING"])?;
    read_file(&args.file, "checking", |_, _| Ok(())).context("nothing was imported")?;

    let mut import = Import::new(connection, args.replace);
    let outcome = read_file(&args.file, "importing", |item, bar| import.add(item, bar))
        .and_then(|()| import.settle(&ProgressBar::hidden()));
    let keys = counted(import.keys, "key", "keys");
    outcome.with_context(|| format!("the import stopped after {keys}"))?;

    let libraries = counted(import.libraries, "function library", "function libraries");
    println!("Imported {keys} and {libraries}.");
    if import.expired > 0 {
        println!("{} had expired.", counted(import.expired, "key", "keys"));
    }
    ensure!(
        import.left_out == 0,
        "{} left out",
        counted(import.left_out, "item was", "items were")
    );
    Ok(())
}

fn read_file(
    path: &Path,
    activity: &'static str,
    mut visit: impl FnMut(Item, &ProgressBar) -> Result<()>,
) -> Result<()> {
    let unreadable = || format!("cannot read {}", path.display());
    let file = File::open(path).with_context(unreadable)?;
    let metadata = file.metadata()?;
    ensure!(metadata.is_file(), "{} is not a regular file", path.display());
    let bar = progress_bar(activity, metadata.len(), "{bytes}/{total_bytes}");
    let mut reader = FileReader::new(BufReader::new(file)).with_context(unreadable)?;
    while let Some(item) = reader
        .next_item()
        .with_context(|| format!("{} at offset {}", unreadable(), reader.offset()))?
    {
        visit(item, &bar)?;
        bar.set_position(reader.offset());
    }
    Ok(())
}

struct Import {
    connection: Connection,
    replace: bool,
    /// The server closes the connection on a longer argument.
    max_payload_bytes: usize,
    db: u64,
    unanswered: Vec<Sent>,
    keys: u64,
    libraries: u64,
    expired: u64,
    left_out: u64,
}

enum Sent {
    Key(Vec<u8>),
    /// The string is the first line of the library's source, which names it.
    Library(String),
}

impl Import {
    fn new(mut connection: Connection, replace: bool) -> Self {
        let limit = connection.call(&["CONFIG", "GET", "proto-max-bulk-len"]).and_then(|reply| {
            let value = client::array(reply)?.pop().context("no such setting")?;
            Ok(String::from_utf8(client::bulk(value)?)?.parse()?)
        });
        Self {
            connection,
            replace,
            max_payload_bytes: limit.unwrap_or(usize::MAX),
            db: 0,
            unanswered: Vec::new(),
            keys: 0,
            libraries: 0,
            expired: 0,
            left_out: 0,
        }
    }

    fn add(&mut self, item: Item, bar: &ProgressBar) -> Result<()> {
        match item {
            Item::Key { db, key, deadline_ms, payload } => {
                self.add_key(db, key, deadline_ms, &payload, bar)?;
            }
            Item::Library(source) => {
                let replace = self.replace.then_some(&b"REPLACE"[..]);
                let words = [Some(&b"FUNCTION"[..]), Some(b"LOAD"), replace, Some(&source)];
                self.connection.queue(&words.into_iter().flatten().collect::<Vec<_>>());
                let first_line = source.split(|&byte| byte == b'\n').next().unwrap_or_default();
                self.unanswered.push(Sent::Library(first_line.escape_ascii().to_string()));
            }
            Item::Module { module, key } => {
                let what = key.map_or("data".to_owned(), |(db, key)| describe_key(db, &key));
                self.leave_out(&what, &format!("it belongs to the module {module}"), bar);
            }
            Item::Property { .. } => {}
        }
        let is_full = self.unanswered.len() >= PIPELINE_REQUESTS
            || self.connection.queued_bytes() >= PIPELINE_BYTES;
        if is_full { self.settle(bar) } else { Ok(()) }
    }

    fn add_key(
        &mut self,
        db: u64,
        key: Vec<u8>,
        deadline_ms: Option<u64>,
        payload: &[u8],
        bar: &ProgressBar,
    ) -> Result<()> {
        let now_ms = SystemTime::now().duration_since(UNIX_EPOCH)?.as_millis();
        if deadline_ms.is_some_and(|deadline_ms| u128::from(deadline_ms) < now_ms) {
            self.expired += 1;
        } else if db >= u64::from(SYSTEM_DB) {
            self.leave_out(&describe_key(db, &key), "there are only 16 databases", bar);
        } else if payload.len() > self.max_payload_bytes {
            let why = format!("its {} bytes exceed proto-max-bulk-len", payload.len());
            self.leave_out(&describe_key(db, &key), &why, bar);
        } else {
            if db != self.db {
                self.settle(bar)?;
                self.connection.call(&["SELECT", &db.to_string()])?;
                self.db = db;
            }
            let deadline = deadline_ms.unwrap_or(0).to_string();
            let words = [b"RESTORE", &key[..], deadline.as_bytes(), payload, b"ABSTTL", b"REPLACE"];
            self.connection.queue(&words[..5 + usize::from(self.replace)]);
            self.unanswered.push(Sent::Key(key));
        }
        Ok(())
    }

    /// Sends what is queued and reads the answers.
    fn settle(&mut self, bar: &ProgressBar) -> Result<()> {
        self.connection.flush()?;
        for sent in std::mem::take(&mut self.unanswered) {
            let Frame::Error(error) = self.connection.read()? else {
                *if let Sent::Key(_) = sent { &mut self.keys } else { &mut self.libraries } += 1;
                continue;
            };
            let why = match error.split(' ').next() {
                Some("BUSYKEY") => "it exists already (--replace overwrites)",
                Some("ERR") => &error,
                // The server is full, is loading or refuses this user, so the remaining items would
                // fail too.
                _ => bail!("the server answered: {error}"),
            };
            let what = match sent {
                Sent::Key(key) => describe_key(self.db, &key),
                Sent::Library(first_line) => format!("the library \"{first_line}\""),
            };
            self.leave_out(&what, why, bar);
        }
        Ok(())
    }

    fn leave_out(&mut self, what: &str, why: &str, bar: &ProgressBar) {
        self.left_out += 1;
        bar.suspend(|| eprintln!("Left out {what}: {why}"));
    }
}
