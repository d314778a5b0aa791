//! The command table. It drives dispatch, COMMAND, ACL rules and the command reference.

mod category;
mod command;
mod help;
mod index;
mod keys;
#[cfg(test)]
mod reference;

pub use category::Categories;
pub use command::{Command, Flags, Handler, Keys, Rule};
pub use index::{Row, find, find_full, resolve, rows};
pub use keys::Access;

use crate::{acl, admin, audience, data, expiry, mesh, persistence, rdb, scripting, session};

/// Commands that share a group in COMMAND DOCS and their ACL categories.
struct Family {
    group: &'static str,
    categories: Categories,
    commands: &'static [Command],
}

const fn family(
    group: &'static str,
    categories: Categories,
    commands: &'static [Command],
) -> Family {
    Family { group, categories, commands }
}

const SORTABLE: Categories = Categories::LIST.union(Categories::SET).union(Categories::SORTEDSET);

static FAMILIES: &[Family] = &[
    family("string", Categories::STRING, data::string::COMMANDS),
    family("bitmap", Categories::BITMAP, data::bitmap::COMMANDS),
    family("hyperloglog", Categories::HYPERLOGLOG, data::hyperloglog::COMMANDS),
    family("hash", Categories::HASH, data::hash::COMMANDS),
    family("set", Categories::SET, data::set::COMMANDS),
    family("sorted-set", Categories::SORTEDSET, data::sorted_set::COMMANDS),
    family("geo", Categories::GEO, data::geo::COMMANDS),
    family("list", Categories::LIST, data::list::COMMANDS),
    family("stream", Categories::STREAM, data::stream::COMMANDS),
    family("generic", Categories::KEYSPACE, data::keys::COMMANDS),
    family("generic", Categories::KEYSPACE, expiry::COMMANDS),
    family("generic", SORTABLE, data::sort::COMMANDS),
    family("generic", Categories::KEYSPACE, rdb::COMMANDS),
    family("generic", Categories::KEYSPACE, admin::migration::COMMANDS),
    family("scripting", Categories::SCRIPTING, scripting::COMMANDS),
    family("transactions", Categories::TRANSACTION, session::transaction::COMMANDS),
    family("pubsub", Categories::empty(), audience::pubsub::COMMANDS),
    family("connection", Categories::CONNECTION, session::connection::COMMANDS),
    family("server", Categories::CONNECTION, admin::command::COMMANDS),
    family("server", Categories::empty(), admin::COMMANDS),
    family("server", Categories::empty(), acl::COMMANDS),
    family("server", Categories::empty(), persistence::COMMANDS),
    family("server", Categories::empty(), mesh::COMMANDS),
    family("cluster", Categories::empty(), admin::standalone::COMMANDS),
];
