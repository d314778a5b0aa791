//! The command table. It drives dispatch, COMMAND, ACL rules and the command reference.

mod help;
mod index;
#[cfg(test)]
mod reference;

use std::convert::Infallible;

use causeway_data::table::{self, Family};
pub use causeway_data::table::{Access, Categories, Flags, Keys, Rule};
use index::Index;
pub use index::{Row, find, find_full, resolve, rows};

use crate::engine::Context;
use crate::{Args, Reply, Result, acl, admin, audience, mesh, persistence, session};

/// A command that works on the session or the server.
pub type Command = table::Command<ServerHandler>;
pub type Handler<C = Control> = table::Handler<C>;

type ServerHandler = fn(&mut Context, Args, &mut Reply) -> Result;

/// A handler that needs more than the data.
#[derive(Clone, Copy)]
pub enum Control {
    Server(ServerHandler),
    Script(causeway_scripting::ScriptHandler),
}

impl Control {
    pub fn run(self, context: &mut Context, args: Args, reply: &mut Reply) -> Result {
        match self {
            Self::Server(handler) => handler(context, args, reply),
            Self::Script(handler) => handler(context, args, reply),
        }
    }
}

impl From<ServerHandler> for Control {
    fn from(handler: ServerHandler) -> Self {
        Self::Server(handler)
    }
}

impl From<causeway_scripting::ScriptHandler> for Control {
    fn from(handler: causeway_scripting::ScriptHandler) -> Self {
        Self::Script(handler)
    }
}

impl From<Infallible> for Control {
    fn from(never: Infallible) -> Self {
        match never {}
    }
}

fn add_families(index: &mut Index) {
    causeway_data::FAMILIES.iter().for_each(|family| index.add_family(family));
    index.add_family(&Family::new("generic", Categories::KEYSPACE, admin::migration::COMMANDS));
    index.add_family(&Family::new(
        "scripting",
        Categories::SCRIPTING,
        causeway_scripting::COMMANDS,
    ));
    index.add_family(&Family::new(
        "transactions",
        Categories::TRANSACTION,
        session::transaction::COMMANDS,
    ));
    index.add_family(&Family::new("pubsub", Categories::empty(), audience::pubsub::COMMANDS));
    index.add_family(&Family::new(
        "connection",
        Categories::CONNECTION,
        session::connection::COMMANDS,
    ));
    index.add_family(&Family::new("server", Categories::CONNECTION, admin::command::COMMANDS));
    index.add_family(&Family::new("server", Categories::empty(), admin::COMMANDS));
    index.add_family(&Family::new("server", Categories::empty(), acl::COMMANDS));
    index.add_family(&Family::new("server", Categories::empty(), persistence::COMMANDS));
    index.add_family(&Family::new("server", Categories::empty(), mesh::COMMANDS));
    index.add_family(&Family::new("cluster", Categories::empty(), admin::standalone::COMMANDS));
}
