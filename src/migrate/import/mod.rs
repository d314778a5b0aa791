//! `causeway import`: loads the files of a Redis into a running group.

mod selection;

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, bail, ensure};
use causeway_rdb::Item;
use causeway_store::SYSTEM_DB;
use indicatif::ProgressBar;

use self::selection::Selection;
use super::display::{counted, describe_key, progress_bar};
use super::files::{Record, RedisData, Replayed, TornTail, replay_apart};
use super::replay::{LeftOut, ONLY_ONE_DATABASE, TOO_MANY_DATABASES};
use super::targets::{self, Target};
use crate::client::{self, Frame, ServerArgs};

const PIPELINE_REQUESTS: usize = 512;
const PIPELINE_BYTES: usize = 1 << 20;
const IN_BYTES: &str = "{bytes}/{total_bytes}";

#[derive(clap::Args)]
pub struct ImportArgs {
    /// An RDB file, an append-only file or directory, or the directory that holds those
    #[arg(value_name = "PATH", value_hint = clap::ValueHint::AnyPath)]
    path: PathBuf,
    /// Takes only the keys that match this pattern, as in KEYS, and no libraries; may be repeated
    #[arg(long = "match", value_name = "PATTERN")]
    patterns: Vec<OsString>,
    /// Overwrites keys and libraries that exist, instead of leaving them and naming them
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    server: ServerArgs,
}

