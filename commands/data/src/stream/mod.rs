//! The stream commands. docs/streams.md says how they behave in a group.

mod add;
mod claim;
mod deliver;
mod editor;
mod groups;
mod ids;
mod info;
mod pending;
mod read;
mod references;
mod trim;

use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::stream::Direction::{Backward, Forward};
use causeway_store::value::stream::{Entry, Group, Id};

pub(crate) use self::editor::Editor;
use crate::table::{Command, Flags, Handler, Keys, Rule};
use crate::{View, Writer};

const SECOND: Keys = Keys::range(2, 2);

pub const COMMANDS: &[Command] = &[
    Command::write("xadd", -5, add::xadd, Rule::Stream)
        .fast()
        .grows()
        .summary("Adds an entry to a stream.")
        .differs("In a group, a generated sequence number ends in twelve digits of the master's."),
    Command::write("xsetid", -3, add::xsetid, Rule::Stream)
        .fast()
        .grows()
        .summary("Sets the last ID and the counters of a stream."),
    Command::write("xdel", -3, trim::xdel, Rule::Pop)
        .fast()
        .summary("Removes entries by ID."),
    Command::write("xdelex", -5, references::xdelex, Rule::Pop)
        .fast()
        .summary("Removes entries by ID, with a choice of what to do about groups."),
    Command::write("xackdel", -6, references::xackdel, Rule::Stream)
        .fast()
        .summary("Acknowledges pending entries and removes them."),
    Command::write("xtrim", -4, trim::xtrim, Rule::Pop)
        .summary("Removes the oldest entries.")
        .differs("`~` goes in steps of `stream-node-max-entries`, whatever the entries' size."),
    Command::read("xlen", 2, read::xlen).fast().summary("Counts the entries."),
    Command::read("xrange", -4, |v, a, r| read::range(v, a, r, Forward))
        .summary("Gets the entries between two IDs."),
    Command::read("xrevrange", -4, |v, a, r| read::range(v, a, r, Backward))
        .summary("Gets the entries between two IDs, newest first."),
    Command::new("xread", -4, Handler::Write(read::xread))
        .flags(Flags::READONLY.union(Flags::BLOCKING))
        .keys(Keys::Found(read::stream_keys))
        .summary("Gets the entries after given IDs, or waits.")
        .differs("May pass over an entry that arrives late from another master."),
    Command::write("xreadgroup", -7, read::xreadgroup, Rule::Stream)
        .flags(Flags::BLOCKING)
        .keys(Keys::Found(read::stream_keys))
        .summary("Gives a consumer new entries or its pending ones, or waits.")
        .differs("Two masters may deliver one entry at the same time. CLAIM looks at every pending entry."),
    Command::write("xack", -4, pending::xack, Rule::Stream)
        .fast()
        .summary("Acknowledges pending entries."),
    Command::read("xpending", -3, pending::xpending).summary("Shows a group's pending entries."),
    Command::write("xclaim", -6, claim::xclaim, Rule::Stream)
        .fast()
        .summary("Gives pending entries to a consumer, by ID."),
    Command::write("xautoclaim", -6, claim::xautoclaim, Rule::Stream)
        .fast()
        .summary("Gives the pending entries that have been idle to a consumer."),
    Command::container("xgroup", XGROUP).summary("Manages consumer groups."),
    Command::container("xinfo", XINFO).summary("Describes streams, groups and consumers."),
];

const XGROUP: &[Command] = &[
    group_command("create", -5, groups::create).grows().summary("Creates a group."),
    group_command("setid", -5, groups::setid).summary("Moves a group to an ID."),
    group_command("destroy", 4, groups::destroy).summary("Removes a group."),
    group_command("createconsumer", 5, groups::createconsumer).grows().summary("Adds a consumer."),
    group_command("delconsumer", 5, groups::delconsumer)
        .summary("Removes a consumer and its pending entries."),
];

const XINFO: &[Command] = &[
    Command::read("stream", -3, info::stream)
        .keys(SECOND)
        .summary("Describes a stream.")
        .differs("The radix-tree figures count steps of `stream-node-max-entries`."),
    Command::read("groups", 3, info::groups).keys(SECOND).summary("Describes a stream's groups."),
    Command::read("consumers", 4, info::consumers)
        .keys(SECOND)
        .summary("Describes a group's consumers."),
];

const fn group_command(
    name: &'static str,
    arity: i8,
    run: fn(&mut Writer, Args, &mut Reply) -> Result,
) -> Command {
    Command::write(name, arity, run, Rule::Stream).keys(SECOND)
}

fn find_group<'a>(view: View<'a>, key: &[u8], name: &'a [u8]) -> Result<Option<Group<'a>>> {
    Ok(view.stream(key)?.and_then(|stream| stream.group(name)))
}

fn require_group<'a>(view: View<'a>, key: &[u8], name: &'a [u8]) -> Result<Group<'a>> {
    find_group(view, key, name)?.ok_or_else(|| no_key_or_group(key, name, ""))
}

fn no_key_or_group(key: &[u8], group: &[u8], context: &str) -> Error {
    let [key, group] = [key, group].map(String::from_utf8_lossy);
    Error::new(format!("NOGROUP No such key '{key}' or consumer group '{group}'{context}"))
}

fn no_group(key: &[u8], group: &[u8]) -> Error {
    let [key, group] = [key, group].map(String::from_utf8_lossy);
    Error::new(format!("NOGROUP No such consumer group '{group}' for key name '{key}'"))
}

fn write_entries<'a>(entries: impl ExactSizeIterator<Item = Entry<'a>>, reply: &mut Reply) {
    reply.array(entries.len());
    entries.for_each(|entry| write_entry(entry, reply));
}

fn write_entry(entry: Entry, reply: &mut Reply) {
    reply.array(2);
    write_id(entry.id.id, reply);
    reply.bulks(entry.fields);
}

fn write_id(id: Id, reply: &mut Reply) {
    let mut text = smallvec::SmallVec::<[u8; 64]>::new();
    text.extend_from_slice(itoa::Buffer::new().format(id.ms).as_bytes());
    text.push(b'-');
    text.extend_from_slice(itoa::Buffer::new().format(id.seq).as_bytes());
    reply.bulk(text);
}
