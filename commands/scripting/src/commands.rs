//! The rows that scripting adds to the table of commands.

use causeway_data::table::{self, Flags, Keys, Rule};
use causeway_resp::{Args, Error, Reply, Result};

use crate::caller::Caller;
use crate::{eval, function};

pub type ScriptHandler = fn(&mut dyn Caller, Args, &mut Reply) -> Result;
type Command = table::Command<ScriptHandler>;

const KEYS: Keys = Keys::Counted { at: 2, destination: false };
const RUNS: Flags = Flags::NO_SCRIPT.union(Flags::MAY_REPLICATE);
const READS: Flags = Flags::NO_SCRIPT.union(Flags::READONLY);
const WRITES: Flags = Flags::NO_SCRIPT.union(Flags::WRITE);
const WHILE_BUSY: Flags = Flags::NO_SCRIPT.union(Flags::ALLOW_BUSY);

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::control("eval", -3, eval::eval).flags(RUNS).keys(KEYS).rule(Rule::Atomic)
        .summary("Runs a Lua script."),
    Command::control("evalsha", -3, eval::evalsha).flags(RUNS).keys(KEYS).rule(Rule::Atomic)
        .summary("Runs a Lua script by its SHA-1 digest."),
    Command::control("eval_ro", -3, eval::eval_ro).flags(READS).keys(KEYS)
        .summary("Runs a Lua script that may only read."),
    Command::control("evalsha_ro", -3, eval::evalsha_ro).flags(READS).keys(KEYS)
        .summary("Runs a Lua script that may only read, by its SHA-1 digest."),
    Command::control("fcall", -3, function::fcall).flags(RUNS).keys(KEYS).rule(Rule::Atomic)
        .summary("Calls a function."),
    Command::control("fcall_ro", -3, function::fcall_ro).flags(READS).keys(KEYS)
        .summary("Calls a function that may only read."),
    Command::container("script", SCRIPT)
        .summary("Manages the script cache."),
    Command::container("function", FUNCTION)
        .summary("Manages function libraries."),
];

#[rustfmt::skip]
const SCRIPT: &[Command] = &[
    Command::control("load", 3, eval::load).flags(RUNS).rule(Rule::Element)
        .summary("Stores a script for EVALSHA.")
        .differs("The script reaches every member and survives a restart."),
    Command::control("exists", -3, eval::exists).flags(Flags::NO_SCRIPT)
        .summary("Tells which scripts EVALSHA would find."),
    Command::control("flush", -2, eval::flush).flags(RUNS).rule(Rule::Key)
        .summary("Forgets all loaded scripts, and those that EVAL cached on this member."),
    Command::control("kill", 2, kill).flags(WHILE_BUSY)
        .summary("Stops a script that is past its time limit and has not written."),
    Command::control("debug", 3, eval::debug).flags(Flags::NO_SCRIPT)
        .summary("Sets the debugging mode.")
        .differs("There is no Lua debugger: only NO is accepted."),
];

#[rustfmt::skip]
const FUNCTION: &[Command] = &[
    Command::control("load", -3, function::load).flags(WRITES).grows().rule(Rule::Element)
        .summary("Creates or replaces a library."),
    Command::control("delete", 3, function::delete).flags(WRITES).rule(Rule::Element)
        .summary("Deletes a library."),
    Command::control("flush", -2, function::flush).flags(WRITES).rule(Rule::Key)
        .summary("Deletes all libraries."),
    Command::control("list", -2, function::list).flags(Flags::NO_SCRIPT)
        .summary("Describes the libraries and their functions."),
    Command::control("dump", 2, function::dump).flags(Flags::NO_SCRIPT)
        .summary("Serializes all libraries."),
    Command::control("restore", -3, function::restore).flags(WRITES).grows().rule(Rule::Element)
        .summary("Loads the libraries in a FUNCTION DUMP payload."),
    Command::control("stats", 2, function::stats).flags(WHILE_BUSY)
        .summary("Shows the running function and counts the libraries."),
    Command::control("kill", 2, kill).flags(WHILE_BUSY)
        .summary("Stops a function that is past its time limit and has not written."),
];

/// This runs only when no script does. While one is overdue, the engine answers without its lock.
fn kill(_: &mut dyn Caller, _: Args, _: &mut Reply) -> Result {
    Err(Error::fixed("NOTBUSY No scripts in execution right now."))
}
