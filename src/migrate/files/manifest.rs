//! The manifest of an append-only directory, which lists a base and the logs that follow it.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use causeway_resp::request::words;
use causeway_store::number::parse_integer;

pub const EXTENSION: &str = "manifest";
const PART_ENDINGS: [&str; 3] = [".base.rdb", ".base.aof", ".incr.aof"];

/// Returns the files that hold the data, in order.
pub fn read(path: &Path) -> Result<Vec<PathBuf>> {
    let names = fs::read(path).map_err(Into::into).and_then(|text| parse(&text));
    let names = names.with_context(|| format!("cannot read the manifest {}", path.display()))?;
    Ok(names.iter().map(|name| path.with_file_name(OsStr::from_bytes(name))).collect())
}

/// Returns the manifests in a directory, less those that a rewrite has yet to install.
pub fn all_in(dir: &Path) -> Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for entry in fs::read_dir(dir).with_context(|| format!("cannot read {}", dir.display()))? {
        let entry = entry?;
        let is_draft = entry.file_name().as_bytes().starts_with(b"temp-");
        if !is_draft && entry.path().extension().is_some_and(|it| it == EXTENSION) {
            found.push(entry.path());
        }
    }
    Ok(found)
}

/// Says whether a file is named as a part, or listed as one by a manifest beside it.
pub fn is_part(path: &Path) -> bool {
    let Some(name) = path.file_name() else { return false };
    let manifests = all_in(&path.with_file_name(".")).unwrap_or_default();
    let mut listed = manifests.iter().flat_map(|manifest| read(manifest).unwrap_or_default());
    PART_ENDINGS.iter().any(|ending| name.as_bytes().ends_with(ending.as_bytes()))
        || listed.any(|part| part.file_name() == Some(name))
}

/// A line reads `file NAME seq NUMBER type b|i|h`, with its pairs in any order, and maybe more.
fn parse(text: &[u8]) -> Result<Vec<Vec<u8>>> {
    let (mut base, mut logs, mut last_seq) = (None, Vec::new(), i64::MIN);
    for (line, number) in text.split(|&byte| byte == b'\n').zip(1..) {
        if line.trim_ascii().is_empty() || line.starts_with(b"#") {
            continue;
        }
        let words = words::split(line.trim_ascii()).unwrap_or_default();
        let value = |key: &[u8]| {
            let mut pairs = words.as_chunks::<2>().0.iter();
            pairs.find(|[name, _]| name.eq_ignore_ascii_case(key)).map(|[_, value]| &value[..])
        };
        let (Some(name), Some(seq), Some(kind)) =
            (value(b"file"), value(b"seq").and_then(parse_integer), value(b"type"))
        else {
            bail!("line {number} is malformed");
        };
        ensure!(!name.contains(&b'/'), "line {number} names a file in another directory");
        match kind {
            b"b" => ensure!(base.replace(name.to_vec()).is_none(), "it lists two bases"),
            b"i" => {
                ensure!(seq > last_seq, "line {number} is out of order");
                last_seq = seq;
                logs.push(name.to_vec());
            }
            // The base has replaced this file, which waits to be deleted.
            b"h" => {}
            _ => bail!("line {number} has an unknown type"),
        }
    }
    ensure!(base.is_some() || !logs.is_empty(), "it lists no file");
    Ok(base.into_iter().chain(logs).collect())
}
