//! `causeway export`: writes a running member's data as an RDB file that Redis 7.0 loads.

mod instant;
mod output;
mod scan;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use causeway_rdb::Audience;

use self::output::Output;
use super::targets::{self, Target};
use crate::client::{Connection, ServerArgs};

#[derive(clap::Args)]
pub struct ExportArgs {
    /// The file to write; one that exists is replaced once the export is complete
    #[arg(value_name = "FILE.rdb", value_hint = clap::ValueHint::FilePath)]
    file: PathBuf,
    /// Keeps what Redis 7.0 cannot hold, in a file for `causeway import`
    #[arg(long)]
    lossless: bool,
    #[command(flatten)]
    server: ServerArgs,
}

pub fn export(args: &ExportArgs) -> Result<()> {
    let path = &args.file;
    let is_special = fs::metadata(path).is_ok_and(|existing| !existing.is_file());
    ensure!(!is_special, "{} is not a regular file", path.display());
    let targets = targets::connect(&args.server)?;
    let draft = path.with_added_extension(format!("{}.new", std::process::id()));
    let summary = write_file(args, targets, &draft)
        .and_then(|summary| Ok(fs::rename(&draft, path).map(|()| summary)?))
        .inspect_err(|_| _ = fs::remove_file(&draft))
        .with_context(|| format!("cannot export to {}", path.display()))?;
    println!("Exported {summary} to {}.", path.display());
    Ok(())
}

/// Returns a summary of what it wrote, for the user.
fn write_file(args: &ExportArgs, mut targets: Vec<Target>, path: &Path) -> Result<String> {
    let mut sizes = Vec::new();
    for target in &mut targets {
        sizes.push(databases(&target.connection.info("keyspace")?));
    }
    let audience = if args.lossless { Audience::Causeway } else { Audience::Redis70 };
    let mut output =
        Output::create(path, audience, sizes.iter().flatten().map(|(_, keys)| keys).sum())?;
    let owned = |targets: &[Target]| Vec::from_iter(targets.iter().map(|it| it.slots.clone()));
    let owned_before = owned(&targets);
    for (Target { connection, slots }, databases) in targets.into_iter().zip(sizes) {
        output.slots = slots;
        copy(connection, &databases, &mut output)?;
    }
    let has_moved =
        owned_before != [None] && owned(&targets::connect(&args.server)?) != owned_before;
    ensure!(!has_moved, "slots have moved meanwhile");
    output.finish()
}

fn copy(mut connection: Connection, databases: &[(u8, u64)], output: &mut Output) -> Result<()> {
    match instant::request(&mut connection)? {
        Ok(()) => instant::copy(&mut connection, output),
        Err(refusal) => {
            output.warn(&format!(
                "Keys are read at different instants, because the server refused a copy: {}",
                refusal.escape_debug()
            ));
            scan::copy(connection, databases.iter().map(|&(db, _)| db), output)
        }
    }
}

/// Returns the databases in use and their sizes, from lines such as `db0:keys=5,expires=0`.
fn databases(info: &str) -> Vec<(u8, u64)> {
    let parse = |line: &str| {
        let (db, counts) = line.strip_prefix("db")?.split_once(":keys=")?;
        Some((db.parse().ok()?, counts.split(',').next()?.parse().ok()?))
    };
    info.lines().filter_map(parse).collect()
}
