//! Redis's settings that have no effect here, and those that it would be unsafe to ignore.

use super::row::Traits;
use super::syntax::{self, Outcome};
use super::table::{Setting, Settings};

/// These directives stop the server from starting. Each comes with what to do instead.
pub(super) const REFUSED: &[(&str, &str)] = &[
    ("rename-command", "take the command away in a 'user' line or an aclfile"),
    ("loadmodule", "Causeway has no modules"),
    ("replicaof", "use 'peer' to join a group, or the REPLICAOF command to move in from Redis"),
    ("tls-key-file-pass", "give 'tls-key-file' a key that is not encrypted"),
    ("tls-ca-cert-dir", "put the certificates in one 'tls-ca-cert-file'"),
    ("tls-client-key-file-pass", "give 'tls-client-key-file' a key that is not encrypted"),
];

pub(super) static TABLE: &[Setting] = &[
    // These are in `REFUSED`, and known to CONFIG for the sake of tools that copy settings.
    row("replicaof", "").alias("slaveof").with(Traits::REFUSED).with(Traits::LIST),
    row("tls-key-file-pass", "").with(Traits::REFUSED).with(Traits::SECRET),
    row("tls-client-key-file-pass", "").with(Traits::REFUSED).with(Traits::SECRET),
    // The process.
    row("always-show-logo", "no"),
    row("daemonize", "no").with(Traits::FIXED),
    row("supervised", "no"),
    row("pidfile", "").with(Traits::FIXED),
    row("set-proc-title", "yes"),
    row("proc-title-template", ""),
    row("syslog-enabled", "no"),
    row("syslog-ident", "redis"),
    row("syslog-facility", "local0"),
    row("crash-log-enabled", "yes"),
    row("crash-memcheck-enabled", "yes"),
    row("hide-user-data-from-log", "no"),
    row("ignore-warnings", ""),
    row("locale-collate", ""),
    row("hz", "10"),
    row("dynamic-hz", "yes"),
    row("io-threads-do-reads", "no"),
    row("disable-thp", "yes"),
    row("jemalloc-bg-thread", "yes"),
    row("oom-score-adj", "no"),
    row("oom-score-adj-values", "0 200 800").with(Traits::LIST),
    row("server-cpulist", "").alias("server_cpulist"),
    row("bio-cpulist", "").alias("bio_cpulist"),
    row("aof-rewrite-cpulist", "").alias("aof_rewrite_cpulist"),
    row("bgsave-cpulist", "").alias("bgsave_cpulist"),
    row("bind-source-addr", ""),
    row("socket-mark-id", "0"),
    row("max-new-connections-per-cycle", "10"),
    row("max-new-tls-connections-per-cycle", "1"),
    row("enable-protected-configs", "no"),
    row("enable-debug-command", "no"),
    row("enable-module-command", "no"),
    row("shutdown-on-sigint", "default").with(Traits::LIST),
    row("shutdown-on-sigterm", "default").with(Traits::LIST),
    row("latency-tracking", "yes"),
    row("latency-tracking-info-percentiles", "50 99 99.9").with(Traits::LIST),
    // Only Redis 8, Valkey or an old Redis has these.
    row("lookahead", "16"),
    row("key-memory-histograms", "no"),
    row("aof-load-corrupt-tail-max-size", "0"),
    row("replica-full-sync-buffer-limit", "0"),
    row("vset-force-single-threaded-execution", "no"),
    row("active-defrag-cycle-us", "500"),
    row("availability-zone", ""),
    row("commandlog-request-larger-than", "1048576"),
    row("commandlog-large-request-max-len", "128"),
    row("commandlog-reply-larger-than", "1048576"),
    row("commandlog-large-reply-max-len", "128"),
    row("dual-channel-replication-enabled", "no"),
    row("events-per-io-thread", "2"),
    row("extended-redis-compatibility", "no"),
    row("hash-seed", ""),
    row("import-mode", "no"),
    row("log-timestamp-format", "legacy"),
    row("mptcp", "no"),
    row("repl-mptcp", "no"),
    row("prefetch-batch-max-size", "16"),
    row("rdb-version-check", "strict"),
    row("tls-auth-clients-user", "off"),
    row("unixsocketgroup", ""),
    row("list-max-ziplist-entries", "512"),
    row("list-max-ziplist-value", "64"),
    row("lua-replicate-commands", "yes"),
    // Encodings and memory.
    row("hash-max-listpack-entries", "512").alias("hash-max-ziplist-entries"),
    row("hash-max-listpack-value", "64").alias("hash-max-ziplist-value"),
    row("list-max-listpack-size", "-2").alias("list-max-ziplist-size"),
    row("list-compress-depth", "0"),
    row("set-max-intset-entries", "512"),
    row("set-max-listpack-entries", "128"),
    row("set-max-listpack-value", "64"),
    row("zset-max-listpack-entries", "128").alias("zset-max-ziplist-entries"),
    row("zset-max-listpack-value", "64").alias("zset-max-ziplist-value"),
    row("stream-node-max-bytes", "4096"),
    row("activerehashing", "yes"),
    row("active-expire-effort", "1"),
    row("activedefrag", "no"),
    row("active-defrag-cycle-min", "1"),
    row("active-defrag-cycle-max", "25"),
    row("active-defrag-threshold-lower", "10"),
    row("active-defrag-threshold-upper", "100"),
    row("active-defrag-max-scan-fields", "1000"),
    row("active-defrag-ignore-bytes", "104857600"),
    row("lazyfree-lazy-eviction", "no"),
    row("lazyfree-lazy-expire", "no"),
    row("lazyfree-lazy-server-del", "no"),
    row("lazyfree-lazy-user-del", "no"),
    row("lazyfree-lazy-user-flush", "no"),
    row("maxmemory-eviction-tenacity", "10"),
    row("maxmemory-clients", "0"),
    // Redis's files.
    row("rdbchecksum", "yes"),
    row("rdbcompression", "yes"),
    row("rdb-del-sync-files", "no"),
    row("rdb-key-save-delay", "0").with(Traits::HIDDEN),
    row("key-load-delay", "0").with(Traits::HIDDEN),
    row("loading-process-events-interval-bytes", "2097152").with(Traits::HIDDEN),
    row("rdb-save-incremental-fsync", "yes"),
    row("sanitize-dump-payload", "no"),
    row("aof-rewrite-incremental-fsync", "yes"),
    row("aof-load-truncated", "yes"),
    row("aof-use-rdb-preamble", "yes"),
    row("aof-timestamp-enabled", "no"),
    row("no-appendfsync-on-rewrite", "no"),
    // Redis's replicas.
    row("replica-serve-stale-data", "yes").alias("slave-serve-stale-data"),
    row("replica-read-only", "yes").alias("slave-read-only"),
    row("replica-lazy-flush", "no").alias("slave-lazy-flush"),
    row("replica-ignore-maxmemory", "yes").alias("slave-ignore-maxmemory"),
    row("replica-ignore-disk-write-errors", "no"),
    row("replica-priority", "100").alias("slave-priority"),
    row("replica-announced", "yes"),
    row("replica-announce-ip", "").alias("slave-announce-ip"),
    row("replica-announce-port", "0").alias("slave-announce-port"),
    row("repl-diskless-sync", "yes"),
    row("repl-diskless-sync-delay", "5"),
    row("repl-diskless-sync-max-replicas", "0"),
    row("repl-diskless-load", "disabled"),
    row("repl-disable-tcp-nodelay", "no"),
    row("min-replicas-max-lag", "10").alias("min-slaves-max-lag"),
    row("propagation-error-behavior", "ignore"),
    // Redis Cluster and OpenSSL.
    row("cluster-announce-bus-port", "0"),
    row("cluster-config-file", "nodes.conf").with(Traits::FIXED),
    row("cluster-node-timeout", "15000"),
    row("cluster-port", "0"),
    row("cluster-announce-hostname", ""),
    row("cluster-announce-human-nodename", ""),
    row("cluster-preferred-endpoint-type", "ip"),
    row("cluster-allow-pubsubshard-when-down", "yes"),
    row("cluster-allow-reads-when-down", "no"),
    row("cluster-allow-replica-migration", "yes"),
    row("cluster-link-sendbuf-limit", "0"),
    row("cluster-migration-barrier", "1"),
    row("cluster-require-full-coverage", "yes"),
    row("cluster-slot-stats-enabled", "no"),
    row("cluster-replica-no-failover", "no").alias("cluster-slave-no-failover"),
    row("cluster-replica-validity-factor", "10").alias("cluster-slave-validity-factor"),
    row("tls-cluster", "no"),
    row("tls-protocols", ""),
    row("tls-ciphers", ""),
    row("tls-ciphersuites", ""),
    row("tls-dh-params-file", "").with(Traits::FIXED),
    row("tls-prefer-server-ciphers", "no"),
    row("tls-session-caching", "yes"),
    row("tls-session-cache-size", "20480"),
    row("tls-session-cache-timeout", "300"),
    row("databases", "16").with(Traits::FIXED),
];

const fn row(name: &'static str, default: &'static str) -> Setting {
    Setting { name, alias: None, default, help: "", traits: Traits::IGNORED, get, set }
}

fn get(settings: &Settings, row: &Setting) -> String {
    settings.ignored.get(row.name).map_or(row.default, String::as_str).replace('\n', " ")
}

fn set(settings: &mut Settings, row: &Setting, text: &str) -> Outcome {
    let is_number = syntax::integer(row.default).is_ok() && !text.ends_with('%');
    if let Some((_, cure)) = REFUSED.iter().find(|(name, _)| *name == row.name && !text.is_empty())
    {
        return Err(format!("not supported: {cure}"));
    }
    if text.strip_suffix('%').and_then(|it| syntax::integer(it).ok()).is_some_and(|it| it > 100) {
        return Err("percentage argument must be less or equal to 100".into());
    }
    let value = match row.name {
        "databases" if !(1..=16).contains(&syntax::integer(text)?) => {
            return Err("there are always 16 databases".into());
        }
        "databases" => row.default.into(),
        _ if is_number => syntax::size(text).or_else(|_| syntax::integer(text))?.to_string(),
        _ => text.into(),
    };
    settings.ignored.insert(row.name, value);
    Ok(())
}
