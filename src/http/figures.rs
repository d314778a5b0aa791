//! Reads the numbers for the metrics and the status page from INFO, so that all three agree.

use std::collections::BTreeMap;

use causeway_engine::Engine;

use super::probes;

/// A row holds a field of INFO, the name of its metric, and the metric's help text.
type Row = (&'static str, &'static str, &'static str);

pub(super) const GAUGES: &[Row] = &[
    ("uptime_in_seconds", "uptime_seconds", "Time since the start"),
    ("loading", "loading", "1 while loading or joining"),
    ("caught_up", "caught_up", "1 unless loading, joining or catching up"),
    ("primary", "primary", "1 on the primary of its site"),
    ("settings_differing", "settings_differing", "Settings that should agree and do not"),
    ("keys", "keys", "Keys in all databases"),
    ("connected_clients", "clients", "Connected clients"),
    ("blocked_clients", "blocked_clients", "Clients in a blocking command"),
    ("used_memory", "memory_used_bytes", "Memory allocated"),
    ("used_memory_rss", "memory_resident_bytes", "Resident memory"),
    ("maxmemory", "memory_limit_bytes", "maxmemory; 0 is no limit"),
    ("writes_refused", "writes_refused", "1 while a full disk or a mesh limit refuses writes"),
    ("mesh_level", "mesh_level", "The feature level of the group"),
    ("mesh_members", "mesh_members", "Members, counting this one"),
    ("mesh_connected", "mesh_connected", "Peers with a link"),
    ("mesh_backlog_bytes", "mesh_backlog_bytes", "What counts toward mesh-backlog-limit"),
    ("mesh_memory_bytes", "mesh_memory_bytes", "What counts toward mesh-memory-limit"),
    ("mesh_memory_limit", "mesh_memory_limit_bytes", "mesh-memory-limit, as given or derived"),
    ("mesh_writes_held", "mesh_writes_held", "1 while writers wait at mesh-memory-limit"),
    ("mesh_differing_keys", "mesh_differing_keys", "Keys on which members differ, up to 32"),
    ("mesh_check_age_seconds", "mesh_check_age_seconds", "Time since a background check ended"),
    ("mesh_check_members", "mesh_check_members", "Members that the last check compared"),
    ("mesh_check_busy_keys", "mesh_check_busy_keys", "Keys that the last check found unstable"),
    ("shard_count", "shards", "Shards of the cluster, counting this one"),
    ("shard_silent", "shards_silent", "Shards that do not answer"),
    ("shard_slots", "shard_slots", "Slots that this shard owns"),
    ("shard_moves_out", "shard_moves_out", "Moves of slots out of this shard"),
    ("shard_moves_in", "shard_moves_in", "Moves of slots into this shard"),
    ("polog_entries", "polog_entries", "Entries kept until their writes are stable"),
    ("polog_bytes", "polog_bytes", "Memory of the POLog"),
];

pub(super) const COUNTERS: &[Row] = &[
    ("total_commands_processed", "commands", "Commands run"),
    ("total_error_replies", "errors", "Error replies"),
    ("total_connections_received", "connections", "Clients accepted"),
    ("rejected_connections", "rejected_connections", "Clients turned away"),
    ("total_net_input_bytes", "client_received_bytes", "Bytes from clients"),
    ("total_net_output_bytes", "client_sent_bytes", "Bytes to clients"),
    ("keyspace_hits", "keyspace_hits", "Reads that found their key"),
    ("keyspace_misses", "keyspace_misses", "Reads that did not"),
    ("expired_keys", "expired_keys", "Keys whose deadline has passed"),
    ("evicted_keys", "evicted_keys", "Keys evicted at maxmemory"),
    ("mesh_received_bytes", "mesh_received_bytes", "Bytes from peers"),
    ("mesh_sent_bytes", "mesh_sent_bytes", "Bytes to peers"),
    ("mesh_full_syncs", "mesh_full_syncs", "State transfers received"),
    ("mesh_checks", "mesh_checks", "Background checks that have ended"),
    ("shard_sent_keys", "shard_sent_keys", "Keys that this member has moved to other shards"),
    ("conflicts", "conflicts", "Writes that lost to a concurrent one"),
];

/// Returns every gauge and counter, by the name of its metric.
pub(super) fn read(engine: &Engine) -> BTreeMap<&'static str, u64> {
    let info = engine.info(&["default"]);
    let lines = || info.lines().filter_map(|line| line.split_once(':'));
    let mut fields: BTreeMap<&str, u64> =
        lines().filter_map(|(field, value)| Some((field, value.parse().ok()?))).collect();
    let keys_in = |value: &str| value.strip_prefix("keys=")?.split(',').next()?.parse::<u64>().ok();
    fields.insert("keys", lines().filter_map(|(_, value)| keys_in(value)).sum());
    fields.insert("conflicts", engine.replica().dataset().conflicts().total());
    fields.insert("writes_refused", engine.write_refusal().is_some().into());
    fields.insert("caught_up", probes::caught_up(engine).is_ok().into());
    fields.insert("primary", probes::primary(engine).is_ok().into());
    fields.insert("settings_differing", engine.disagreements().len() as u64);
    let rows = GAUGES.iter().chain(COUNTERS);
    rows.filter_map(|&(field, name, _)| Some((name, *fields.get(field)?))).collect()
}
