//! Changes in the middle of a list.

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::List;
use causeway_store::value::list::{End, position};
use causeway_store::{Cell, Space};

use super::pop::{SLICE, remove_outermost};
use super::{index_range, resolve_index, signed_count};
use crate::Writer;

pub fn linsert(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let side = args.choice(&[("BEFORE", End::Left), ("AFTER", End::Right)]).ok_or(Error::SYNTAX)?;
    let (pivot, element) = (args.word()?, args.word()?);
    let Some(list) = writer.view().list(key)? else {
        reply.count(0);
        return Ok(());
    };
    let position_at = |index| list.position(index);
    let index = list.iter().position(|other| other == pivot);
    let Some((index, pivot)) = index.zip(index.and_then(position_at)) else {
        reply.integer(-1);
        return Ok(());
    };
    let neighbour = if side == End::Left { index.checked_sub(1) } else { Some(index + 1) };
    let neighbour = neighbour.and_then(position_at);
    reply.count(list.len() + 1);
    let position = position::beside(&pivot, side, neighbour.as_deref(), writer.next_stamp());
    writer.set(key, Cell::new(Space::Item, &position), element)?;
    writer.notify(key, Event::Linsert);
    Ok(())
}

pub fn lset(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let list = writer.view().list(key)?.ok_or(Error::NO_SUCH_KEY)?;
    let position = resolve_index(args.integer()?, list.len())
        .and_then(|index| list.position(index))
        .ok_or(Error::fixed("ERR index out of range"))?;
    writer.set(key, Cell::new(Space::Item, &position), args.word()?)?;
    writer.notify(key, Event::Lset);
    reply.ok();
    Ok(())
}

pub fn lrem(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, count, element) = (args.word()?, signed_count(&mut args)?, args.word()?);
    let from = if count < 0 { End::Right } else { End::Left };
    let most = if count == 0 { usize::MAX } else { count.unsigned_abs() as usize };
    // `passed` counts the elements at that end that have been searched, and stay.
    let (mut removed, mut passed) = (0, 0);
    while let Some(list) = writer.view().list(key)? {
        let len = list.len();
        let unsearched = if from == End::Left { passed..len } else { 0..len - passed };
        let found = list.range(unsearched, from.inward()).zip(passed..);
        let mut doomed = Vec::new();
        for (_, depth) in found.filter(|(it, _)| *it == element).take(SLICE.min(most - removed)) {
            passed = depth - doomed.len();
            doomed.extend(list.position(if from == End::Left { depth } else { len - 1 - depth }));
        }
        if from == End::Right {
            doomed.reverse();
        }
        writer.remove_all(key, Space::Item, &doomed);
        removed += doomed.len();
        if doomed.len() < SLICE {
            break;
        }
    }
    if removed > 0 {
        writer.notify_removal(key, Event::Lrem);
    }
    reply.count(removed);
    Ok(())
}

pub fn ltrim(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, start, stop) = (args.word()?, args.integer()?, args.integer()?);
    if let Some(len) = writer.view().list(key)?.map(List::len) {
        let kept = index_range(start, stop, len);
        remove_outermost(writer, key, End::Left, kept.start)?;
        remove_outermost(writer, key, End::Right, len - kept.end)?;
        writer.notify_removal(key, Event::Ltrim);
    }
    reply.ok();
    Ok(())
}
