//! The CONFIG command reads, changes and saves the settings.

use std::mem;

use causeway_data::table::Flags;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_settings::Settings;

use super::ADMIN;
use crate::execution::{Command, Context};
use crate::state::LockedState;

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
            "Settings that name files, other than certificates, are fixed. \
             Encoding settings are accepted without effect.",
        ),
];

fn get(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let found = context.settings().matching_patterns(args.rest());
    reply.map(found.len());
    found.iter().for_each(|(name, value)| reply.name(name).bulk(value));
    Ok(())
}

fn set(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let pairs = args.pairs().map_err(|_| Error::SYNTAX)?;
    let mut settings = context.settings().clone();
    settings.change(pairs)?;
    install(context.state, settings)?;
    reply.ok();
    Ok(())
}

/// Puts other settings in force. After an error the old ones stay.
pub(crate) fn install(state: &mut LockedState, settings: Settings) -> Result {
    state.shared.host.apply_settings(&state.data.settings, &settings)?;
    let old = mem::replace(&mut state.data.settings, settings);
    if old.requirepass != state.data.settings.requirepass {
        state.shared.users.apply_requirepass(&state.data.settings);
        state.enforce_users();
    }
    state.shared.users.log().lock().set_max_len(state.data.settings.acllog_max_len);
    state.data.shrink_tracking();
    crate::commands::mesh::share_settings(state);
    Ok(())
}

fn resetstat(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    context.flush_stats();
    context.state.shared.stats.reset();
    context.host().reset_stats();
    context.state.memory.reset_stats();
    context.state.observers_mut().reset_counts();
    context.state.uptime.reset_peak_memory();
    reply.ok();
    Ok(())
}

fn rewrite(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let of_group = &context.state.data.listeners.group_config.settings;
    let mut settings = of_group.own_settings(context.settings());
    if settings.aclfile.is_none() {
        settings.users = context.state.shared.users.definitions(&settings);
    }
    context.host().rewrite_config(&settings)?;
    reply.ok();
    Ok(())
}
