//! The settings that have an effect.

use std::collections::BTreeMap;
use std::path::PathBuf;

use causeway_resp::request::Limits;

use super::row::{Row, Traits};
use super::save::SaveRules;
use super::syntax::{
    Addresses, Bytes, FileName, Hidden, Lines, Name, Number, Octal, Plain, Seconds, Syntax,
};
use super::values::*;

/// The description of one setting: its name, default, help and traits.
pub type Setting = Row<Settings>;

/// A row reads: `field: Type = "name" | "alias", "default", Syntax, TRAITS...;`.
macro_rules! settings {
    ($(
        $(#[doc = $help:literal])+
        $field:ident: $type:ty = $name:literal $(| $alias:literal)?, $default:literal, $syntax:expr
        $(, $trait:ident)*;
    )*) => {
        #[derive(Clone, PartialEq)]
        pub struct Settings {
            $($(#[doc = $help])+ pub $field: $type,)*
            /// The values given for the settings without effect are kept here, for CONFIG GET.
            pub(super) ignored: BTreeMap<&'static str, String>,
            /// This rises with each CONFIG SET of a `tls-` setting, even to the value that it has.
            pub tls_revision: u64,
        }

        impl Default for Settings {
            fn default() -> Self {
                let mut settings = Self { $($field: Default::default(),)* ignored: BTreeMap::new(), tls_revision: 0 };
                for row in TABLE {
                    row.set(&mut settings, row.default).expect("defaults are valid");
                }
                settings
            }
        }

        pub(super) static TABLE: &[Setting] = &[$(Setting {
            name: $name,
            alias: [$(Some($alias),)? None][0],
            default: $default,
            help: concat!($($help),+).trim_ascii(),
            traits: Traits::empty()$(.union(Traits::$trait))*,
            get: |settings, _| $syntax.show(&settings.$field),
            set: |settings, _, text| $syntax.read(&mut settings.$field, text),
        },)*];
    };
}

const ANY: i64 = i64::MAX;
const INT: i64 = i32::MAX as i64;
const MB: i64 = 1 << 20;

settings! {
    /// The port for clients and peers; 0 turns it off.
    port: u16 = "port", "6379", Number(0, 65535), FIXED;
    /// The addresses to listen on. One that starts with `-` may be unavailable.
    bind: Vec<String> = "bind", "127.0.0.1", Plain, FIXED, LIST;
    /// A Unix socket to listen on as well.
    unixsocket: Option<PathBuf> = "unixsocket", "", Plain, FIXED;
    /// The Unix socket's permissions, in octal; 0 leaves them to the umask.
    unixsocketperm: u32 = "unixsocketperm", "0", Octal, FIXED;
    /// How many connections may wait to be accepted.
    tcp_backlog: i32 = "tcp-backlog", "511", Number(0, INT), FIXED;
    /// Seconds of silence before a client's connection is probed; 0 never probes.
    tcp_keepalive_s: u64 = "tcp-keepalive", "300", Number(0, 32767);
    /// Seconds after which an idle client is closed; 0 never closes.
    timeout_s: u64 = "timeout", "0", Number(0, INT);
    /// Threads that serve connections; 0 is one for each available core.
    io_threads: usize = "io-threads", "0", Number(0, 128), FIXED;

    /// This member's permanent name; by default its advertised address at first start.
    name: Option<String> = "name", "", Name, FIXED;
    /// HOST:PORT of a member of the group, this one included if you like.
    peers: Vec<String> = "peer", "", Addresses, FIXED, LIST;
    /// HOST:PORT at which the other members reach this one.
    advertise: Option<String> = "advertise", "", Addresses, FIXED;
    /// How many members found the group, needed when a peer name has several addresses.
    mesh_expect: usize = "mesh-expect", "0", Number(0, 1024), FIXED;
    /// The secret that members prove to each other, needed beyond loopback.
    mesh_secret: Option<String> = "mesh-secret", "", Plain, FIXED, SECRET;
    /// A file that holds `mesh-secret`.
    mesh_secret_file: Option<PathBuf> = "mesh-secret-file", "", Plain, FIXED;
    /// The secret that `mesh-secret` replaces, which still admits peers while it is set.
    mesh_secret_previous: Option<String> = "mesh-secret-previous", "", Hidden, FIXED, SECRET;
    /// A file that holds `mesh-secret-previous`.
    mesh_secret_previous_file: Option<PathBuf> = "mesh-secret-previous-file", "", Plain, FIXED;
    /// The most that is kept for absent members before they are removed or writes refused.
    mesh_backlog_limit: u64 = "mesh-backlog-limit", "4gb", Bytes(1024, ANY);
    /// The most memory that is kept for absent members; 0 derives it from `maxmemory` or the container.
    mesh_memory_limit: u64 = "mesh-memory-limit", "0", Bytes(0, ANY);
    /// The highest feature level that this member lets the group reach; 0 is no limit.
    mesh_level_limit: u8 = "mesh-level-limit", "0", Number(0, 255);
    /// The most that one command, transaction or script may send to a group at feature level 1.
    mesh_message_limit: usize = "mesh-message-limit", "2047mb", Bytes(4096, 2047 * MB);
    /// Milliseconds of silence after which a link counts as dead.
    mesh_timeout_ms: u64 = "mesh-timeout", "5000", Number(1500, INT);
    /// Milliseconds between background checks that the members hold the same data; 0 makes none.
    mesh_verify_interval_ms: u64 = "mesh-verify-interval", "60000", Number(0, INT);
    /// Compresses what this member sends to its peers, which costs processor time and saves traffic.
    mesh_compression: bool = "mesh-compression", "no", Plain;
    /// A file for this member's send, deliver and stable events, which `causeway check` reads.
    mesh_trace_file: Option<PathBuf> = "mesh-trace-file", "", Plain, FIXED;
    /// Writes are refused while fewer peers than this are connected.
    min_replicas_to_write: usize = "min-replicas-to-write" | "min-slaves-to-write", "0",
        Number(0, INT);

    /// How much of the stream to Redis replicas is kept, so that one can resume after a break.
    repl_backlog_size: usize = "repl-backlog-size", "1mb", Bytes(1, ANY);
    /// Seconds for which that is kept after the last replica has left. 0 is no limit.
    repl_backlog_ttl_s: u64 = "repl-backlog-ttl", "3600", Number(0, INT);
    /// Seconds between the pings that Redis replicas are sent.
    repl_ping_period_s: u64 = "repl-ping-replica-period" | "repl-ping-slave-period", "10",
        Number(1, INT);
    /// Seconds of silence after which a Redis replica is dropped.
    repl_timeout_s: u64 = "repl-timeout", "60", Number(1, INT);

    /// The place of this member. The members of one site name one of them as its primary.
    site: Option<String> = "site", "default", Name, FIXED;
    /// The port for Sentinel's clients, with or without TLS; 0 turns it off.
    sentinel_port: u16 = "sentinel-port", "0", Number(0, 65535), FIXED;
    /// The name by which Sentinel's clients ask for the primary.
    sentinel_master_name: Option<String> = "sentinel-master-name", "mymaster", Name;
    /// The port that clients are given in place of `sentinel-port`; 0 is that port.
    sentinel_announce_port: u16 = "sentinel-announce-port", "0", Number(0, 65535);
    /// Whether clients see a Redis Cluster, of which this group is a shard.
    cluster_enabled: bool = "cluster-enabled", "no", Plain, FIXED;
    /// The name of this group among the shards of a cluster.
    shard: Option<String> = "shard", "main", Name;
    /// HOST:PORT of any member of another shard, through which this group joins a cluster.
    shard_peers: Vec<String> = "shard-peer", "", Addresses, LIST;
    /// The address or host name that Cluster's and Sentinel's clients are given; by default that of `advertise`.
    cluster_announce_ip: Option<String> = "cluster-announce-ip", "", Name;
    /// The port that those clients are given; 0 takes it from `advertise` or `port`.
    cluster_announce_port: u16 = "cluster-announce-port", "0", Number(0, 65535);
    /// The port that those clients are given if they ask over TLS; 0 takes it from `advertise` or `tls-port`.
    cluster_announce_tls_port: u16 = "cluster-announce-tls-port", "0", Number(0, 65535);
    /// Seconds for which a primary that shuts down waits for the next one to catch up.
    shutdown_timeout_s: u64 = "shutdown-timeout", "10", Number(0, INT);

    /// PATTERN and one of lww, add-wins, remove-wins, multi-value. The first match decides.
    conflict_policies: Vec<ConflictRule> = "conflict-policy", "", Plain, LIST;
    /// PATTERN of keys whose writes the lead member decides.
    coordinate_keys: Vec<Vec<u8>> = "coordinate-keys", "", Plain, LIST;
    /// When the lead is unreachable: failover to the next member, or strict refusal. Or off.
    coordinate_mode: CoordinateMode = "coordinate-mode", "failover", Plain;

    /// The directory for the log and the snapshots.
    dir: PathBuf = "dir", "causeway-data", Plain, FIXED;
    /// Whether to keep a log. With no, and without `save`, nothing is kept on disk.
    appendonly: bool = "appendonly", "yes", Plain, FIXED;
    /// SECONDS CHANGES: a snapshot is taken once both are reached since the last one.
    save: SaveRules = "save", "", Plain, LIST;
    /// Whether a member with `save` rules and no log refuses writes after a snapshot has failed.
    stop_writes_on_bgsave_error: bool = "stop-writes-on-bgsave-error", "yes", Plain;
    /// The RDB file that Redis left in `dir`, which is loaded if there is no other data.
    dbfilename: String = "dbfilename", "dump.rdb", FileName, FIXED;
    /// The name of the append-only files that Redis left in `dir`, likewise.
    appendfilename: String = "appendfilename", "appendonly.aof", FileName, FIXED;
    /// The directory of those append-only files.
    appenddirname: String = "appenddirname", "appendonlydir", FileName, FIXED;
    /// When the log is forced to disk: always, everysec or no.
    appendfsync: AppendFsync = "appendfsync", "everysec", Plain;
    /// A snapshot is taken when the log reaches this percentage of the last one; 0 is never.
    auto_aof_rewrite_percentage: u64 = "auto-aof-rewrite-percentage", "100", Number(0, INT);
    /// No snapshot is taken for a log smaller than this.
    auto_aof_rewrite_min_size: u64 = "auto-aof-rewrite-min-size", "64mb", Bytes(0, ANY);
    /// How far back `causeway history` and `causeway rebuild` can go, such as 90m or 7d; 0 is off.
    history_retention_s: u64 = "history-retention", "0", Seconds;
    /// The most disk space that is kept for `history-retention`.
    history_size_limit: u64 = "history-size-limit", "4gb", Bytes(0, ANY);
    /// The user with which REPLICAOF logs in to Redis.
    masteruser: Option<String> = "masteruser" | "primaryuser", "", Plain, SECRET;
    /// The password with which REPLICAOF logs in to Redis.
    masterauth: Option<String> = "masterauth" | "primaryauth", "", Plain, SECRET;
    /// Whether REPLICAOF dials Redis with TLS: yes, no, or auto to do as `tls-replication` says.
    follow_tls: FollowTls = "follow-tls", "auto", Plain;
    /// The authorities that sign that Redis's certificate, if not those of `tls-ca-cert-file`.
    follow_tls_ca_cert_file: Option<PathBuf> = "follow-tls-ca-cert-file", "", Plain, FIXED;

    /// Whether clients beyond loopback are refused while the default user has no password.
    protected_mode: bool = "protected-mode", "yes", Plain;
    /// The default user's password.
    requirepass: Option<String> = "requirepass", "", Plain, SECRET;
    /// A file of ACL users.
    aclfile: Option<PathBuf> = "aclfile", "", Plain, FIXED;
    /// An ACL user: its name, then rules as for ACL SETUSER.
    users: Vec<Vec<Vec<u8>>> = "user", "", Lines, FIXED, LIST, SECRET;
    /// The channels of a new ACL user: resetchannels or allchannels.
    acl_pubsub_default: PubsubDefault = "acl-pubsub-default", "resetchannels", Plain;
    /// How many refusals ACL LOG keeps.
    acllog_max_len: usize = "acllog-max-len", "128", Number(0, ANY);

    /// The port for clients and peers that use TLS; 0 turns it off.
    tls_port: u16 = "tls-port", "0", Number(0, 65535), FIXED;
    /// This member's certificate chain, in PEM.
    tls_cert_file: Option<PathBuf> = "tls-cert-file", "", Plain;
    /// This member's private key, in PEM.
    tls_key_file: Option<PathBuf> = "tls-key-file", "", Plain;
    /// The certificate chain that this member shows when it dials; by default `tls-cert-file`.
    tls_client_cert_file: Option<PathBuf> = "tls-client-cert-file", "", Plain;
    /// The private key for `tls-client-cert-file`.
    tls_client_key_file: Option<PathBuf> = "tls-client-key-file", "", Plain;
    /// The authorities that sign the certificates of clients and peers, in PEM.
    tls_ca_cert_file: Option<PathBuf> = "tls-ca-cert-file", "", Plain;
    /// Whether TLS clients need a certificate: yes, no or optional.
    tls_auth_clients: TlsAuthClients = "tls-auth-clients", "yes", Plain;
    /// Seconds between looks at whether the certificate files have changed; 0 never looks.
    tls_auto_reload_interval_s: u64 = "tls-auto-reload-interval", "0", Number(0, INT);
    /// Whether peers are dialled with TLS. Their addresses must then name their `tls-port`.
    tls_replication: bool = "tls-replication", "no", Plain, FIXED;

    /// The memory above which keys are evicted or writes refused; 0 is no limit.
    maxmemory: usize = "maxmemory", "0", Bytes(0, ANY);
    /// What to evict at `maxmemory`, by Redis's names.
    maxmemory_policy: MaxmemoryPolicy = "maxmemory-policy", "noeviction", Plain;
    /// How many keys are compared for each eviction.
    maxmemory_samples: usize = "maxmemory-samples", "5", Number(1, 64);
    /// How slowly a key's use counter grows under the LFU policies.
    lfu_log_factor: u32 = "lfu-log-factor", "10", Number(0, INT);
    /// Minutes in which an unused key's counter drops by one.
    lfu_decay_time: u32 = "lfu-decay-time", "1", Number(0, INT);
    /// The most connections at once.
    maxclients: usize = "maxclients", "10000", Number(1, u32::MAX as i64);
    /// The longest argument, and the longest string.
    proto_max_bulk_len: usize = "proto-max-bulk-len", "512mb", Bytes(MB, u32::MAX as i64);
    /// The most input that one client may have waiting.
    client_query_buffer_limit: usize = "client-query-buffer-limit", "1gb", Bytes(MB, ANY);
    /// The longest reply to one command, transaction or script.
    client_reply_limit: usize = "client-reply-limit", "1gb", Bytes(1024, ANY);
    /// CLASS HARD SOFT SECONDS: the unsent output at which a normal or pubsub client is closed.
    client_output_buffer_limit: OutputLimits = "client-output-buffer-limit",
        "normal 0 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60", Plain, LIST;
    /// Milliseconds after which a running script makes others get BUSY, and can be killed.
    busy_reply_threshold_ms: u64 = "busy-reply-threshold" | "lua-time-limit", "5000",
        Number(0, ANY);
    /// The most memory that scripts may use.
    lua_memory_limit: usize = "lua-memory-limit", "1gb", Bytes(MB, ANY);
    /// How many keys are remembered for client tracking; 0 is no limit.
    tracking_table_max_keys: usize = "tracking-table-max-keys", "1000000", Number(0, ANY);
    /// The size above which a HyperLogLog becomes dense.
    hll_sparse_max_bytes: usize = "hll-sparse-max-bytes", "3000", Bytes(0, ANY);
    /// The step in which `~` trims a stream.
    stream_node_max_entries: usize = "stream-node-max-entries", "100", Number(0, ANY);

    /// Which keyspace events are published, by Redis's letters.
    notify_keyspace_events: KeyspaceEvents = "notify-keyspace-events", "", Plain;
    /// The port for /metrics, /healthz, /readyz and the status page; 0 turns it off.
    http_port: u16 = "http-port", "0", Number(0, 65535), FIXED;
    /// debug, verbose, notice, warning or nothing.
    loglevel: LogLevel = "loglevel", "notice", Plain;
    /// A file to log to in place of standard error.
    logfile: Option<PathBuf> = "logfile", "", Plain, FIXED;
    /// text, or json for one object a line.
    log_format: LogFormat = "log-format", "text", Plain, FIXED;
    /// Microseconds from which a command enters SLOWLOG; -1 is never.
    slowlog_log_slower_than_us: i64 = "slowlog-log-slower-than" | "commandlog-execution-slower-than",
        "10000", Number(-1, ANY);
    /// How many commands SLOWLOG keeps.
    slowlog_max_len: usize = "slowlog-max-len" | "commandlog-slow-execution-max-len", "128",
        Number(0, ANY);
    /// Milliseconds from which LATENCY records an event; 0 is never.
    latency_monitor_threshold_ms: u64 = "latency-monitor-threshold", "0", Number(0, ANY);
}

impl Settings {
    pub fn shard_name(&self) -> &str {
        self.shard.as_deref().unwrap_or("main")
    }

    /// Returns the limits on what a client may send.
    pub fn request_limits(&self, authenticated: bool) -> Limits {
        let buffer_bytes = self.client_query_buffer_limit;
        Limits { bulk_bytes: self.proto_max_bulk_len, buffer_bytes, authenticated }
    }
}

/// This shows no values, since some are secret.
impl std::fmt::Debug for Settings {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Settings").finish_non_exhaustive()
    }
}
