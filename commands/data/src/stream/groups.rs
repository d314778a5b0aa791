//! The subcommands of XGROUP.

use std::collections::BTreeSet;

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::Stream;
use causeway_store::value::stream::{Direction, Group, Id, Part};

use super::editor::Editor;
use super::{ids, no_group};
use crate::{View, Writer};

const NO_KEY: Error = Error::fixed(
    "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use \
     the MKSTREAM option to create an empty stream automatically.",
);

pub fn create(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, name, id) = (args.word()?, args.word()?, args.word()?);
    let (makes_stream, entries_read) = parse_options(args, true)?;
    let stream = writer.view().stream(key)?;
    if stream.is_none() && !makes_stream {
        return Err(NO_KEY);
    }
    let entries_read = entries_read.map(|read| read.min(stream.map_or(0, Stream::entries_added)));
    let id = if id == b"$" { stream.map_or(Id::MIN, Stream::last_id) } else { ids::parse(id)? };
    if stream.is_some_and(|stream| stream.group(name).is_some()) {
        return Err(Error::fixed("BUSYGROUP Consumer Group name already exists"));
    }
    let time = writer.next_stamp().time;
    let mut editor = Editor::new(writer, key);
    editor.raise(Part::LastId, &Id::MIN.to_bytes())?;
    editor.clear_group(name)?;
    editor.raise(Part::Group(name), &editor.start_after(id)?.to_creation(time.0))?;
    editor.set_entries_read(name, entries_read)?;
    editor.notify(Event::XgroupCreate);
    reply.ok();
    Ok(())
}

pub fn setid(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, name, id) = (args.word()?, args.word()?, args.word()?);
    let (_, entries_read) = parse_options(args, false)?;
    let group = existing(writer.view(), key, name)?;
    let entries_read = entries_read.map(|read| read.min(group.stream().entries_added()));
    let id = if id == b"$" { group.stream().last_id() } else { ids::parse_or_limit(id, 0)? };
    let cursors = group.cursors().iter().map(|cursor| cursor.substream);
    let substreams: BTreeSet<_> = cursors.chain(group.live_substreams()).collect();
    let mut editor = Editor::new(writer, key);
    editor.set(Part::Group(name), &editor.start_after(id)?.to_bytes())?;
    // Unlike a removal, this also undoes the concurrent reads that have an earlier stamp.
    for substream in substreams {
        editor.set(Part::Cursor(name, substream), &Id::MIN.to_bytes())?;
    }
    editor.set_entries_read(name, entries_read)?;
    editor.notify(Event::XgroupSetid);
    reply.ok();
    Ok(())
}

pub fn destroy(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, name) = (args.word()?, args.word()?);
    let exists = writer.view().stream(key)?.ok_or(NO_KEY)?.group(name).is_some();
    if exists {
        let mut editor = Editor::new(writer, key);
        editor.clear_group(name)?;
        editor.remove(Part::Group(name));
        editor.notify(Event::XgroupDestroy);
    }
    reply.flag(exists);
    Ok(())
}

pub fn createconsumer(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, name, consumer) = (args.word()?, args.word()?, args.word()?);
    let is_new = existing(writer.view(), key, name)?.consumer(consumer).is_none();
    if is_new {
        Editor::new(writer, key).touch_consumer(name, consumer, false)?;
    }
    reply.flag(is_new);
    Ok(())
}

pub fn delconsumer(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, name, consumer) = (args.word()?, args.word()?, args.word()?);
    let group = existing(writer.view(), key, name)?;
    let held = group.pending(Some(consumer), Id::MIN..=Id::MAX, Direction::Forward);
    let held: Vec<_> = held.map(|(id, _)| id).collect();
    if group.consumer(consumer).is_some() || !held.is_empty() {
        let mut editor = Editor::new(writer, key);
        held.iter().for_each(|&id| editor.remove(Part::Pending(name, id)));
        editor.remove(Part::Consumer(name, consumer));
        editor.notify(Event::XgroupDelconsumer);
    }
    reply.count(held.len());
    Ok(())
}

fn existing<'a>(view: View<'a>, key: &[u8], name: &'a [u8]) -> Result<Group<'a>> {
    view.stream(key)?.ok_or(NO_KEY)?.group(name).ok_or_else(|| no_group(key, name))
}

/// Returns MKSTREAM and ENTRIESREAD.
fn parse_options(mut args: Args, creates: bool) -> Result<(bool, Option<u64>)> {
    let is_too_long = args.len() > if creates { 3 } else { 2 };
    let (mut makes_stream, mut entries_read) = (false, -1);
    while !args.is_empty() {
        if creates && args.flag("MKSTREAM") {
            makes_stream = true;
        } else if args.len() > 1 && args.flag("ENTRIESREAD") {
            entries_read = args.integer()?;
            if entries_read < -1 {
                return Err(Error::fixed("ERR value for ENTRIESREAD must be positive or -1"));
            }
        } else {
            break;
        }
    }
    if is_too_long || !args.is_empty() {
        return Err(Error::subcommand_syntax(args.request()));
    }
    Ok((makes_stream, u64::try_from(entries_read).ok()))
}
