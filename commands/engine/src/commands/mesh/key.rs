//! MESH VALUES, INSPECT and REPAIR show and rewrite the replicated state of one key.

use std::collections::BTreeMap;

use causeway_data::keys::Duplicate;
use causeway_data::{View, Writer};
use causeway_polog::inspect::Unstable;
use causeway_polog::{Action, Change, Reach};
use causeway_replica::Event;
use causeway_resp::{Args, Reply, Result};
use causeway_store::sketches::{bloom, count_min};
use causeway_store::value::Replayed;
use causeway_store::{Cell, Delta, Space};

use super::name_of;
use crate::execution::Context;

const SHOWN_OPERATIONS: usize = 100;
const SHOWN_BYTES: usize = 64;

pub(super) fn values(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    // The string itself stands for the latest version, with any edits made since.
    let latest = view.string(key)?;
    let versions = view.peek(key).and_then(|entry| entry.versions());
    let older = versions.into_iter().flat_map(|versions| versions.values().rev().skip(1));
    reply.bulks(Vec::from_iter(latest.into_iter().chain(older)));
    Ok(())
}

pub(super) fn repair(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let copy = writer.view().peek(key).map(Duplicate::of);
    // Whatever the key's policy, nothing earlier may outlive the repair.
    writer.issue(key, Action::Delete(Reach::Earlier));
    let event = if copy.is_some() { Event::Restore } else { Event::Del };
    if let Some(copy) = copy {
        copy.write(writer, key);
    }
    writer.notify(key, event);
    reply.ok();
    Ok(())
}

pub(super) fn inspect(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let (key, view) = (args.word()?, context.view());
    let (mut latest, mut count) = (BTreeMap::new(), 0);
    view.dataset.inspect(view.db, key, |stamp, what| {
        count += 1;
        if latest.len() < SHOWN_OPERATIONS || latest.keys().next() < Some(&(stamp, count)) {
            latest.insert((stamp, count), describe(what));
        }
        if latest.len() > SHOWN_OPERATIONS {
            latest.pop_first();
        }
    });
    let why = match (view.database().get(key), count) {
        (Some(entry), _) if !entry.is_live(view.now_ms()) => {
            "it has expired by this member's clock"
        }
        (None, 0) => "no stable write made it, and no other has arrived",
        (Some(_), 0) => "every write to it is stable, so all members hold this value",
        (None, _) => "every write to it is cancelled",
        (Some(_), _) => {
            "these operations survive, and are applied in this order to what was stable"
        }
    };
    reply.map(4);
    reply.name("type").bulk(view.peek(key).map_or("none", |entry| entry.kind().name()));
    reply.name("why").bulk(why);
    reply.name("unstable").count(count);
    reply.name("operations").array(latest.len());
    for ((stamp, _), effect) in latest {
        reply.map(4);
        reply.name("member").bulk(name_of(context.replica(), stamp.dot.origin));
        reply.name("time-ms").unsigned(stamp.time.as_ms());
        reply.name("stamp").bulk(format!("{:016x}.{}", stamp.time.0, stamp.index));
        reply.name("effect").bulk(effect);
    }
    Ok(())
}

fn describe(what: Unstable) -> String {
    match what {
        Unstable::Flush => "flushes the database, cancelling every earlier write".into(),
        Unstable::KeyCut => "replaces or deletes the key, cancelling every earlier write".into(),
        Unstable::KindCut => "is of another type: it lost, but cancels every earlier write".into(),
        Unstable::Deadline(Some(at_ms)) => format!("sets the deadline to {at_ms}"),
        Unstable::Deadline(None) => "removes the deadline".into(),
        Unstable::NotedDeadline(field, at_ms) => {
            let target = field.map_or("the key".into(), |name| format!("field {}", quote(name)));
            format!("saw the deadline {at_ms} on {target}, and keeps it if it outlives a delete")
        }
        Unstable::Fill => "sets every element of the new value".into(),
        Unstable::Revocation(cell) => {
            let target = cell.map_or("the key".into(), name_cell);
            format!("removes {target}, cancelling every concurrent write")
        }
        Unstable::Write(cell, change) => describe_write(cell, change),
    }
}

/// Says in words what a write gives a cell, or how it edits it.
pub fn describe_write(cell: Cell, change: Change) -> String {
    let target = name_cell(cell);
    match (cell.space, change) {
        (Space::Member, _) => format!("adds {target}"),
        (Space::Score, Change::Set(&[a, b, c, d, e, f, g, h])) => {
            format!("sets {target} to {}", f64::from_be_bytes([a, b, c, d, e, f, g, h]))
        }
        (Space::Stream | Space::FieldDeadline, _) => format!("sets {target}"),
        (Space::Node, _) => describe_node(cell, change),
        (_, Change::Edit(Delta::Filter(edit))) => describe_filter_edit(edit),
        (_, Change::Edit(Delta::Sketch(edit))) => describe_sketch_edit(edit),
        (Space::Filter | Space::Sketch, _) => format!("sets {target}"),
        (_, Change::Set(content)) => format!("sets {target} to {}", quote(content)),
        (_, Change::Edit(Delta::Add(by))) => format!("adds {by} to {target}"),
        (_, Change::Edit(Delta::AddScore(by))) => format!("adds {by} to {target}"),
        (_, Change::Edit(Delta::AddFloat(by))) => format!("adds {} to {target}", quote(by)),
        (_, Change::Edit(Delta::Append(tail))) => format!("appends {} to {target}", quote(tail)),
        _ => format!("edits {target}"),
    }
}

/// Shows the command that would make the change. Indexes are those that the elements came with.
fn describe_node(cell: Cell, change: Change) -> String {
    let commands = cell.replay(match change {
        Change::Set(new) => Replayed::Set { old: None, new },
        Change::Remove | Change::Revoke => Replayed::Remove { old: None },
        Change::Edit(delta) => Replayed::Edit(delta),
    });
    let Some((name, arguments)) = commands.first().and_then(|words| words.split_first()) else {
        return "changes an element that was added to an array".into();
    };
    let arguments = Vec::from_iter(arguments.iter().map(|word| quote(word)));
    format!("does {} {}", name.escape_ascii(), arguments.join(" "))
}

fn describe_filter_edit(edit: bloom::Edit) -> String {
    match edit {
        bloom::Edit::Create(bloom::Parameters { error, capacity, .. }) => {
            format!(
                "creates a filter for {capacity} items at error rate {error}, unless there is one"
            )
        }
        bloom::Edit::Add(_, item) => format!("adds {} to the filter", quote(item)),
        bloom::Edit::Header(_) => "starts to load a filter".into(),
        bloom::Edit::Chunk { bits, .. } => format!("loads {} bytes of the filter", bits.len()),
        bloom::Edit::Unite(_) => "adds the items of another filter".into(),
    }
}

fn describe_sketch_edit(edit: count_min::Edit) -> String {
    match edit {
        count_min::Edit::Create(count_min::Dimensions { width, depth }) => {
            format!("creates a sketch of width {width} and depth {depth}, unless there is one")
        }
        count_min::Edit::Count(_, by, item) => format!("adds {by} to the count of {}", quote(item)),
        count_min::Edit::Sum(_) => "adds the counts of other sketches".into(),
    }
}

pub fn name_cell(cell: Cell) -> String {
    cell.space.noun().replace("{}", &quote(cell.name))
}

fn quote(bytes: &[u8]) -> String {
    let more = if bytes.len() > SHOWN_BYTES { "..." } else { "" };
    format!("'{}{more}'", bytes[..bytes.len().min(SHOWN_BYTES)].escape_ascii())
}
