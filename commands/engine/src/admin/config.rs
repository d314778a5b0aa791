//! CONFIG.

use std::mem;

use super::ADMIN;
use crate::engine::Context;
use crate::table::{Command, Flags};
use crate::{Args, Error, Reply, Result};
use causeway_resp::glob;

pub(super) const SUBCOMMANDS: &[Command] = &[
    Command::control("get", -3, get)
        .flags(ADMIN)
        .summary("Returns the settings that match patterns."),
    Command::control("resetstat", 2, resetstat)
        .flags(ADMIN)
        .summary("Zeroes the counters of INFO."),
    Command::control("rewrite", 2, rewrite)
        .flags(ADMIN)
        .summary("Saves the settings to their file."),
    Command::control("set", -4, set)
        .flags(ADMIN.union(Flags::SECRET))
        .summary("Changes settings: all of them or none.")
        .differs(
            "Settings that name files are fixed. Encoding settings are accepted without effect.",
        ),
];

fn get(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let patterns = args.rest();
    let found = context.settings().matching(|name| {
        patterns.iter().any(|pattern| glob::matches_ignoring_case(pattern, name.as_bytes()))
    });
    reply.map(found.len());
    found.iter().for_each(|(name, value)| reply.name(name).bulk(value));
    Ok(())
}

fn set(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let pairs = args.pairs().map_err(|_| Error::SYNTAX)?;
    let engine = &mut *context.engine;
    let mut settings = engine.settings.clone();
    settings.change(pairs)?;
    engine.host.apply_settings(&engine.settings, &settings)?;
    let old = mem::replace(&mut engine.settings, settings);
    if old.requirepass != engine.settings.requirepass {
        engine.apply_requirepass();
    }
    engine.lobby.users.log.lock().max_len = engine.settings.acllog_max_len;
    engine.audience.tracking.shrink(&engine.settings);
    reply.ok();
    Ok(())
}

fn resetstat(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    context.flush_stats();
    context.engine.stats().reset();
    context.engine.audience.counts = Default::default();
    context.engine.pulse.peak_memory = 0;
    reply.ok();
    Ok(())
}

fn rewrite(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let mut settings = context.settings().clone();
    if settings.aclfile.is_none() {
        settings.users = context.engine.lobby.users.definitions(&settings);
    }
    context.host().rewrite_config(&settings)?;
    reply.ok();
    Ok(())
}
