//! The INFO command reports on the server. Each section holds the engine's lines and then the
//! host's.

use causeway_resp::{Args, Reply, Result};
use causeway_store::SYSTEM_DB;

use super::memory_breakdown::Breakdown;
use crate::acl::Reason;
use crate::execution::Context;
use crate::host::Info;
use crate::observers::Scope;
use crate::primary::role;
use crate::session::Mode;
use crate::shared::handshake::REDIS_VERSION;
use crate::state::LockedState;

type Section = fn(&LockedState, &mut Info);

const SECTIONS: &[(&str, Section)] = &[
    ("Server", server),
    ("Clients", clients),
    ("Memory", memory),
    ("Persistence", persistence),
    ("Stats", stats),
    ("Replication", replication),
    ("Mesh", mesh),
    ("CPU", |_, _| {}),
    ("Modules", super::modules::info),
    ("Commandstats", commandstats),
    (ERRORS, |_, _| {}),
    ("Latencystats", latencystats),
    ("Cluster", |state, info| {
        info.field("cluster_enabled", u8::from(state.data.settings.cluster_enabled));
        crate::shards::report::write_info(&state.shards, &state.data, state.now_ms(), info);
    }),
    ("Keyspace", keyspace),
];
/// This section is not written as text, because a script's error code may be any bytes.
const ERRORS: &str = "Errorstats";
const ONLY_ON_REQUEST: &[&str] = &["Commandstats", "Latencystats"];

/// Causeway does not fork, defragment, evict clients, or sample keys to find the expired ones.
const NEVER_COUNTED: &[&str] = &[
    "expired_stale_perc",
    "expired_time_cap_reached_count",
    "evicted_clients",
    "latest_fork_usec",
    "total_forks",
    "migrate_cached_sockets",
    "slave_expires_tracked_keys",
    "active_defrag_hits",
    "active_defrag_misses",
    "active_defrag_key_hits",
    "active_defrag_key_misses",
    "unexpected_error_replies",
];

pub(super) fn info(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    context.flush_stats();
    reply.verbatim(&report_bytes(context.state, args.rest()));
    Ok(())
}

pub(crate) fn report(state: &LockedState, wanted: &[&[u8]]) -> String {
    String::from_utf8_lossy(&report_bytes(state, wanted)).into_owned()
}

fn report_bytes(state: &LockedState, wanted: &[&[u8]]) -> Vec<u8> {
    let wants = |name: &str| wanted.iter().any(|word| word.eq_ignore_ascii_case(name.as_bytes()));
    let (all, usual) = (wants("all") || wants("everything"), wanted.is_empty() || wants("default"));
    let mut sections = Vec::new();
    for (title, write) in SECTIONS {
        if all || wants(title) || (usual && !ONLY_ON_REQUEST.contains(title)) {
            let mut info = Info { text: format!("# {title}\r\n") };
            write(state, &mut info);
            state.shared.host.info(&title.to_lowercase(), &mut info);
            let mut section = info.text.into_bytes();
            if *title == ERRORS {
                errorstats(state, &mut section);
            }
            sections.push(section);
        }
    }
    sections.join(&b"\r\n"[..])
}

fn server(state: &LockedState, info: &mut Info) {
    let uptime_s = state.uptime.seconds(state.now_ms());
    info.field("redis_version", REDIS_VERSION);
    info.field("causeway_version", env!("CARGO_PKG_VERSION"));
    info.field("redis_mode", Mode::of_data_port(&state.data.settings).name());
    info.field("arch_bits", usize::BITS);
    info.field("run_id", state.uptime.run_id());
    info.field("server_time_usec", state.shared.host.now_us());
    info.field("uptime_in_seconds", uptime_s);
    info.field("uptime_in_days", uptime_s / 86_400);
    info.field("lru_clock", state.now_ms() / 1000 % (1 << 24));
}

fn clients(state: &LockedState, info: &mut Info) {
    let (observers, mut clients) = (state.observers(), state.shared.clients.all());
    clients.retain(|client| !state.replicas.has(client.id));
    let waiting = state.waiting_clients();
    let watching = clients.iter().filter(|client| client.profile.lock().watched_keys > 0);
    let inputs = clients.iter().map(|client| client.query_bytes.get());
    let outputs = clients.iter().map(|client| client.mailbox.backlog_bytes());
    info.field("connected_clients", clients.len());
    info.zeros(&["cluster_connections"]);
    info.field("maxclients", state.data.settings.maxclients);
    info.field("client_recent_max_input_buffer", inputs.max().unwrap_or(0));
    info.field("client_recent_max_output_buffer", outputs.max().unwrap_or(0));
    info.field("blocked_clients", clients.iter().filter(|c| waiting.contains(&c.id)).count());
    info.field("tracking_clients", observers.tracking.client_count());
    info.field("pubsub_clients", observers.channels.subscribers().len());
    info.field("watching_clients", watching.count());
    info.field("clients_in_timeout_table", observers.blocked.timed_count());
    info.field("total_watched_keys", observers.watches.key_count());
    info.field("total_blocking_keys", observers.blocked.key_count(|_| true));
    let on_absence = observers.blocked.key_count(|waiter| waiter.wait.wake_on_delete);
    info.field("total_blocking_keys_on_nokey", on_absence);
}

fn memory(state: &LockedState, info: &mut Info) {
    Breakdown::of(state).write_info(info);
    info.bytes("maxmemory", state.data.settings.maxmemory);
    info.field("maxmemory_policy", state.data.settings.maxmemory_policy.name());
}

