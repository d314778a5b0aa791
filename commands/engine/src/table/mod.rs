//! The command table. It drives dispatch, COMMAND, ACL rules and the command reference.
//!
//! This is the one list of all families of commands. The table is built from it on first use, and
//! the engine hands it to the modules below.

#[cfg(test)]
mod reference;

use std::sync::LazyLock;

use causeway_data::View;
use causeway_data::table::{Command, Family, Handler};
use causeway_resp::{Args, Error, Reply, Result};

use crate::commands::{
    self, acl, admin, connection, mesh, migrate, persistence, pubsub, transaction,
};
use crate::execution::{Control, Handlers};
pub use crate::rows::Row;
use crate::rows::{Request, RowIndex};
pub use causeway_data::table::{Access, Categories, Flags, Keys, Rule};

pub(crate) static TABLE: LazyLock<Table> = LazyLock::new(Table::build);

#[derive(Default)]
pub(crate) struct Table {
    pub rows: RowIndex,
    pub handlers: Handlers,
}

impl Table {
    fn build() -> Self {
        let (mut table, none) = (Self::default(), Categories::empty());
        causeway_data::FAMILIES.iter().for_each(|family| table.add(family));
        table.add(&Family::new("generic", Categories::KEYSPACE, migrate::COMMANDS));
        table.add(&Family::new("scripting", Categories::SCRIPTING, causeway_scripting::COMMANDS));
        table.add(&Family::new("transactions", Categories::TRANSACTION, transaction::COMMANDS));
        table.add(&Family::new("pubsub", none, pubsub::COMMANDS));
        table.add(&Family::new("connection", Categories::CONNECTION, connection::COMMANDS));
        table.add(&Family::new("server", Categories::CONNECTION, admin::command::COMMANDS));
        table.add(&Family::new("server", none, admin::COMMANDS));
        table.add(&Family::new("server", none, acl::COMMANDS));
        table.add(&Family::new("server", none, persistence::COMMANDS));
        table.add(&Family::new("server", none, commands::replication::COMMANDS));
        table.add(&Family::new("cluster", none, commands::shard::COMMANDS));
        table.add(&Family::new("server", none, mesh::COMMANDS));
        table.add(&Family::new("sentinel", none, commands::sentinel::COMMANDS));
        table.add(&Family::new("cluster", none, commands::cluster::COMMANDS));
        table.add(&Family::new(
            "cluster",
            Categories::CONNECTION,
            commands::cluster::CONNECTION_COMMANDS,
        ));
        table.add(&Family::new("cluster", none, admin::standalone::COMMANDS));
        table
    }

    fn add<C: Copy + Into<Control>>(&mut self, family: &Family<C>) {
        for command in family.commands {
            let subcommands = subcommands_with_help(command);
            self.rows.add(family, command, &subcommands);
            self.handlers.push(command.handler);
            subcommands.iter().for_each(|subcommand| self.handlers.push(subcommand.handler));
        }
    }
}

/// Returns every command, each followed by its subcommands.
pub fn rows() -> &'static [&'static Row] {
    TABLE.rows.all()
}

/// Returns the row that a request names, in any letter case.
pub fn resolve(words: &[&[u8]]) -> Option<&'static Row> {
    TABLE.rows.resolve(words)
}

/// Returns the row with a name such as `get` or `client|list`.
pub fn find_full(name: &[u8]) -> Option<&'static Row> {
    TABLE.rows.find_full(name)
}

/// Returns the top-level command of this name.
pub fn find(name: &[u8]) -> Option<&'static Row> {
    TABLE.rows.find(name)
}

impl<'a> Request<'a> {
    /// Looks the command up, which is best done before taking the lock.
    pub fn new(words: &'a [&'a [u8]]) -> Self {
        Self { words, row: resolve(words) }
    }

    /// Works like [`new`](Self::new), but skips the lookup where a pipeline repeats its command.
    #[inline]
    pub fn after(before: Option<&Self>, words: &'a [&'a [u8]]) -> Self {
        match before {
            Some(&Self { words: earlier, row: Some(row) })
                if row.is_named_by_one_word() && earlier.first() == words.first() =>
            {
                Self { words, row: Some(row) }
            }
            _ => Self::new(words),
        }
    }
}

fn subcommands_with_help<C: Copy>(command: &Command<C>) -> Vec<Command<C>> {
    let Handler::Container(subcommands) = command.handler else { return Vec::new() };
    let help = Command::new("help", 2, Handler::Read(help))
        .flags(Flags::LOADING)
        .summary("Prints this help.");
    let has_help = subcommands.iter().any(|subcommand| subcommand.name == "help");
    subcommands.iter().copied().chain((!has_help).then_some(help)).collect()
}

/// Writes the HELP of a command from the rows of its subcommands.
fn help(_: View, args: Args, reply: &mut Reply) -> Result {
    let container = find(args.request()[0]).ok_or(Error::SYNTAX)?;
    let name = container.name.to_uppercase();
    reply.array(1 + 2 * container.subcommands().len());
    reply.status(&format!("{name} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"));
    for row in container.subcommands() {
        reply.status(&row.name.to_uppercase());
        reply.status(&format!("    {}", row.summary));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_row_is_found_by_its_own_name_in_any_case() {
        for row in rows() {
            let found = find_full(row.full_name.to_uppercase().as_bytes());
            assert_eq!(found.map(|found| found.id), Some(row.id), "{}", row.full_name);
        }
        assert!(find(b"").is_none() && find(b"pingg").is_none());
    }

    #[test]
    fn every_row_has_a_summary_and_every_write_a_conflict_rule() {
        for row in rows() {
            assert!(!row.summary.is_empty(), "{}", row.full_name);
            assert!(row.rule.is_some() || !row.has(Flags::WRITE), "{}", row.full_name);
        }
    }
}
