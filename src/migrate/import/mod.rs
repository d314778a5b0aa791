//! `causeway import`: loads the files of a Redis into a running group, or merges them with its data.

mod libraries;
mod parts;
mod report;
mod selection;
mod sender;

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use causeway_rdb::Item;
use indicatif::ProgressBar;

use self::report::Report;
use self::selection::Selection;
use self::sender::{Mode, Sender, Side};
use super::display::progress_bar;
use super::files::{Record, RedisData, Replayed, TornTail, replay_apart};
use super::replay::LeftOut;
use super::targets;
use crate::client::ServerArgs;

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
    #[arg(long, conflicts_with_all = ["merge", "prefer", "dry_run"])]
    replace: bool,
    /// Unites the file's values with those that exist, and reports where they clash
    #[arg(long)]
    merge: bool,
    /// The side that wins a clash
    #[arg(long, value_enum, value_name = "SIDE", default_value = "group", requires = "merge")]
    prefer: Side,
    /// Shows the report of a merge, and writes nothing
    #[arg(long, requires = "merge")]
    dry_run: bool,
    #[command(flatten)]
    server: ServerArgs,
}

impl ImportArgs {
    fn mode(&self) -> Mode {
        if self.merge {
            Mode::Merge { winner: self.prefer, is_dry_run: self.dry_run }
        } else {
            Mode::Restore { replaces: self.replace }
        }
    }
}

/// Reads the files through before it writes anything. Fails if anything had to be left out.
pub fn import(args: &ImportArgs) -> Result<()> {
    let mut selection = Selection::new(&args.patterns)?;
    args.server.connect()?.call(&["PING"])?;
    let data = RedisData::open(&args.path).context("nothing was imported")?;
    if let Some(other) = data.passed_over() {
        println!("Reading {}, and not {}.", data.path().display(), other.display());
    }
    let Checked { has_writes, torn_tail } = check(&data).context("nothing was imported")?;

    let mut report = Report::new(args.merge, args.dry_run);
    let replayed = has_writes.then(|| {
        let bar = progress_bar("replaying", data.bytes(), IN_BYTES);
        report.bar = bar.clone();
        replay_apart(&data, |offset| bar.set_position(offset), |it| report.leave_out(&it))
    });
    let replayed = replayed.transpose().context("nothing was imported")?;

    // The server might have closed a connection that was idle for so long.
    let mut sender = Sender::new(targets::connect(&args.server)?, args.mode(), &mut report);
    let sent = match replayed {
        Some(replayed) => send_replayed(replayed, &mut selection, &mut sender),
        None => send_items(&data, &mut selection, &mut sender),
    };
    let outcome = sent.and_then(|()| sender.settle());
    report.bar = ProgressBar::hidden();
    outcome.with_context(|| report.describe_stop())?;
    if let Some(torn) = torn_tail {
        report.leave_out(&LeftOut::new("the end of the log", &torn.to_string()));
    }
    report.finish(selection.passed_over)
}

fn send_items(data: &RedisData, selection: &mut Selection, sender: &mut Sender) -> Result<()> {
    let bar = progress_bar("importing", data.bytes(), IN_BYTES);
    sender.report.bar = bar.clone();
    let read = data.read(|record, offset| {
        bar.set_position(offset);
        let Record::Item(item) = record else { bail!("the file changed while it was read") };
        if selection.takes(&item) { sender.add(item) } else { Ok(()) }
    });
    read.map(drop)
}

fn send_replayed(mut data: Replayed, selection: &mut Selection, sender: &mut Sender) -> Result<()> {
    let bar = progress_bar("importing", data.key_count(), "{human_pos}/{human_len} keys");
    sender.report.bar = bar.clone();
    let items = data.libraries()?.into_iter().chain(bar.wrap_iter(data.keys()));
    items.filter(|item| selection.takes(item)).try_for_each(|item| sender.add(item))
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
