//! Commands on keys of any type, and on whole databases.

mod database;
mod object;
mod transfer;

pub use database::db_index;
pub use transfer::Duplicate;

use causeway_replica::Event;
use causeway_resp::{Args, Reply, Result};

use crate::table::{Command, Flags, Keys, Rule};
use crate::{View, Writer};

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::write("del", -2, del, Rule::Key).keys(Keys::ALL)
        .summary("Deletes keys."),
    Command::write("unlink", -2, del, Rule::Key).fast().keys(Keys::ALL)
        .summary("Deletes keys.")
        .differs("The same as DEL: both free large values in the background."),
    Command::read("exists", -2, exists).fast().keys(Keys::ALL)
        .summary("Counts the keys that exist."),
    Command::read("touch", -2, touch).fast().keys(Keys::ALL)
        .summary("Marks keys as used, and counts those that exist."),
    Command::read("type", 2, kind).fast()
        .summary("Returns the type of a key."),
    Command::write("rename", 3, transfer::rename, Rule::Key).keys(Keys::TWO)
        .summary("Renames a key, replacing the destination.")
        .differs("In a group it copies the value."),
    Command::write("renamenx", 3, transfer::renamenx, Rule::Key).fast().keys(Keys::TWO)
        .summary("Renames a key if the new name is free.")
        .differs("In a group it copies the value."),
    Command::write("move", 3, transfer::move_to_db, Rule::Key).fast()
        .summary("Moves a key to another database.")
        .differs("In a group it copies the value."),
    Command::write("copy", -3, transfer::copy, Rule::Key).grows()
        .keys(Keys::TWO)
        .summary("Copies a key."),
    Command::container("object", object::SUBCOMMANDS)
        .summary("Tells how a key is stored and used."),
    Command::read("keys", 2, database::keys).flags(Flags::DANGEROUS).keys(Keys::None)
        .summary("Returns all keys that match a pattern."),
    Command::read("scan", -2, database::scan).keys(Keys::None)
        .summary("Walks the keys in steps."),
    Command::read("randomkey", 1, database::randomkey).keys(Keys::None)
        .summary("Returns a random key."),
    Command::read("dbsize", 1, database::dbsize).fast().keys(Keys::None)
        .summary("Counts the keys in the database.")
        .differs("Never counts expired keys."),
    Command::write("flushdb", -1, database::flushdb, Rule::Key).flags(Flags::DANGEROUS)
        .keys(Keys::None)
        .summary("Deletes all keys in the database."),
    Command::write("flushall", -1, database::flushall, Rule::Key).flags(Flags::DANGEROUS)
        .keys(Keys::None)
        .summary("Deletes all keys in all databases."),
    Command::write("swapdb", 3, database::swapdb, Rule::LoneOnly).fast().flags(Flags::DANGEROUS)
        .keys(Keys::None)
        .summary("Exchanges two databases."),
];

fn del(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let mut deleted = 0;
    for key in args.rest() {
        if writer.delete(key) {
            writer.notify(key, Event::Del);
            deleted += 1;
        }
    }
    reply.count(deleted);
    Ok(())
}

fn exists(view: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.count(args.rest().iter().filter_map(|key| view.peek(key)).count());
    Ok(())
}

fn touch(view: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.count(args.rest().iter().filter_map(|key| view.entry(key)).count());
    Ok(())
}

fn kind(view: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.status(view.peek(args.word()?).map_or("none", |entry| entry.kind().name()));
    Ok(())
}
