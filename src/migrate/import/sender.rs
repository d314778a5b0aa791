//! Sends a file's items to the members in pipelines, and reads their answers.

use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, bail};
use causeway_rdb::Item;
use causeway_store::SYSTEM_DB;

use super::report::{Change, Report};
use super::{libraries, parts};
use crate::client::{self, Frame};
use crate::migrate::display::describe_key;
use crate::migrate::replay::{LeftOut, ONLY_ONE_DATABASE, TOO_MANY_DATABASES};
use crate::migrate::targets::Target;

const PIPELINE_REQUESTS: usize = 512;
const PIPELINE_BYTES: usize = 1 << 20;
/// After one of these, the remaining items would fail too.
const LASTING_ERRORS: [&str; 2] = ["ERR unknown command", "ERR this needs feature level"];

/// What becomes of a key or a library that exists.
#[derive(Clone, Copy)]
pub enum Mode {
    Restore { replaces: bool },
    Merge { winner: Side, is_dry_run: bool },
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Side {
    Group,
    File,
}

pub struct Sender<'a> {
    targets: Vec<Target>,
    mode: Mode,
    pub report: &'a mut Report,
    /// The server closes the connection on a longer argument.
    max_payload_bytes: usize,
    db: u64,
    /// Each request comes with the place of its target.
    unanswered: Vec<(usize, Sent)>,
}

enum Sent {
    Key(Vec<u8>),
    Part {
        key: Vec<u8>,
        is_last: bool,
    },
    /// `is_counted` holds for one of the shards, since each gets every library.
    Library {
        what: String,
        is_counted: bool,
    },
}

impl<'a> Sender<'a> {
    pub fn new(mut targets: Vec<Target>, mode: Mode, report: &'a mut Report) -> Self {
        let limit = targets[0].connection.call(&["CONFIG", "GET", "proto-max-bulk-len"]).and_then(
            |reply| {
                let value = client::array(reply)?.pop().context("no such setting")?;
                Ok(String::from_utf8(client::bulk(value)?)?.parse()?)
            },
        );
        let max_payload_bytes = limit.unwrap_or(usize::MAX);
        Self { targets, mode, report, max_payload_bytes, db: 0, unanswered: Vec::new() }
    }

    pub fn add(&mut self, item: Item) -> Result<()> {
        match (item, self.mode) {
            (Item::Key { db, key, deadline_ms, payload }, _) => {
                self.add_key(db, key, deadline_ms, payload)?;
            }
            (Item::Library(source), Mode::Restore { replaces }) => {
                for at in 0..self.targets.len() {
                    self.load_library(at, &source, replaces, at == 0)?;
                }
            }
            (Item::Library(source), Mode::Merge { winner, is_dry_run }) => {
                self.merge_library(&source, winner == Side::File, is_dry_run)?;
            }
            (other, _) => LeftOut::of(&other).iter().for_each(|it| self.report.leave_out(it)),
        }
        Ok(())
    }

    fn add_key(
        &mut self,
        db: u64,
        key: Vec<u8>,
        deadline_ms: Option<u64>,
        payload: Vec<u8>,
    ) -> Result<()> {
        let now_ms = SystemTime::now().duration_since(UNIX_EPOCH)?.as_millis();
        if deadline_ms.is_some_and(|deadline_ms| u128::from(deadline_ms) < now_ms) {
            self.report.expired += 1;
            return Ok(());
        }
        let payloads = match self.mode {
            Mode::Restore { .. } => vec![payload],
            Mode::Merge { .. } => parts::split(payload),
        };
        if let Some(why) = self.obstacle(db, &payloads) {
            self.report.leave_out(&LeftOut::new(&describe_key(db, &key), &why));
            return Ok(());
        }
        if db != self.db {
            self.settle()?;
            self.targets[0].connection.call(&["SELECT", &db.to_string()])?;
            self.db = db;
        }
        let at = self.targets.iter().position(|target| target.holds(&key)).unwrap_or(0);
        let deadline = deadline_ms.unwrap_or(0).to_string();
        for (left, payload) in (0..payloads.len()).rev().zip(payloads) {
            let (command, options, sent) = match self.mode {
                Mode::Restore { replaces } => {
                    let options = [Some("ABSTTL"), replaces.then_some("REPLACE"), None];
                    ("RESTORE", options, Sent::Key(key.clone()))
                }
                Mode::Merge { winner, is_dry_run } => {
                    let options = [
                        (winner == Side::File).then_some("REPLACE"),
                        is_dry_run.then_some("DRYRUN"),
                        (left > 0).then_some("PARTIAL"),
                    ];
                    ("RESTORE-MERGE", options, Sent::Part { key: key.clone(), is_last: left == 0 })
                }
            };
            let mut words = vec![command.as_bytes(), &key, deadline.as_bytes(), &payload];
            words.extend(options.into_iter().flatten().map(str::as_bytes));
            self.send(at, &words, sent)?;
        }
        Ok(())
    }

