//! Writes one command's entry in COMMAND INFO.

use causeway_data::table::{Categories, Flags, Keys};
use causeway_resp::Reply;

use super::key_specs::{KeySpec, key_specs};
use super::tips::tips;
use crate::rows::Row;

/// A replica of Redis refuses these while it serves old data during a sync. No member is ever in
/// that state, nor in the one that the flag `stale` is for, so the two flags are only reported.
#[rustfmt::skip]
const NOT_DURING_ASYNC_LOADING: &[&str] = &[
    "bgrewriteaof", "bgsave", "save", "psync", "sync", "replicaof", "slaveof", "module|load",
    "module|loadex", "module|unload",
];

pub(super) fn write_info(row: &Row, reply: &mut Reply) {
    let specs = key_specs(row);
    let range = match row.keys {
        Keys::Range { first, last, step } => [first as i64, last as i64, step as i64],
        _ => specs.first().and_then(KeySpec::fixed_range).unwrap_or_default(),
    };
    reply.array(10);
    reply.bulk(&row.full_name);
    reply.integer(row.arity.into());
    let flags = flags(row, &specs);
    reply.set(flags.len());
    flags.iter().for_each(|flag| reply.status(flag));
    range.into_iter().for_each(|position| reply.integer(position));
    let categories = row.categories.names();
    reply.set(categories.len());
    categories.iter().for_each(|name| reply.status(&format!("@{name}")));
    let tips = tips(&row.full_name);
    reply.set(tips.len());
    tips.iter().for_each(|tip| reply.bulk(tip));
    reply.set(specs.len());
    specs.iter().for_each(|spec| spec.write(reply));
    match row.subcommands() {
        [] => reply.set(0),
        subcommands => reply.array(subcommands.len()),
    }
    row.subcommands().iter().for_each(|row| write_info(row, reply));
}

/// Returns the flags in Redis's order.
fn flags(row: &Row, specs: &[KeySpec]) -> Vec<&'static str> {
    let runs_script = row.categories.contains(Categories::SCRIPTING) && !specs.is_empty();
    let flags = [
        ("write", row.has(Flags::WRITE)),
        ("readonly", row.has(Flags::READONLY)),
        ("denyoom", row.has(Flags::DENY_OOM)),
        ("admin", row.has(Flags::ADMIN)),
        ("pubsub", row.has(Flags::PUBSUB)),
        ("noscript", row.has(Flags::NO_SCRIPT)),
        ("blocking", row.has(Flags::BLOCKING)),
        ("loading", row.has(Flags::LOADING)),
        ("stale", row.has(Flags::LOADING) || runs_script || is_for_stale_replica(row)),
        ("skip_monitor", runs_script),
        ("skip_slowlog", row.full_name == "exec"),
        ("asking", row.full_name == "restore-asking"),
        ("fast", row.has(Flags::FAST)),
        ("no_auth", row.has(Flags::NO_AUTH)),
        ("no_mandatory_keys", runs_script),
        ("no_async_loading", NOT_DURING_ASYNC_LOADING.contains(&row.full_name.as_str())),
        ("no_multi", row.has(Flags::NO_MULTI)),
        ("movablekeys", specs.iter().any(|spec| spec.fixed_range().is_none())),
        ("allow_busy", row.has(Flags::ALLOW_BUSY)),
    ];
    flags.into_iter().filter(|(_, is_set)| *is_set).map(|(name, _)| name).collect()
}

fn is_for_stale_replica(row: &Row) -> bool {
    let name = row.full_name.as_str();
    matches!(name, "failover" | "replicaof" | "slaveof" | "script|load" | "publish" | "spublish")
        || name.starts_with("cluster|")
}
