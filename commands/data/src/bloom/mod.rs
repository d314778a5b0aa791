//! The Bloom filter commands, with RedisBloom's syntax and replies. docs/sketches.md says how they
//! behave in a group.

mod add;
mod chunks;
mod options;
mod read;

use causeway_replica::Event;
use causeway_resp::{Error, Result};
use causeway_store::sketches::bloom::{Bloom, Edit};
use causeway_store::value::Filter;
use causeway_store::{Delta, Kind};

use crate::table::{Command, Rule};
use crate::{View, Writer};

const NOT_FOUND: Error = Error::fixed("ERR not found");

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::write("bf.reserve", -4, add::reserve, Rule::Ordered).grows().fast()
        .summary("Creates a Bloom filter with an error rate and a capacity.")
        .differs("A filter takes 512 MB at most."),
    Command::write("bf.add", 3, add::add, Rule::Ordered).grows()
        .summary("Adds an item to a Bloom filter."),
    Command::write("bf.madd", -3, add::madd, Rule::Ordered).grows()
        .summary("Adds several items to a Bloom filter."),
    Command::write("bf.insert", -4, add::insert, Rule::Ordered).grows()
        .summary("Adds items to a Bloom filter, and says how to create it if it is absent."),
    Command::read("bf.exists", 3, read::exists).fast()
        .summary("Tells whether an item may have been added."),
    Command::read("bf.mexists", -3, read::mexists).fast()
        .summary("Tells for each item whether it may have been added."),
    Command::read("bf.card", 2, read::card).fast()
        .summary("Counts the items that were new when they were added."),
    Command::read("bf.info", -2, read::info).fast()
        .summary("Describes a Bloom filter."),
    Command::read("bf.debug", 2, read::debug).fast()
        .summary("Describes each layer of a Bloom filter."),
    Command::read("bf.scandump", 3, chunks::scandump).fast()
        .summary("Returns a Bloom filter in chunks."),
    Command::write("bf.loadchunk", 4, chunks::loadchunk, Rule::Key).grows()
        .summary("Creates a Bloom filter from the chunks of BF.SCANDUMP.")
        .differs("A chunk never clears a bit that is set."),
];

#[inline]
fn find<'a>(view: View<'a>, key: &[u8]) -> Result<Option<Bloom<'a>>> {
    Ok(view.filter(key)?.map(Filter::view))
}

fn write(writer: &mut Writer, key: &[u8], edit: Edit) -> Result {
    writer.require(Kind::Filter)?;
    writer.edit(key, Filter::CELL, Delta::Filter(edit))?;
    writer.notify(key, Event::Unpublished);
    Ok(())
}
