//! Each shard of a cluster follows the source by itself, and keeps the writes to its own slots.

use causeway_engine::table;
use causeway_store::keyspace::Database;

use super::{Words, is_named};

pub const ONLY_ONE_DATABASE: &str = "a cluster has only database 0";

/// Returns the part of a request that is for this shard, if any, or why it cannot be divided.
pub fn for_this_shard(
    keys: &Database,
    db: u64,
    request: &Words,
) -> Result<Option<Words>, &'static str> {
    let words: Vec<&[u8]> = request.iter().map(Vec::as_slice).collect();
    let named: Vec<&[u8]> = match table::resolve(&words).filter(|row| row.accepts(words.len())) {
        // The shard that has the channel's slot passes the message on to the others.
        Some(row) if matches!(row.name, "publish" | "spublish") => vec![words[1]],
        Some(row) if db != 0 && row.keys_of(&words).next().is_some() => {
            return Err(ONLY_ONE_DATABASE);
        }
        Some(row) if row.name == "move" => return Err(ONLY_ONE_DATABASE),
        Some(row) => row.keys_of(&words).collect(),
        None => Vec::new(),
    };
    let is_own = |key: &[u8]| keys.use_of(key).is_owned();
    let width = match named.iter().filter(|key| is_own(key)).count() {
        count if count == named.len() => return Ok(Some(request.clone())),
        0 => return Ok(None),
        _ if is_named(request, "del") || is_named(request, "unlink") => 1,
        _ if is_named(request, "mset") || is_named(request, "msetnx") => 2,
        _ => return Err("its keys belong to several shards"),
    };
    let own = request[1..].chunks(width).filter(|part| is_own(&part[0])).flatten();
    Ok(Some(request[..1].iter().chain(own).cloned().collect()))
}
