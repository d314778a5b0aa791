//! `causeway status` prints the reply of MESH STATUS as a table.

use std::collections::BTreeMap;
use std::io::Write;
use std::process::ExitCode;

use anyhow::{Context, Result, bail};

use crate::client::{self, Frame, ServerArgs, Shard, bulk};

/// Each column shows one field of a member's line, under a heading.
const COLUMNS: [(&str, &str); 10] = [
    ("member", "MEMBER"),
    ("address", "ADDRESS"),
    ("site", "SITE"),
    ("primary", "PRIMARY"),
    ("caught_up", "CAUGHT UP"),
    ("link", "LINK"),
    ("lag", "LAG"),
    ("silent_ms", "SILENT MS"),
    ("clock_offset_ms", "CLOCK OFFSET MS"),
    ("holds_stability", "HOLDS STABILITY"),
];

/// Succeeds if the member serves data, whatever the state of its peers.
pub(super) fn run(server: &ServerArgs) -> Result<ExitCode> {
    let mut connection = server.connect()?;
    let Frame::Array(lines) = connection.call(&["MESH", "STATUS"])? else {
        bail!("the server's MESH STATUS is not a list");
    };
    let lines = lines.into_iter().map(|line| Ok(printable(&bulk(line)?)));
    let lines: Vec<String> = lines.collect::<Result<_>>()?;
    let (own, rest) = lines.split_first().context("the server's MESH STATUS is empty")?;
    let (members, notes): (Vec<_>, Vec<_>) = rest.iter().partition(|it| it.starts_with("member="));

    let mut out = std::io::stdout().lock();
    for line in [own].into_iter().chain(notes) {
        writeln!(out, "{line}")?;
    }
    write!(out, "\n{}", table(&members))?;
    // Outside a cluster, the member refuses to list shards.
    if let Ok(shards) = client::list_shards(&mut connection) {
        write!(out, "\n{}", shard_table(&shards))?;
        for moving in client::list_moves(&mut connection)? {
            writeln!(out, "{moving}")?;
        }
    }
    let serves = fields(own).get("state") == Some(&"member");
    Ok(if serves { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn table(members: &[&String]) -> String {
    let mut rows = vec![COLUMNS.map(|(_, heading)| heading)];
    for fields in members.iter().map(|line| fields(line)) {
        rows.push(COLUMNS.map(|(name, _)| fields.get(name).copied().unwrap_or("unknown")));
    }
    align(&rows)
}

fn shard_table(shards: &[Shard]) -> String {
    let slots: Vec<_> = shards.iter().map(|shard| shard.slots.to_string()).collect();
    let rows = shards.iter().zip(&slots).map(|(shard, slots)| {
        let answers = if shard.answers { "yes" } else { "no" };
        [&shard.name, shard.primary.as_deref().unwrap_or("none"), answers, slots]
    });
    align(&Vec::from_iter([["SHARD", "PRIMARY", "ANSWERS", "SLOTS"]].into_iter().chain(rows)))
}

fn align<const WIDTH: usize>(rows: &[[&str; WIDTH]]) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let line = |row: &[&str; WIDTH]| {
        let pad = |(column, cell)| format!("{cell:0$}  ", width(column).unwrap_or(0));
        row.iter().enumerate().map(pad).collect::<String>().trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

fn fields(line: &str) -> BTreeMap<&str, &str> {
    line.split(' ').filter_map(|field| field.split_once('=')).collect()
}

/// Replaces control characters, so that a member's name cannot send commands to the terminal.
fn printable(text: &[u8]) -> String {
    String::from_utf8_lossy(text).replace(char::is_control, "?")
}
