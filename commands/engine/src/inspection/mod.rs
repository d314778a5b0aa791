//! The MESH subcommands that make conflicts and differences visible.

mod conflicts;
mod key;
mod verify;

use causeway_trcb::OriginId;

pub(crate) use verify::Verifier;

use crate::table::{Command, Flags, Keys, Rule};
use causeway_replica::Replica;

const KEY: Keys = Keys::range(2, 2);

pub const VALUES: Command = Command::read("values", 3, key::values)
    .keys(KEY)
    .summary("Gives all concurrent values of a multi-value string, the latest first.");

pub const INSPECT: Command = Command::control("inspect", 3, key::inspect)
    .flags(Flags::READONLY)
    .keys(KEY)
    .summary("Shows the unstable operations on a key, and why its value is what it is.");

pub const REPAIR: Command = Command::write("repair", 3, key::repair, Rule::Key)
    .flags(Flags::ADMIN)
    .keys(KEY)
    .summary("Rewrites a key on every member from this member's value.");

pub const CONFLICTS: Command = Command::control("conflicts", -2, conflicts::list)
    .flags(Flags::ADMIN)
    .summary("Lists recent writes that lost to a concurrent one.");

pub const VERIFY: Command = Command::control("verify", 2, verify::start)
    .flags(Flags::ADMIN.union(Flags::NO_SCRIPT).union(Flags::NO_MULTI))
    .summary("Compares this member's data with the others' and names the keys that differ.");

/// The member's name, or the origin's number if that run of the member has ended.
fn name_of(replica: &Replica, origin: OriginId) -> String {
    let member = replica.broadcast().members().into_iter().find(|member| member.origin == origin);
    member.map_or_else(|| format!("origin {:016x}", origin.0), |member| member.name.to_string())
}
