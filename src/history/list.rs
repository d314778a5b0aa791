//! `causeway history`: prints the writes in a data directory, as a table or as JSON Lines.

use std::ffi::OsString;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::PathBuf;

use anyhow::Result;
use causeway_history::{Entry, Listing, Moment};
use serde::Serialize;

use super::changes::{self, KeyChange, printable};
use super::source::Source;
use super::times::{self, Shown};

#[derive(clap::Args)]
pub struct HistoryArgs {
    /// The data directory of a member, which may be running
    #[arg(value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    directory: PathBuf,
    /// Lists only what changed the keys that match, as in KEYS
    #[arg(long, value_name = "PATTERN", default_value = "*")]
    key: OsString,
    /// Starts at this time: ISO 8601, a time of day, Unix time, or such as "10m ago"
    #[arg(long, value_name = "TIME", value_parser = times::parse)]
    since: Option<Moment>,
    /// Prints one JSON object a line in place of the table
    #[arg(long)]
    json: bool,
}

pub fn list(args: &HistoryArgs) -> Result<()> {
    let source = Source::open(&args.directory, Some(args.since.unwrap_or_default()))?;
    let first = Shown(source.first);
    match args.since {
        Some(since) if since >= source.first => eprintln!("Listing from {}.", Shown(since)),
        Some(since) => eprintln!("The history starts at {first}, not at {}.", Shown(since)),
        None => eprintln!("The history starts at {first}."),
    }
    let mut printer = Printer { args, out: BufWriter::new(io::stdout().lock()) };
    let (mut listing, mut printed) = (Listing::default(), printer.heading());
    source.reading.without_chunks().read(&mut |part, _| {
        listing.read(part, &mut |entry| {
            if printed.is_ok() {
                printed = printer.entry(entry);
            }
        })?;
        Ok(printed.is_ok())
    })?;
    match printed.and_then(|()| printer.out.flush()) {
        // The reader, such as `head`, has seen enough.
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        printed => Ok(printed?),
    }
}

struct Printer<'a, W> {
    args: &'a HistoryArgs,
    out: W,
}

#[derive(Serialize)]
struct Line<'a> {
    time: &'a str,
    time_ms: u64,
    member: Option<&'a str>,
    db: Option<u8>,
    key: Option<&'a str>,
    /// This stands in for a key that is not UTF-8.
    #[serde(skip_serializing_if = "Option::is_none")]
    key_hex: Option<String>,
    event: Option<&'a str>,
    change: &'a str,
}

impl<W: Write> Printer<'_, W> {
    fn heading(&mut self) -> io::Result<()> {
        if self.args.json {
            return Ok(());
        }
        self.row(["TIME", "MEMBER", "DB", "KEY", "EVENT", "CHANGE"])
    }

    fn entry(&mut self, entry: Entry) -> io::Result<()> {
        let (Entry::Message { at, .. } | Entry::Transfer { at }) = entry;
        if Some(at) < self.args.since {
            return Ok(());
        }
        let (member, changes) = match entry {
            Entry::Message { member, payload, .. } => {
                (Some(member), changes::of_message(payload, self.args.key.as_encoded_bytes()))
            }
            Entry::Transfer { .. } => {
                let text = "copies all data from a peer, with writes that are not listed".into();
                (None, vec![KeyChange { db: None, key: None, event: Some("transfer"), text }])
            }
        };
        let mut time = None;
        for KeyChange { db, key, event, text } in &changes {
            let time = time.get_or_insert_with(|| Shown(at).to_string());
            if self.args.json {
                let as_text = key.and_then(|key| str::from_utf8(key).ok());
                let key_hex = key.filter(|_| as_text.is_none()).map(hex::encode);
                let (time_ms, db, key, event, change) = (at.unix_ms(), *db, as_text, *event, text);
                let line = Line { time, time_ms, member, db, key, key_hex, event, change };
                serde_json::to_writer(&mut self.out, &line)?;
                writeln!(self.out)?;
            } else {
                let member = member.map(|name| printable(name.as_bytes()));
                let [member, db, key] = [member, db.map(|db| db.to_string()), key.map(printable)]
                    .map(|cell| cell.unwrap_or_else(|| "-".into()));
                self.row([time, &member, &db, &key, event.unwrap_or("-"), text])?;
            }
        }
        Ok(())
    }

    /// The widths are fixed, so that a history of any length is printed as it is read.
    fn row(&mut self, [time, member, db, key, event, change]: [&str; 6]) -> io::Result<()> {
        writeln!(self.out, "{time:33}  {member:14}  {db:2}  {key:20}  {event:8}  {change}")
    }
}