fn persistence(state: &LockedState, info: &mut Info) {
    info.field("loading", u8::from(state.data.is_loading()));
    info.field("rdb_changes_since_last_save", state.observers().unsaved_changes());
}

fn stats(state: &LockedState, info: &mut Info) {
    let (stats, observers) = (&state.shared.stats, state.observers());
    info.field("total_connections_received", stats.connections.get());
    info.field("total_commands_processed", stats.commands_processed());
    info.field("instantaneous_ops_per_sec", state.uptime.commands_per_second());
    state.replicas.write_counts(info);
    info.field("expired_keys", observers.counts().expired);
    info.field("expired_subkeys", observers.counts().expired_fields);
    info.field("evicted_keys", observers.counts().evicted);
    info.field("evicted_scripts", state.scripting.evicted_scripts());
    let (current_ms, total_ms) = state.memory.exceeded_ms(state.now_ms());
    info.field("total_eviction_exceeded_time", total_ms);
    info.field("current_eviction_exceeded_time", current_ms);
    info.field("keyspace_hits", stats.hits.get());
    info.field("keyspace_misses", stats.misses.get());
    info.field("pubsub_channels", observers.channels.name_count(Scope::Channel));
    info.field("pubsub_patterns", observers.channels.name_count(Scope::Pattern));
    info.field("pubsubshard_channels", observers.channels.name_count(Scope::Shard));
    info.zeros(NEVER_COUNTED);
    info.field("tracking_total_keys", observers.tracking.key_count());
    info.field("tracking_total_items", observers.tracking.item_count());
    info.field("tracking_total_prefixes", observers.tracking.prefix_count());
    info.field("total_error_replies", stats.errors.get());
    let disconnections = stats.output_limit_disconnections.get();
    info.field("client_output_buffer_limit_disconnections", disconnections);
    for (reason, total) in Reason::NAMES.iter().zip(state.shared.users.log().lock().totals()) {
        info.field(&format!("acl_access_denied_{}", reason.replace("command", "cmd")), total);
    }
}

fn replication(state: &LockedState, info: &mut Info) {
    role::write_info(&state.primaries, info);
    state.replicas.write_info(&state.data.settings, state.now_ms(), info);
}

fn mesh(state: &LockedState, info: &mut Info) {
    for (name, value) in crate::commands::mesh::info(&state.data) {
        info.field(name, value);
    }
    info.field(
        "mesh_memory_limit",
        state.memory.replication_limit(&state.data.settings).unwrap_or(0),
    );
    info.field("mesh_writes_held", u8::from(state.pauses.are_writes_held()));
    let absent =
        state.data.replica.broadcast().members().into_iter().filter(|member| !member.reachable);
    for (number, member) in absent.enumerate() {
        let value = format!(
            "name={},messages={},backlog_bytes={},memory_bytes={}",
            member.name, member.kept_messages, member.kept_backlog_bytes, member.kept_memory_bytes
        );
        info.field(&format!("mesh_absent{number}"), value);
    }
    role::write_mesh_info(&state.primaries, info);
    state.coordinator.write_info(&state.data.replica, info);
}

fn commandstats(state: &LockedState, info: &mut Info) {
    for row in state.shared.rows.all() {
        let stats = state.shared.stats.command(row);
        let [calls, usec, rejected, failed] =
            [&stats.calls, &stats.elapsed_us, &stats.rejected, &stats.failed].map(|n| n.get());
        if calls + rejected + failed > 0 {
            let mean = usec as f64 / calls.max(1) as f64;
            let value = format!(
                "calls={calls},usec={usec},usec_per_call={mean:.2},rejected_calls={rejected},\
                 failed_calls={failed}"
            );
            info.field(&format!("cmdstat_{}", row.full_name), value);
        }
    }
}

fn errorstats(state: &LockedState, section: &mut Vec<u8>) {
    for (code, count) in state.shared.stats.errors_by_code() {
        section.extend(b"errorstat_");
        section.extend(code.iter().map(|&byte| if b":#".contains(&byte) { b'_' } else { byte }));
        section.extend(format!(":count={count}\r\n").bytes());
    }
}

/// Each percentile is rounded up to a power of two.
fn latencystats(state: &LockedState, info: &mut Info) {
    for row in state.shared.rows.all() {
        let buckets = state.shared.stats.command(row).cumulative();
        let Some(&(slowest_us, calls)) = buckets.last() else { continue };
        let percentiles = [50.0, 99.0, 99.9].map(|percent| {
            let bucket =
                buckets.iter().find(|(_, sum)| *sum as f64 * 100.0 >= calls as f64 * percent);
            format!("p{percent}={}.000", bucket.map_or(slowest_us, |(bound_us, _)| *bound_us))
        });
        info.field(&format!("latency_percentiles_usec_{}", row.full_name), percentiles.join(","));
    }
}

fn keyspace(state: &LockedState, info: &mut Info) {
    let now_ms = state.now_ms();
    for db in 0..SYSTEM_DB {
        let database = state.data.replica.dataset().db(db);
        if !database.is_empty() {
            let (keys, expires) = (database.len(), database.expiring_len());
            let (ttl_ms, hashes) = (database.mean_ttl_ms(now_ms), database.expiring_hashes_len());
            let value =
                format!("keys={keys},expires={expires},avg_ttl={ttl_ms},subexpiry={hashes}");
            info.field(&format!("db{db}"), value);
        }
    }
}
