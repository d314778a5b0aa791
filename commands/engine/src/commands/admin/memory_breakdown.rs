//! Where the memory goes, as INFO and MEMORY STATS both tell it.

use causeway_resp::Reply;
use causeway_scripting::Figures;
use causeway_store::SYSTEM_DB;

use crate::host::{Info, MemoryReport};
use crate::state::LockedState;

/// The memory in use, and the parts of it that are not keys or values.
pub(super) struct Breakdown {
    pub used: usize,
    pub peak: usize,
    pub polog: usize,
    pub clients: usize,
    /// This holds the messages that some member lacks, and the stream from which replicas resume.
    backlog: usize,
    /// Redis replicas have yet to take this output.
    replicas: usize,
    tables: usize,
    scripting: Figures,
    process: MemoryReport,
}

/// One measure of memory, set against the smaller one that it contains.
struct Excess {
    /// INFO and MEMORY STATS call the ratio and the bytes by these names.
    info_names: [&'static str; 2],
    stats_names: [&'static str; 2],
    ratio: f64,
    bytes: i64,
}

impl Breakdown {
    pub fn of(state: &LockedState) -> Self {
        let (replica, host) = (&state.data.replica, &state.shared.host);
        let (dataset, used) = (replica.dataset(), host.used_memory());
        let (replicas, clients): (Vec<_>, Vec<_>) =
            state.shared.clients.all().into_iter().partition(|it| state.replicas.has(it.id));
        let replicas: usize = replicas.iter().map(|it| it.mailbox.backlog_bytes()).sum();
        let kept = replica.replication_bytes() + state.replicas.buffer_bytes();
        Self {
            used,
            peak: state.uptime.peak_memory().max(used),
            polog: dataset.polog_bytes(),
            clients: clients.iter().map(|client| client.buffer_bytes()).sum(),
            backlog: kept.saturating_sub(dataset.polog_bytes() + replicas),
            replicas,
            tables: (0..=SYSTEM_DB).map(|db| dataset.db(db).overhead_bytes()).sum(),
            scripting: state.scripting.figures(dataset),
            process: host.memory_report(),
        }
    }

    pub fn write_info(&self, info: &mut Info) {
        let Self { process, scripting, .. } = self;
        info.bytes("used_memory", self.used);
        info.bytes("used_memory_rss", process.process_resident);
        info.bytes("used_memory_peak", self.peak);
        info.field("used_memory_peak_perc", format_args!("{:.2}%", self.peak_percent()));
        info.field("used_memory_overhead", self.overhead());
        info.field("used_memory_startup", process.startup);
        info.field("used_memory_dataset", self.dataset());
        info.field("used_memory_dataset_perc", format_args!("{:.2}%", self.dataset_percent()));
        info.field("allocator_allocated", process.allocated);
        info.field("allocator_active", process.active);
        info.field("allocator_resident", process.allocator_resident);
        for Excess { info_names: [ratio_name, bytes_name], ratio, bytes, .. } in self.excesses() {
            info.field(ratio_name, format_args!("{ratio:.2}"));
            info.field(bytes_name, bytes);
        }
        info.bytes("used_memory_lua", scripting.script_vm_bytes);
        info.field("used_memory_vm_eval", scripting.script_vm_bytes);
        info.field("used_memory_vm_functions", scripting.function_vm_bytes);
        info.bytes("used_memory_vm_total", scripting.script_vm_bytes + scripting.function_vm_bytes);
        info.field("used_memory_scripts_eval", scripting.script_bytes);
        info.field("used_memory_functions", scripting.library_bytes);
        info.bytes("used_memory_scripts", scripting.script_bytes + scripting.library_bytes);
        info.field("number_of_cached_scripts", scripting.scripts);
        info.field("number_of_functions", scripting.functions);
        info.field("number_of_libraries", scripting.libraries);
        info.field("mem_not_counted_for_evict", self.uncounted());
        info.field("mem_replication_backlog", self.backlog);
        info.field("mem_total_replication_buffers", self.backlog + self.replicas);
        info.field("mem_clients_slaves", self.replicas);
        info.field("mem_clients_normal", self.clients);
        info.zeros(&["mem_cluster_links", "mem_aof_buffer"]);
        info.zeros(&["mem_overhead_db_hashtable_rehashing", "active_defrag_running"]);
    }

    pub fn write_stats(&self, state: &LockedState, reply: &mut Reply) {
        let databases = (0..SYSTEM_DB).map(|db| (db, state.data.replica.dataset().db(db)));
        let databases: Vec<_> = databases.filter(|(_, database)| !database.is_empty()).collect();
        let keys: usize = databases.iter().map(|(_, database)| database.len()).sum();
        let sizes = [
            ("peak.allocated", self.peak),
            ("total.allocated", self.used),
            ("startup.allocated", self.process.startup),
            ("replication.backlog", self.backlog),
            ("clients.slaves", self.replicas),
            ("clients.normal", self.clients),
            ("cluster.links", 0),
            ("aof.buffer", 0),
            ("lua.caches", self.scripting.script_bytes),
            ("functions.caches", self.scripting.library_bytes),
            ("polog.bytes", self.polog),
            ("overhead.hashtable.main", self.tables),
            ("overhead.total", self.overhead()),
            ("keys.count", keys),
            ("keys.bytes-per-key", self.since_startup().checked_div(keys).unwrap_or(0)),
            ("dataset.bytes", self.dataset()),
            ("allocator.allocated", self.process.allocated),
            ("allocator.active", self.process.active),
            ("allocator.resident", self.process.allocator_resident),
        ];
        let shares = [
            ("dataset.percentage", self.dataset_percent()),
            ("peak.percentage", self.peak_percent()),
        ];
        let excesses = self.excesses();
        reply.map(sizes.len() + databases.len() + shares.len() + 2 * excesses.len());
        sizes.into_iter().for_each(|(name, size)| reply.name(name).count(size));
        for (db, database) in databases {
            reply.name(&format!("db.{db}")).map(2);
            reply.name("overhead.hashtable.main").count(database.overhead_bytes());
            reply.name("overhead.hashtable.expires").count(0);
        }
        shares.into_iter().for_each(|(name, percent)| reply.name(name).double(percent));
        for Excess { stats_names: [ratio_name, bytes_name], ratio, bytes, .. } in excesses {
            reply.name(ratio_name).double(ratio);
            reply.name(bytes_name).integer(bytes);
        }
    }

    /// Returns what `maxmemory` does not apply to.
    fn uncounted(&self) -> usize {
        self.polog + self.backlog + self.replicas
    }

    fn overhead(&self) -> usize {
        let sources = self.scripting.script_bytes + self.scripting.library_bytes;
        self.process.startup + self.tables + self.uncounted() + self.clients + sources
    }

    fn dataset(&self) -> usize {
        self.used.saturating_sub(self.overhead())
    }

    fn since_startup(&self) -> usize {
        self.used.saturating_sub(self.process.startup)
    }

    fn dataset_percent(&self) -> f64 {
        100.0 * ratio(self.dataset(), self.since_startup())
    }

    fn peak_percent(&self) -> f64 {
        100.0 * ratio(self.used, self.peak)
    }

    fn excesses(&self) -> [Excess; 4] {
        let MemoryReport { allocated, active, allocator_resident, process_resident, .. } =
            self.process;
        let excess = |outer: usize, inner: usize, info_names, stats_names| Excess {
            info_names,
            stats_names,
            ratio: ratio(outer, inner),
            bytes: outer as i64 - inner as i64,
        };
        [
            excess(
                active,
                allocated,
                ["allocator_frag_ratio", "allocator_frag_bytes"],
                ["allocator-fragmentation.ratio", "allocator-fragmentation.bytes"],
            ),
            excess(
                allocator_resident,
                active,
                ["allocator_rss_ratio", "allocator_rss_bytes"],
                ["allocator-rss.ratio", "allocator-rss.bytes"],
            ),
            excess(
                process_resident,
                allocator_resident,
                ["rss_overhead_ratio", "rss_overhead_bytes"],
                ["rss-overhead.ratio", "rss-overhead.bytes"],
            ),
            excess(
                process_resident,
                self.used,
                ["mem_fragmentation_ratio", "mem_fragmentation_bytes"],
                ["fragmentation", "fragmentation.bytes"],
            ),
        ]
    }
}

fn ratio(part: usize, whole: usize) -> f64 {
    part as f64 / whole.max(1) as f64
}
