//! Removing and popping members.

use std::ops::Range;

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::SortedSet;
use causeway_store::value::sorted_set::Direction;
use causeway_store::{Cell, Kind, Space};
use smallvec::SmallVec;

use super::Layout;
use super::interval::{Axis, Interval};
use crate::Writer;
use crate::blocking::Sources;

pub fn zrem(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let mut removed = 0;
    for member in args.rest() {
        if writer.view().sorted_set(key)?.is_some_and(|set| set.score(member).is_some()) {
            writer.remove(key, Cell::new(Space::Score, member));
            removed += 1;
        }
    }
    if removed > 0 {
        writer.notify_removal(key, Event::Zrem);
    }
    reply.count(removed);
    Ok(())
}

pub fn interval(writer: &mut Writer, mut args: Args, reply: &mut Reply, axis: Axis) -> Result {
    let key = args.word()?;
    let interval = Interval::parse(axis, Direction::Forward, args.word()?, args.word()?)?;
    let ranks = writer.view().sorted_set(key)?.map_or(0..0, |set| interval.ranks(set));
    reply.count(ranks.len());
    let event = match axis {
        Axis::Rank => Event::Zremrangebyrank,
        Axis::Score => Event::Zremrangebyscore,
        Axis::Lex => Event::Zremrangebylex,
    };
    remove_ranks(writer, key, ranks, event)
}

/// Returns the ranks that a request for this ZREMRANGEBY command would remove, unless it is
/// malformed.
pub fn ranks_of(command: &str, words: &[&[u8]], set: &SortedSet) -> Option<Range<usize>> {
    let axis = match command {
        "zremrangebyrank" => Axis::Rank,
        "zremrangebyscore" => Axis::Score,
        _ => Axis::Lex,
    };
    Some(Interval::parse(axis, Direction::Forward, words[2], words[3]).ok()?.ranks(set))
}

pub fn pop(writer: &mut Writer, mut args: Args, reply: &mut Reply, direction: Direction) -> Result {
    let key = args.word()?;
    let (count, layout) = match args.len() {
        0 => (1, Layout::Flat),
        1 => (args.count(0, Error::NOT_POSITIVE)?, Layout::new(true, reply)),
        _ => return Err(Error::SYNTAX),
    };
    let len = writer.view().sorted_set(key)?.map_or(0, |set| set.len());
    layout.begin(count.min(len), reply);
    take(writer, key, direction, count, layout, reply)
}

pub fn blocking_pop(
    writer: &mut Writer,
    args: Args,
    reply: &mut Reply,
    direction: Direction,
) -> Result {
    let sources = Sources::parse(args, writer.now_ms())?;
    let Some(key) = sources.first(writer, Kind::SortedSet, reply)? else { return Ok(()) };
    reply.array(3);
    reply.bulk(key);
    take(writer, key, direction, 1, Layout::Flat, reply)
}

pub fn multi_pop(writer: &mut Writer, args: Args, reply: &mut Reply, blocking: bool) -> Result {
    let ends = [("MIN", Direction::Forward), ("MAX", Direction::Backward)];
    let (sources, direction, count) =
        Sources::parse_counted(args, blocking, &ends, writer.now_ms())?;
    let Some(key) = sources.first(writer, Kind::SortedSet, reply)? else { return Ok(()) };
    reply.array(2);
    reply.bulk(key);
    reply.array(writer.view().sorted_set(key)?.map_or(0, |set| set.len().min(count)));
    take(writer, key, direction, count, Layout::Pairs, reply)
}

/// Removes the first members in this direction, and writes them without an array header.
fn take(
    writer: &mut Writer,
    key: &[u8],
    direction: Direction,
    count: usize,
    layout: Layout,
    reply: &mut Reply,
) -> Result {
    let Some(set) = writer.view().sorted_set(key)? else { return Ok(()) };
    let ranks = direction.window(0..set.len(), 0, count);
    reply.bounded(|reply| {
        set.range(ranks.clone(), direction).for_each(|member| layout.write_one(member, reply));
        Ok(())
    })?;
    let event = if direction == Direction::Forward { Event::Zpopmin } else { Event::Zpopmax };
    remove_ranks(writer, key, ranks, event)
}

fn remove_ranks(writer: &mut Writer, key: &[u8], ranks: Range<usize>, event: Event) -> Result {
    for _ in ranks.clone() {
        let found = writer.view().sorted_set(key)?.and_then(|set| set.get(ranks.start));
        let Some((member, _)) = found else { break };
        let member = SmallVec::<[u8; 64]>::from_slice(member);
        writer.remove(key, Cell::new(Space::Score, &member));
    }
    if !ranks.is_empty() {
        writer.notify_removal(key, event);
    }
    Ok(())
}
