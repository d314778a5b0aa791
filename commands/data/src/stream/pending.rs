//! XACK and XPENDING.

use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::stream::{Direction, Group, Id, Part};

use super::editor::Editor;
use super::{find_group, ids, require_group, write_id};
use crate::{View, Writer};

/// Where two entries share an ID, each needs its own acknowledgement.
pub fn xack(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, name) = (args.word()?, args.word()?);
    let mut acknowledged = 0;
    if find_group(writer.view(), key, name)?.is_some() {
        for id in args.rest().iter().map(|word| ids::parse(word)).collect::<Result<Vec<_>>>()? {
            let group = require_group(writer.view(), key, name)?;
            let Some((id, _)) = group.pending(None, id..=id, Direction::Forward).next() else {
                continue;
            };
            Editor::new(writer, key).remove(Part::Pending(name, id));
            acknowledged += 1;
        }
    }
    reply.count(acknowledged);
    Ok(())
}

pub fn xpending(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, name) = (args.word()?, args.word()?);
    match args.len() {
        0 => return require_group(view, key, name).map(|group| summarize(&group, reply)),
        3..=6 => {}
        _ => return Err(Error::SYNTAX),
    }
    let min_idle_ms = if args.flag("IDLE") { args.integer()?.max(0) as u64 } else { 0 };
    let (first, last, count) = (args.word()?, args.word()?, args.integer()?.max(0) as usize);
    let ids = ids::parse_range(first, last)?;
    let group = require_group(view, key, name)?;
    let found: Vec<_> = (group.pending(args.optional(), ids, Direction::Forward))
        .map(|(id, pending)| (id, pending, view.now_ms().saturating_sub(pending.delivered_ms)))
        .filter(|&(_, _, idle_ms)| idle_ms >= min_idle_ms)
        .take(count)
        .collect();
    reply.array(found.len());
    for (entry, pending, idle_ms) in found {
        reply.array(4);
        write_id(entry.id, reply);
        reply.bulk(pending.consumer);
        reply.unsigned(idle_ms);
        reply.unsigned(pending.deliveries);
    }
    Ok(())
}

fn summarize(group: &Group, reply: &mut Reply) {
    let total = group.pending_count(None);
    reply.array(4);
    reply.count(total);
    for direction in [Direction::Forward, Direction::Backward] {
        match group.pending(None, Id::MIN..=Id::MAX, direction).next() {
            Some((entry, _)) => write_id(entry.id, reply),
            None => reply.nil(),
        }
    }
    if total == 0 {
        return reply.nil_array();
    }
    let counts = group.consumers().map(|(name, _)| (group.pending_count(Some(&name)), name));
    let holders: Vec<_> = counts.filter(|&(count, _)| count > 0).collect();
    reply.array(holders.len());
    for (count, name) in holders {
        reply.bulks([&name[..], count.to_string().as_bytes()]);
    }
}
