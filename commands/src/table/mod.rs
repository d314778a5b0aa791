//! The command table. It drives dispatch, COMMAND, ACL rules and the command reference.

mod command;

pub use command::{Command, Flags, Handler, Keys, Rule};

use crate::{acl, admin, data, expiry, mesh, persistence, rdb, scripting};

/// Commands that share a group in COMMAND DOCS and an ACL category.
pub struct Family {
    pub group: &'static str,
    pub category: &'static str,
    pub commands: &'static [Command],
}

const fn family(
    group: &'static str,
    category: &'static str,
    commands: &'static [Command],
) -> Family {
    Family { group, category, commands }
}

pub static FAMILIES: &[Family] = &[
    family("string", "string", data::string::COMMANDS),
    family("bitmap", "bitmap", data::bitmap::COMMANDS),
    family("hyperloglog", "hyperloglog", data::hyperloglog::COMMANDS),
    family("hash", "hash", data::hash::COMMANDS),
    family("set", "set", data::set::COMMANDS),
    family("sorted-set", "sortedset", data::sorted_set::COMMANDS),
    family("geo", "geo", data::geo::COMMANDS),
    family("list", "list", data::list::COMMANDS),
    family("stream", "stream", data::stream::COMMANDS),
    family("generic", "keyspace", data::keys::COMMANDS),
    family("generic", "keyspace", expiry::COMMANDS),
    family("generic", "list", data::sort::COMMANDS),
    family("generic", "keyspace", rdb::COMMANDS),
    family("scripting", "scripting", scripting::COMMANDS),
    family("server", "", admin::COMMANDS),
    family("server", "", acl::COMMANDS),
    family("server", "", persistence::COMMANDS),
    family("server", "", mesh::COMMANDS),
];