    /// Returns why a key cannot be sent, if it cannot.
    fn obstacle(&self, db: u64, payloads: &[Vec<u8>]) -> Option<String> {
        let longest = payloads.iter().map(Vec::len).max().unwrap_or(0);
        if db >= u64::from(SYSTEM_DB) {
            Some(TOO_MANY_DATABASES.into())
        } else if db != 0 && self.targets[0].slots.is_some() {
            Some(ONLY_ONE_DATABASE.into())
        } else {
            let is_too_long = longest > self.max_payload_bytes;
            is_too_long.then(|| format!("its {longest} bytes exceed proto-max-bulk-len"))
        }
    }

    fn merge_library(&mut self, source: &[u8], replaces: bool, is_dry_run: bool) -> Result<()> {
        self.settle()?;
        let (mut change, mut rivals) = (Change::None, Vec::new());
        let left_out_before = self.report.left_out();
        for at in 0..self.targets.len() {
            let held = libraries::namesake(&mut self.targets[at].connection, source)?;
            let its_change = match held {
                None => Change::New,
                Some(held) if held == source => continue,
                Some(held) => {
                    if !rivals.contains(&held) {
                        self.report.library_clash(source, &held, replaces)?;
                        rivals.push(held);
                    }
                    if replaces { Change::Changed } else { continue }
                }
            };
            change = change.max(its_change);
            if !is_dry_run {
                self.load_library(at, source, its_change == Change::Changed, false)?;
            }
        }
        self.settle()?;
        if self.report.left_out() == left_out_before {
            self.report.libraries.add(change);
        }
        Ok(())
    }

    fn load_library(
        &mut self,
        at: usize,
        source: &[u8],
        replaces: bool,
        is_counted: bool,
    ) -> Result<()> {
        let replace = replaces.then_some(&b"REPLACE"[..]);
        let words = [Some(&b"FUNCTION"[..]), Some(b"LOAD"), replace, Some(source)];
        let sent = Sent::Library { what: libraries::describe(source), is_counted };
        self.send(at, &Vec::from_iter(words.into_iter().flatten()), sent)
    }

    fn send(&mut self, at: usize, words: &[&[u8]], sent: Sent) -> Result<()> {
        let connection = &mut self.targets[at].connection;
        connection.queue(words);
        self.unanswered.push((at, sent));
        let is_full = self.unanswered.len() >= PIPELINE_REQUESTS
            || connection.queued_bytes() >= PIPELINE_BYTES;
        if is_full { self.settle() } else { Ok(()) }
    }

    /// Sends what is queued and reads the answers.
    pub fn settle(&mut self) -> Result<()> {
        self.targets.iter_mut().try_for_each(|target| target.connection.flush())?;
        for (at, sent) in std::mem::take(&mut self.unanswered) {
            match (self.targets[at].connection.read()?, sent) {
                (Frame::Error(error), sent) => self.note_refusal(&error, sent)?,
                (_, Sent::Key(_)) => self.report.keys.add(Change::New),
                (reply, Sent::Part { key, is_last }) => {
                    self.report.add_part(&describe_key(self.db, &key), reply)?;
                    if is_last {
                        self.report.end_key();
                    }
                }
                (_, Sent::Library { is_counted: true, .. }) => {
                    self.report.libraries.add(Change::New)
                }
                (_, Sent::Library { .. }) => {}
            }
        }
        Ok(())
    }

    fn note_refusal(&mut self, error: &str, sent: Sent) -> Result<()> {
        let why = match error.split(' ').next() {
            Some("BUSYKEY") => "it exists already (--replace overwrites, --merge unites)",
            Some("ERR") if matches!(self.mode, Mode::Restore { .. }) => error,
            Some("ERR") if !LASTING_ERRORS.iter().any(|start| error.starts_with(start)) => error,
            // The server is full, is loading or refuses this user, so the remaining items would
            // fail too.
            _ => bail!("the server answered: {error}"),
        };
        let what = match sent {
            Sent::Key(key) | Sent::Part { key, is_last: false } => describe_key(self.db, &key),
            Sent::Part { key, is_last: true } => {
                self.report.abandon_key();
                describe_key(self.db, &key)
            }
            Sent::Library { what, .. } => what,
        };
        self.report.leave_out(&LeftOut::new(&what, why));
        Ok(())
    }
}
