//! Taking from the ends. A pop names the positions it took, so it never removes a concurrent push.

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::list::{End, Position};
use causeway_store::{Cell, Kind, Space};
use smallvec::SmallVec;

use super::ENDS;
use super::push::{push_at, push_event};
use crate::Writer;
use crate::blocking::{Sources, Timeout};

/// A wide removal holds this many positions at once.
pub(super) const SLICE: usize = 1024;

pub fn pop(writer: &mut Writer, mut args: Args, reply: &mut Reply, end: End) -> Result {
    let key = args.word()?;
    let count = match args.len() {
        0 => None,
        1 => Some(args.count(0, Error::NOT_POSITIVE)?),
        _ => return Err(Error::arity(&args.name())),
    };
    match (writer.view().list(key)?, count) {
        (None, None) => reply.nil(),
        (None, Some(_)) => reply.nil_array(),
        (Some(_), None) => take_one(writer, key, end, reply)?,
        (Some(_), Some(count)) => take_many(writer, key, end, count, reply)?,
    }
    Ok(())
}

pub fn blocking_pop(writer: &mut Writer, args: Args, reply: &mut Reply, end: End) -> Result {
    let sources = Sources::parse(args, writer.now_ms())?;
    let Some(key) = sources.first(writer, Kind::List, reply)? else { return Ok(()) };
    reply.array(2);
    reply.bulk(key);
    take_one(writer, key, end, reply)
}

pub fn multi_pop(writer: &mut Writer, args: Args, reply: &mut Reply, blocking: bool) -> Result {
    let (sources, end, count) = Sources::parse_counted(args, blocking, ENDS, writer.now_ms())?;
    let Some(key) = sources.first(writer, Kind::List, reply)? else { return Ok(()) };
    reply.array(2);
    reply.bulk(key);
    take_many(writer, key, end, count, reply)
}

/// Runs LMOVE, or BLMOVE, which also has a timeout.
pub fn lmove(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (source, destination) = (args.word()?, args.word()?);
    let from = args.choice(ENDS).ok_or(Error::SYNTAX)?;
    let to = args.choice(ENDS).ok_or(Error::SYNTAX)?;
    transfer(writer, (source, from), (destination, to), args.optional(), reply)
}

/// Runs RPOPLPUSH, or BRPOPLPUSH, which also has a timeout.
pub fn rpoplpush(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (source, destination) = (args.word()?, args.word()?);
    transfer(writer, (source, End::Right), (destination, End::Left), args.optional(), reply)
}

fn transfer(
    writer: &mut Writer,
    (source, from): (&[u8], End),
    (destination, to): (&[u8], End),
    timeout: Option<&[u8]>,
    reply: &mut Reply,
) -> Result {
    let timeout = timeout.map(|word| Timeout::from_seconds(word, writer.now_ms())).transpose()?;
    let Some((position, element)) =
        writer.view().list(source)?.and_then(|l| l.get(l.outermost(from)))
    else {
        writer.wait = timeout.map(|timeout| timeout.wait(&[source], Kind::List));
        reply.nil();
        return Ok(());
    };
    reply.bounded_bulk(Some(element))?;
    let element = element.to_vec();
    // Adding first keeps the key and its deadline when a list of one is moved onto itself.
    push_at(writer, destination, to, [&element])?;
    writer.notify(destination, push_event(to));
    writer.remove(source, Cell::new(Space::Item, &position));
    writer.notify_removal(source, pop_event(from));
    Ok(())
}

fn take_one(writer: &mut Writer, key: &[u8], end: End, reply: &mut Reply) -> Result {
    let outermost = writer.view().list(key)?.and_then(|list| list.get(list.outermost(end)));
    let Some((position, element)) = outermost else { return Ok(()) };
    reply.bounded_bulk(Some(element))?;
    writer.remove(key, Cell::new(Space::Item, &position));
    writer.notify_removal(key, pop_event(end));
    Ok(())
}

fn take_many(writer: &mut Writer, key: &[u8], end: End, most: usize, reply: &mut Reply) -> Result {
    let Some(list) = writer.view().list(key)? else { return Ok(()) };
    let count = list.len().min(most);
    reply.bounded(|reply| {
        reply.bulks(list.range(0..list.len(), end.inward()).take(count));
        Ok(())
    })?;
    if count > 0 {
        remove_outermost(writer, key, end, count)?;
        writer.notify_removal(key, pop_event(end));
    }
    Ok(())
}

pub(super) fn remove_outermost(writer: &mut Writer, key: &[u8], end: End, count: usize) -> Result {
    for done in (0..count).step_by(SLICE) {
        let Some(list) = writer.view().list(key)? else { break };
        let taken = SLICE.min(count - done).min(list.len());
        let first = if end == End::Left { 0 } else { list.len() - taken };
        let positions = (first..first + taken).filter_map(|index| list.position(index));
        let positions = SmallVec::<[Position; 1]>::from_iter(positions);
        writer.remove_all(key, Space::Item, &positions);
    }
    Ok(())
}

fn pop_event(end: End) -> Event {
    if end == End::Left { Event::Lpop } else { Event::Rpop }
}
