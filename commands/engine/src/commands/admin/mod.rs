//! The commands that describe and tune one member.

pub(crate) mod command;
pub(crate) mod config;
pub(crate) mod info;
mod latency;
mod memory;
mod memory_breakdown;
mod modules;
mod slowlog;
pub(crate) mod standalone;

use causeway_data::table::Flags;
use causeway_resp::{Args, Reply, Result};

use crate::execution::{Command, Context};
use crate::shared::handshake;

/// Most administrative commands have these flags.
const ADMIN: Flags = Flags::ADMIN.union(Flags::NO_SCRIPT).union(Flags::LOADING);

pub const COMMANDS: &[Command] = &[
    Command::container("config", config::SUBCOMMANDS)
        .summary("Reads and changes this member's settings."),
    Command::control("info", -1, info::info)
        .flags(Flags::LOADING.union(Flags::DANGEROUS))
        .summary("Reports this member's state and counters.")
        .differs("Adds the section `mesh`."),
    Command::container("latency", latency::SUBCOMMANDS).summary("Reports how long commands take."),
    Command::control("lolwut", -1, lolwut)
        .flags(Flags::READONLY)
        .fast()
        .summary("Draws a causeway and gives the version."),
    Command::container("memory", memory::SUBCOMMANDS).summary("Reports the use of memory."),
    Command::control("monitor", 1, monitor)
        .flags(ADMIN.union(Flags::NO_MULTI))
        .summary("Streams every command that this member runs.")
        .differs("Writes from other masters arrive as effects, and are not shown."),
    Command::control("role", 1, role)
        .flags(Flags::NO_SCRIPT.union(Flags::LOADING).union(Flags::DANGEROUS))
        .fast()
        .summary("Says that this is a master, and lists its Redis replicas.")
        .differs("Every member is a master, unless its site offers Sentinel or Cluster."),
    Command::container("slowlog", slowlog::SUBCOMMANDS).summary("Lists slow commands."),
    Command::control("time", 1, time)
        .flags(Flags::LOADING)
        .fast()
        .summary("Returns this member's clock."),
];

fn time(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let now_us = context.host().now_us();
    reply.bulks([now_us / 1_000_000, now_us % 1_000_000].map(|part| part.to_string()));
    Ok(())
}

fn role(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    if crate::primary::role::answer_as_replica(&context.state.primaries, context.session, reply) {
        return Ok(());
    }
    reply.array(3);
    reply.bulk("master");
    context.state.replicas.write_role(reply);
    Ok(())
}

fn monitor(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    context.state.observers_mut().monitors.add(&context.session.client);
    reply.ok();
    Ok(())
}

fn lolwut(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    if args.len() >= 2 && args.flag("version") {
        args.integer()?;
    }
    let mut random = context.view().random();
    let heights: Vec<_> = (0..16).map(|_| random.u8(1..=5)).collect();
    let mut picture = String::new();
    for level in (1..=6).rev() {
        picture.extend(heights.iter().map(|&height| match height {
            _ if height + 1 == level => " __ ",
            _ if height >= level => "|  |",
            _ => "    ",
        }));
        picture.push('\n');
    }
    let (version, redis_version) = (env!("CARGO_PKG_VERSION"), handshake::REDIS_VERSION);
    reply.verbatim(&format!("{picture}Causeway {version}, as Redis ver. {redis_version}\n"));
    Ok(())
}
