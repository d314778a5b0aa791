//! The commands that look at, wait for and change the group.

mod adopt;
mod agreement;
mod config;
mod conflicts;
mod digest;
mod key;
mod membership;
mod resync;
mod status;
mod token;
mod verify;
mod waiting;

use causeway_data::table::{Flags, Keys, Rule};
use causeway_replica::{Refusal, Replica};
use causeway_resp::{Args, Error, Result};
use causeway_trcb::OriginId;

pub(crate) use self::adopt::adopt_group_config;
pub use self::agreement::Disagreement;
pub(crate) use self::agreement::{disagreements, share_settings};
pub use self::key::{describe_write, name_cell};
pub(crate) use self::resync::pursue_resync;
pub(super) use self::status::info;
use crate::execution::Command;

const KEY: Keys = Keys::range(2, 2);
const WAITS: Flags = Flags::NO_SCRIPT.union(Flags::BLOCKING);
/// Commands with these flags may send a message of their own, which would split a transaction's
/// message.
const CHANGES_GROUP: Flags =
    Flags::ADMIN.union(Flags::DANGEROUS).union(Flags::NO_SCRIPT).union(Flags::NO_MULTI);
/// These commands are not writes, or `+@write` would allow them.
const CONFIGURES: Flags = CHANGES_GROUP.union(Flags::MAY_REPLICATE).union(Flags::SECRET);

pub const COMMANDS: &[Command] = &[
    Command::container("mesh", SUBCOMMANDS)
        .summary("Works with the group of masters.")
        .differs("Not in Redis."),
    Command::control("wait", 3, waiting::wait)
        .flags(Flags::BLOCKING)
        .summary("Waits until enough peers have applied this client's writes.")
        .differs("Counts peers."),
    Command::control("waitaof", 4, waiting::wait_for_logs)
        .flags(Flags::BLOCKING)
        .summary("Waits until this client's writes are on disk here and on enough peers.")
        .differs("Counts peers."),
];

const SUBCOMMANDS: &[Command] = &[
    Command::control("status", 2, status::status)
        .flags(Flags::LOADING)
        .summary("Lists the members, their links, lag and sites, and settings that differ."),
    Command::control("digest", 2, digest::digest)
        .summary("Returns a hash of the visible data, equal on members that have converged.")
        .differs("Writes go on meanwhile, except inside a transaction or a script."),
    Command::control("sync", -3, waiting::sync)
        .flags(WAITS)
        .summary("ms [member ...]: waits until they have applied all that this member has."),
    Command::control("token", 2, token::token)
        .fast()
        .summary("Returns a token for all that this member has applied."),
    Command::control("await", 4, token::await_token)
        .flags(WAITS)
        .summary("token ms: waits until this member has applied as much."),
    Command::control("pause", -2, membership::pause)
        .flags(CHANGES_GROUP.union(Flags::LOADING))
        .summary("[member ...]: cuts the links to them, or to all."),
    Command::control("resume", -2, membership::resume)
        .flags(CHANGES_GROUP.union(Flags::LOADING))
        .summary("[member ...]: restores the links to them, or to all."),
    Command::control("join", 4, membership::join)
        .flags(CHANGES_GROUP.union(Flags::LOADING))
        .summary("host port: joins the group of the member there."),
    Command::control("leave", 2, membership::leave)
        .flags(CHANGES_GROUP)
        .summary("Hands over all writes, leaves the group and goes on as a lone master."),
    Command::control("forget", -3, membership::forget)
        .flags(CHANGES_GROUP)
        .summary("member [FORCE]: removes a member that is down; FORCE needs no majority."),
    Command::control("config", -4, config::config)
        .flags(CONFIGURES)
        .summary("SET name value ..., UNSET name ... or GET pattern ...: the group's settings."),
    Command::control("acl", -3, config::acl)
        .flags(CONFIGURES)
        .summary("SETUSER name [rule ...], DELUSER name ... or LIST: the group's users."),
    Command::read("values", 3, key::values)
        .keys(KEY)
        .summary("Gives all concurrent values of a multi-value string, the latest first."),
    Command::control("inspect", 3, key::inspect)
        .flags(Flags::READONLY)
        .keys(KEY)
        .summary("Shows the unstable operations on a key, and why its value is what it is."),
    Command::control("conflicts", -2, conflicts::list)
        .flags(Flags::ADMIN)
        .summary("Lists recent writes that lost to a concurrent one."),
    Command::control("verify", 2, verify::start)
        .flags(Flags::ADMIN.union(Flags::NO_SCRIPT).union(Flags::NO_MULTI))
        .summary("Compares this member's data with the others' and names the keys that differ."),
    Command::control("resync", -2, resync::start)
        .flags(CHANGES_GROUP)
        .summary("[member]: replaces this member's data with the majority's, or that one's."),
    Command::write("repair", 3, key::repair, Rule::Key)
        .flags(Flags::ADMIN)
        .keys(KEY)
        .summary("Rewrites a key on every member from this member's value."),
];

fn refused(refusal: Refusal) -> Error {
    Error::new(format!("ERR {refusal}"))
}

/// Reads a timeout in milliseconds, of which 0 means none.
fn deadline(args: &mut Args, now_ms: u64) -> Result<Option<u64>> {
    let not_integer = Error::fixed("ERR timeout is not an integer or out of range");
    match args.integer().map_err(|_| not_integer)? {
        ..0 => Err(Error::fixed("ERR timeout is negative")),
        0 => Ok(None),
        timeout_ms => match timeout_ms.checked_add_unsigned(now_ms) {
            Some(deadline_ms) => Ok(Some(deadline_ms.cast_unsigned())),
            None => Err(Error::fixed("ERR timeout is out of range")),
        },
    }
}

fn text(word: &[u8]) -> Result<&str> {
    str::from_utf8(word).map_err(|_| Error::fixed("ERR a member name or host must be UTF-8"))
}

/// Returns the member's name, or the origin's number if that run of the member has ended.
fn name_of(replica: &Replica, origin: OriginId) -> String {
    let member = replica.broadcast().members().into_iter().find(|member| member.origin == origin);
    member.map_or_else(|| format!("origin {:016x}", origin.0), |member| member.name.to_string())
}