/// Reads the files through before it writes anything. Fails if anything had to be left out.
pub fn import(args: &ImportArgs) -> Result<()> {
    let selection = Selection::new(&args.patterns)?;
    args.server.connect()?.call(&["PING"])?;
    let data = RedisData::open(&args.path).context("nothing was imported")?;
    if let Some(other) = data.passed_over() {
        println!("Reading {}, and not {}.", data.path().display(), other.display());
    }
    let Checked { has_writes, torn_tail } = check(&data).context("nothing was imported")?;

    let mut left_out = 0;
    let replayed = has_writes.then(|| {
        let bar = progress_bar("replaying", data.bytes(), IN_BYTES);
        let leave_out = |what| {
            left_out += 1;
            bar.suspend(|| eprintln!("Left out {what}"));
        };
        replay_apart(&data, |offset| bar.set_position(offset), leave_out)
    });
    let replayed = replayed.transpose().context("nothing was imported")?;

    // The server might have closed a connection that was idle for so long.
    let mut import = Import {
        left_out,
        ..Import::new(targets::connect(&args.server)?, selection, args.replace)
    };
    let sent = match replayed {
        Some(replayed) => import.add_replayed(replayed),
        None => import.add_items(&data),
    };
    let outcome = sent.and_then(|()| import.settle(&ProgressBar::hidden()));
    let keys = counted(import.keys, "key", "keys");
    outcome.with_context(|| format!("the import stopped after {keys}"))?;
    if let Some(torn) = torn_tail {
        import.leave_out("the end of the log", &torn.to_string(), &ProgressBar::hidden());
    }

    let libraries = counted(import.libraries, "function library", "function libraries");
    println!("Imported {keys} and {libraries}.");
    if import.selection.passed_over > 0 {
        println!("{} did not match.", counted(import.selection.passed_over, "key", "keys"));
    }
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

struct Checked {
    has_writes: bool,
    torn_tail: Option<TornTail>,
}

fn check(data: &RedisData) -> Result<Checked> {
    let bar = progress_bar("checking", data.bytes(), IN_BYTES);
    let (mut has_writes, mut is_base) = (false, false);
    let torn_tail = data.read(|record, offset| {
        match record {
            Record::Unit(_) => has_writes = true,
            Record::Item(Item::Property { name, value }) if name == b"aof-base" => {
                is_base = value == b"1";
            }
            Record::Item(_) => {}
        }
        bar.set_position(offset);
        Ok(())
    })?;
    // A base says what it is, even under another name.
    ensure!(!is_base || has_writes || data.has_manifest(), data.only_a_part());
    Ok(Checked { has_writes, torn_tail })
}

struct Import {
    targets: Vec<Target>,
    selection: Selection,
    replace: bool,
    /// The server closes the connection on a longer argument.
    max_payload_bytes: usize,
    db: u64,
    /// Each request comes with the place of its target.
    unanswered: Vec<(usize, Sent)>,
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
    fn new(mut targets: Vec<Target>, selection: Selection, replace: bool) -> Self {
        let limit = targets[0].connection.call(&["CONFIG", "GET", "proto-max-bulk-len"]).and_then(
            |reply| {
                let value = client::array(reply)?.pop().context("no such setting")?;
                Ok(String::from_utf8(client::bulk(value)?)?.parse()?)
            },
        );
        Self {
            targets,
            selection,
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

    fn add_items(&mut self, data: &RedisData) -> Result<()> {
        let bar = progress_bar("importing", data.bytes(), IN_BYTES);
        let read = data.read(|record, offset| {
            bar.set_position(offset);
            let Record::Item(item) = record else { bail!("the file changed while it was read") };
            self.add(item, &bar)
        });
        read.map(drop)
    }

    fn add_replayed(&mut self, mut replayed: Replayed) -> Result<()> {
        let bar = progress_bar("importing", replayed.key_count(), "{human_pos}/{human_len} keys");
        replayed.libraries()?.into_iter().try_for_each(|item| self.add(item, &bar))?;
        bar.wrap_iter(replayed.keys()).try_for_each(|item| self.add(item, &bar))
    }

    fn add(&mut self, item: Item, bar: &ProgressBar) -> Result<()> {
        match item {
            _ if !self.selection.takes(&item) => {}
            Item::Key { db, key, deadline_ms, payload } => {
                self.add_key(db, key, deadline_ms, &payload, bar)?;
            }
            Item::Library(source) => {
                let replace = self.replace.then_some(&b"REPLACE"[..]);
                let words = [Some(&b"FUNCTION"[..]), Some(b"LOAD"), replace, Some(&source)];
                let words: Vec<_> = words.into_iter().flatten().collect();
                let first_line = source.split(|&byte| byte == b'\n').next().unwrap_or_default();
                for (at, target) in self.targets.iter_mut().enumerate() {
                    target.connection.queue(&words);
                    self.unanswered
                        .push((at, Sent::Library(first_line.escape_ascii().to_string())));
                }
            }
            other => LeftOut::of(&other).into_iter().for_each(|it| self.report(&it, bar)),
        }
        let is_full = self.unanswered.len() >= PIPELINE_REQUESTS
            || self.targets.iter().any(|it| it.connection.queued_bytes() >= PIPELINE_BYTES);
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
            self.leave_out(&describe_key(db, &key), TOO_MANY_DATABASES, bar);
        } else if db != 0 && self.targets[0].slots.is_some() {
            self.leave_out(&describe_key(db, &key), ONLY_ONE_DATABASE, bar);
        } else if payload.len() > self.max_payload_bytes {
            let why = format!("its {} bytes exceed proto-max-bulk-len", payload.len());
            self.leave_out(&describe_key(db, &key), &why, bar);
        } else {
            if db != self.db {
                self.settle(bar)?;
                self.targets[0].connection.call(&["SELECT", &db.to_string()])?;
                self.db = db;
            }
            let deadline = deadline_ms.unwrap_or(0).to_string();
            let words = [b"RESTORE", &key[..], deadline.as_bytes(), payload, b"ABSTTL", b"REPLACE"];
            let at = self.targets.iter().position(|target| target.holds(&key)).unwrap_or(0);
            self.targets[at].connection.queue(&words[..5 + usize::from(self.replace)]);
            self.unanswered.push((at, Sent::Key(key)));
        }
        Ok(())
    }

    /// Sends what is queued and reads the answers.
    fn settle(&mut self, bar: &ProgressBar) -> Result<()> {
        self.targets.iter_mut().try_for_each(|target| target.connection.flush())?;
        for (at, sent) in std::mem::take(&mut self.unanswered) {
            let Frame::Error(error) = self.targets[at].connection.read()? else {
                match sent {
                    Sent::Key(_) => self.keys += 1,
                    // Every shard gets each library.
                    Sent::Library(_) => self.libraries += u64::from(at == 0),
                }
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
        self.report(&LeftOut::new(what, why), bar);
    }

    fn report(&mut self, left_out: &LeftOut, bar: &ProgressBar) {
        self.left_out += 1;
        bar.suspend(|| eprintln!("Left out {left_out}"));
    }
}
