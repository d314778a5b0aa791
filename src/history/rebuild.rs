//! `causeway rebuild`: the data of an earlier moment, or without some members' writes.

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use causeway_history::{Ending, Moment, Rebuild, Rebuilt, Selection};

use super::changes::printable;
use super::rdb_file::RdbFile;
use super::source::Source;
use super::times::{self, Shown};
use crate::migrate::display::{counted, progress_bar};

/// Moving the bar reads the clock, which is too slow for every record.
const PROGRESS_BYTES: u64 = 64 << 10;

#[derive(clap::Args)]
pub struct RebuildArgs {
    /// The data directory of a member, which may be running
    #[arg(value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    directory: PathBuf,
    /// The file to write; one that exists is replaced once the rebuild is complete
    #[arg(long, value_name = "FILE.rdb", value_hint = clap::ValueHint::FilePath)]
    out: PathBuf,
    /// Stops just before this time: ISO 8601, a time of day, Unix time, or such as "10m ago"
    #[arg(long, value_name = "TIME", value_parser = times::parse)]
    until: Option<Moment>,
    /// Leaves out the writes of this member; may be repeated
    #[arg(long, value_name = "MEMBER")]
    without: Vec<String>,
    /// Leaves them out only from this time on, and not as far back as the history goes
    #[arg(long, value_name = "TIME", value_parser = times::parse, requires = "without")]
    since: Option<Moment>,
}

pub fn rebuild(args: &RebuildArgs) -> Result<()> {
    let selection =
        Selection { until: args.until, without: args.without.clone(), since: args.since };
    let Source { reading, first, last } = Source::open(&args.directory, selection.latest_start())?;
    let is_early = |moment: &Moment| *moment < first;
    if let Some(moment) = args.until.into_iter().chain(args.since).find(is_early) {
        bail!(outside(moment, first, last));
    }
    let file = RdbFile::create(&args.out, &args.directory)?;
    match args.until {
        Some(until) => println!("Rebuilding the data as it was just before {}.", Shown(until)),
        None => println!("Rebuilding the data up to the end of the log."),
    }

    let mut rebuild =
        Rebuild::new(selection, [0, 1, 2, 3].map(|it| RandomState::new().hash_one(it)));
    let bar = progress_bar("replaying", reading.bytes(), "{bytes}/{total_bytes}");
    reading.read(&mut |part, read_bytes| {
        if read_bytes >= bar.position() + PROGRESS_BYTES {
            bar.set_position(read_bytes);
        }
        Ok(rebuild.read(part)?)
    })?;
    let rebuilt = rebuild.finish();
    drop(bar);

    let last = last.max(rebuilt.end);
    check_reach(args, &rebuilt, first, last)?;
    report_left_out(args, &rebuilt)?;
    // What has expired goes by the wall clock, which the members' logical clock may lead.
    let time_ms = args.until.unwrap_or(last).min(times::now()).unix_ms();
    let summary = file.write(&rebuilt.dataset, rebuilt.group, time_ms);
    let summary = summary.with_context(|| format!("cannot write {}", args.out.display()))?;
    println!("Wrote {summary} to {}.", args.out.display());
    // The process is about to end, which frees the data much faster.
    std::mem::forget(rebuilt);
    Ok(())
}

fn check_reach(args: &RebuildArgs, rebuilt: &Rebuilt, first: Moment, last: Moment) -> Result<()> {
    if let Some(late) = args.until.into_iter().chain(args.since).find(|moment| *moment > last) {
        bail!(outside(late, first, last));
    }
    let elsewhere = "The directory of another member may have them";
    if let Some((since, start)) = args.since.zip(rebuilt.start) {
        ensure!(
            since >= start,
            "no writes can be left out before {}, when this member copied its data from a peer. \
             {elsewhere}",
            Shown(start)
        );
    }
    if let (Ending::Transfer { after, at }, Some(until)) = (rebuilt.ending, args.until) {
        let at = Shown(at);
        ensure!(
            until <= after,
            "{}, except for the writes from {} to {at}, when this member was out of its group. \
             {elsewhere}",
            outside(until, first, last),
            Shown(after)
        );
        eprintln!(
            "This member copied its data from a peer at {at}, so earlier writes that it had \
             missed are lacking. {elsewhere}."
        );
    }
    Ok(())
}

fn report_left_out(args: &RebuildArgs, rebuilt: &Rebuilt) -> Result<()> {
    if let Some(name) = args.without.iter().find(|name| !rebuilt.members.contains(*name)) {
        let (name, known) = (printable(name.as_bytes()), names(&rebuilt.members));
        bail!("the history has no member '{name}', only {known}");
    }
    if let Some(since) = rebuilt.start.max(args.since).filter(|_| !args.without.is_empty()) {
        let messages = counted(rebuilt.left_out, "message", "messages");
        println!("Left out {messages} of {} from {} on.", names(&args.without), Shown(since));
    }
    Ok(())
}

fn names<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
    Vec::from_iter(names.into_iter().map(|name| printable(name.as_bytes()))).join(", ")
}

fn outside(moment: Moment, first: Moment, last: Moment) -> String {
    let [moment, first, last] = [moment, first, last].map(Shown);
    format!("{moment} is outside the history, which reaches from {first} to {last}")
}
