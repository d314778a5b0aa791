//! Commands of Redis's modules, replication and debugger. They answer as a standalone
//! Redis without those features would, or say what to use instead.

use causeway_data::table::Flags;
use causeway_resp::{Args, Error, Reply, Result};

use super::{ADMIN, modules};
use crate::execution::{Command, Context};

const NO_MODULES: &str = "Refused: the writes of a module could not be merged.";

const fn module(name: &'static str, arity: i8) -> Command {
    let command =
        Command::control(name, arity, no_modules).flags(Flags::ADMIN.union(Flags::NO_SCRIPT));
    command.summary("Loads or unloads a module.").differs(NO_MODULES)
}

pub const COMMANDS: &[Command] = &[
    Command::control("failover", -1, no_failover)
        .flags(Flags::ADMIN.union(Flags::NO_SCRIPT))
        .summary("Swaps a master with its replica.")
        .differs("Refused: a member never becomes a replica."),
    Command::container("module", MODULE).summary("Manages modules. None can be loaded."),
    Command::control("debug", -2, no_debug)
        .flags(ADMIN)
        .summary("Probes Redis's internals.")
        .differs("Refused, as by Redis's default configuration."),
];

const MODULE: &[Command] = &[
    Command::control("list", 2, modules::list)
        .flags(Flags::ADMIN.union(Flags::NO_SCRIPT))
        .summary("Lists the modules whose commands are built in."),
    module("load", -3),
    module("loadex", -3),
    module("unload", 3),
];

fn no_failover(_: &mut Context, _: Args, _: &mut Reply) -> Result {
    Err(Error::fixed("ERR FAILOVER is not supported: every member is a master"))
}

fn no_modules(_: &mut Context, _: Args, _: &mut Reply) -> Result {
    Err(Error::fixed("ERR modules are not supported: their writes could not be merged"))
}

fn no_debug(_: &mut Context, _: Args, _: &mut Reply) -> Result {
    Err(Error::fixed("ERR DEBUG command not allowed. MESH DIGEST and MESH INSPECT show the data."))
}
