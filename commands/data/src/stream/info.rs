//! The subcommands of XINFO.

use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::Stream;
use causeway_store::value::stream::{Direction, Group, Id};

use super::{no_group, trim, write_entries, write_entry, write_id};
use crate::View;

/// FULL shows this many entries and pending entries unless told otherwise.
const DEFAULT_COUNT: usize = 10;

pub fn stream(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let stream = view.stream(args.word()?)?.ok_or(Error::NO_SUCH_KEY)?;
    let full = parse_full(args)?;
    let nodes = stream.len().div_ceil(trim::step(view.settings.stream_node_max_entries));
    reply.map(if full.is_some() { 9 } else { 10 });
    reply.name("length").count(stream.len());
    reply.name("radix-tree-keys").count(nodes);
    reply.name("radix-tree-nodes").count(nodes + 1);
    write_id(stream.last_id(), reply.name("last-generated-id"));
    write_id(stream.max_deleted_id(), reply.name("max-deleted-entry-id"));
    reply.name("entries-added").unsigned(stream.entries_added());
    write_id(stream.first_id().unwrap_or_default(), reply.name("recorded-first-entry-id"));
    match full {
        Some(count) => write_contents(stream, count, reply),
        None => write_outline(stream, reply),
    }
    Ok(())
}

pub fn groups(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let groups: Vec<_> = view.stream(args.word()?)?.ok_or(Error::NO_SUCH_KEY)?.groups().collect();
    reply.array(groups.len());
    for group in groups {
        reply.map(6);
        reply.name("name").bulk(group.name());
        reply.name("consumers").count(group.consumers().count());
        reply.name("pending").count(group.pending_count(None));
        write_progress(&group, reply);
    }
    Ok(())
}

pub fn consumers(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, name) = (args.word()?, args.word()?);
    let stream = view.stream(key)?.ok_or(Error::NO_SUCH_KEY)?;
    let group = stream.group(name).ok_or_else(|| no_group(key, name))?;
    let since = |ms| view.now_ms().saturating_sub(ms) as i64;
    reply.array(group.consumers().count());
    for (name, consumer) in group.consumers() {
        reply.map(4);
        reply.name("name").bulk(&name);
        reply.name("pending").count(group.pending_count(Some(&name)));
        reply.name("idle").integer(since(consumer.seen_ms));
        reply.name("inactive").integer(consumer.active_ms.map_or(-1, since));
    }
    Ok(())
}

/// Reads `[FULL [COUNT count]]`.
fn parse_full(mut args: Args) -> Result<Option<usize>> {
    match args.len() {
        0 => Ok(None),
        1 if args.flag("FULL") => Ok(Some(DEFAULT_COUNT)),
        3 if args.flag("FULL") && args.flag("COUNT") => Ok(Some(match args.integer()? {
            0 => usize::MAX,
            count => usize::try_from(count).unwrap_or(DEFAULT_COUNT),
        })),
        _ => Err(Error::subcommand_syntax(args.request())),
    }
}

fn write_outline(stream: &Stream, reply: &mut Reply) {
    reply.name("groups").count(stream.groups().count());
    for (name, direction) in
        [("first-entry", Direction::Forward), ("last-entry", Direction::Backward)]
    {
        match stream.range(Id::MIN..=Id::MAX, direction).next() {
            Some(entry) => write_entry(entry, reply.name(name)),
            None => reply.name(name).nil(),
        }
    }
}

fn write_contents(stream: &Stream, count: usize, reply: &mut Reply) {
    let entries = stream.range(Id::MIN..=Id::MAX, Direction::Forward).take(count);
    write_entries(entries, reply.name("entries"));
    reply.name("groups").array(stream.groups().count());
    for group in stream.groups() {
        reply.map(7);
        reply.name("name").bulk(group.name());
        write_progress(&group, reply);
        write_pending(&group, None, count, reply);
        reply.name("consumers").array(group.consumers().count());
        for (name, consumer) in group.consumers() {
            reply.map(5);
            reply.name("name").bulk(&name);
            reply.name("seen-time").unsigned(consumer.seen_ms);
            reply.name("active-time").integer(consumer.active_ms.map_or(-1, |ms| ms as i64));
            write_pending(&group, Some(&name), count, reply);
        }
    }
}

/// Writes three fields of a map, which say how far the group has read.
fn write_progress(group: &Group, reply: &mut Reply) {
    write_id(group.last_id(), reply.name("last-delivered-id"));
    let entries_read = group.entries_read().map(|count| count as i64);
    for (name, number) in [("entries-read", entries_read), ("lag", group.lag())] {
        match number {
            Some(number) => reply.name(name).integer(number),
            None => reply.name(name).nil(),
        }
    }
}

/// Writes two fields of a map: the number of pending entries, and a list of them.
fn write_pending(group: &Group, consumer: Option<&[u8]>, count: usize, reply: &mut Reply) {
    let all = group.pending(consumer, Id::MIN..=Id::MAX, Direction::Forward);
    let shown: Vec<_> = all.take(count).collect();
    reply.name("pel-count").count(group.pending_count(consumer));
    reply.name("pending").array(shown.len());
    for (entry, pending) in shown {
        reply.array(if consumer.is_some() { 3 } else { 4 });
        write_id(entry.id, reply);
        if consumer.is_none() {
            reply.bulk(pending.consumer);
        }
        reply.unsigned(pending.delivered_ms);
        reply.unsigned(pending.deliveries);
    }
}
