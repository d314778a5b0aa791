//! The MEMORY command reports where the memory goes.

use causeway_data::View;
use causeway_data::table::Keys;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::SYSTEM_DB;

use crate::execution::{Command, Context};
use crate::host::{Info, Task, human_bytes};
use crate::state::LockedState;

pub(super) const SUBCOMMANDS: &[Command] = &[
    Command::control("doctor", 2, doctor).summary("Says where the memory goes."),
    Command::control("malloc-stats", 2, malloc_stats).summary("Gives the allocator's totals."),
    Command::control("purge", 2, purge).summary("Gives free memory back to the system."),
    Command::control("stats", 2, stats).summary("Breaks down the use of memory."),
    Command::read("usage", -3, usage)
        .keys(Keys::range(2, 2))
        .summary("Estimates the bytes that a key takes.")
        .differs("SAMPLES is accepted without effect."),
];

/// The memory in use, and the parts of it that are not keys or values.
pub(super) struct Breakdown {
    pub used: usize,
    pub peak: usize,
    pub tables: usize,
    pub polog: usize,
    pub clients: usize,
}

impl Breakdown {
    pub fn of(state: &LockedState) -> Self {
        let (dataset, used) = (state.data.replica.dataset(), state.shared.host.used_memory());
        let clients = state.shared.clients.all();
        let buffers =
            clients.iter().map(|c| c.mailbox.backlog_bytes() + c.query_bytes.get() as usize);
        Self {
            used,
            peak: state.uptime.peak_memory().max(used),
            tables: (0..=SYSTEM_DB).map(|db| dataset.db(db).overhead_bytes()).sum(),
            polog: dataset.polog_bytes(),
            clients: buffers.sum(),
        }
    }

    pub fn overhead(&self) -> usize {
        self.tables + self.polog + self.clients
    }

    pub fn dataset(&self) -> usize {
        self.used.saturating_sub(self.overhead())
    }
}

fn usage(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    while args.flag("samples") {
        usize::try_from(args.integer()?).map_err(|_| Error::SYNTAX)?;
    }
    args.end()?;
    match view.peek(key) {
        Some(entry) => reply.count(size_of_val(entry) + entry.heap_bytes()),
        None => reply.nil(),
    }
    Ok(())
}

fn stats(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let memory = Breakdown::of(context.state);
    let keys: usize = (0..SYSTEM_DB).map(|db| context.view().in_db(db).database().len()).sum();
    let fields = [
        ("peak.allocated", memory.peak),
        ("total.allocated", memory.used),
        ("clients.normal", memory.clients),
        ("polog.bytes", memory.polog),
        ("overhead.hashtable.main", memory.tables),
        ("overhead.total", memory.overhead()),
        ("keys.count", keys),
        ("keys.bytes-per-key", memory.used.checked_div(keys).unwrap_or(0)),
        ("dataset.bytes", memory.dataset()),
    ];
    reply.map(fields.len());
    fields.into_iter().for_each(|(name, value)| reply.name(name).count(value));
    Ok(())
}

fn doctor(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let memory = Breakdown::of(context.state);
    let [used, peak, polog, clients] =
        [memory.used, memory.peak, memory.polog, memory.clients].map(human_bytes);
    let mut text = format!("{used} is in use, after a peak of {peak}.\n");
    let is_large = |bytes: usize| bytes > (memory.used / 4).max(1 << 20);
    if is_large(memory.polog) {
        text += &format!("The POLog takes {polog}. MESH STATUS names who holds stability back.\n");
    }
    if is_large(memory.clients) {
        text += &format!("Clients' buffers take {clients}. See omem and qbuf in CLIENT LIST.\n");
    }
    reply.verbatim(&text);
    Ok(())
}

fn malloc_stats(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let mut info = Info::default();
    context.host().info("memory", &mut info);
    reply.verbatim(&info.text);
    Ok(())
}

fn purge(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    if context.can_wait() {
        return context.wait_for_task(Task::PurgeMemory);
    }
    context.start_task(Task::PurgeMemory);
    reply.ok();
    Ok(())
}
