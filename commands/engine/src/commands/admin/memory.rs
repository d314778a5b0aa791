//! The MEMORY command reports where the memory goes.

use causeway_data::View;
use causeway_data::table::Keys;
use causeway_resp::{Args, Error, Reply, Result};

use super::memory_breakdown::Breakdown;
use crate::execution::{Command, Context};
use crate::host::{Info, Task, human_bytes};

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
    Breakdown::of(context.state).write_stats(context.state, reply);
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
    let report = context.host().memory_report();
    info.bytes("allocated", report.allocated);
    info.bytes("active", report.active);
    info.bytes("resident", report.allocator_resident);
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
