//! The union of streams, with their consumer groups.
//!
//! The new entries may lie below the stream's last ID. They go to a substream of their own, so
//! consumer groups get them as they get the late entries of another master.

use causeway_resp::{Error, Result};
use causeway_store::Delta;
use causeway_store::sketches::murmur;
use causeway_store::value::Stream;
use causeway_store::value::stream::{
    Consumer, Direction, EntryId, Fields, GroupImage, Id, Image, Part, Pending, Start, Substream,
};

use super::merger::{Merger, quote_all};
use crate::stream::Editor;

/// The entries under one ID are compared each with each.
const MAX_REPEATS: usize = 256;

type Entry = (Id, Vec<Vec<u8>>);

pub fn check(image: &Image) -> Result {
    if by_id(&image.entries).any(|same| same.len() > MAX_REPEATS) {
        return Err(Error::new(format!("ERR more than {MAX_REPEATS} entries share an ID")));
    }
    Ok(())
}

pub fn add(merger: &mut Merger, image: &Image) -> Result {
    let held = merger.view().stream(merger.key)?.map(Stream::counters);
    if held.is_none_or(|held| held.last_id < image.last_id) {
        edit(merger, |it| it.raise(Part::LastId, &image.last_id.to_bytes()))?;
    }
    let held = held.unwrap_or_default();
    if held.max_deleted_id < image.max_deleted_id {
        edit(merger, |it| it.raise(Part::MaxDeletedId, &image.max_deleted_id.to_bytes()))?;
    }

    let missing = choose_entries(merger, &image.entries)?;
    reopen_groups(merger, image, &missing)?;
    let added = add_entries(merger, image, &missing)?;
    let total = if merger.options.is_partial { 0 } else { image.entries_added };
    let count = total.saturating_sub(held.entries_added).max(added.len() as u64);
    if count > 0 {
        edit(merger, |it| it.edit(Part::EntriesAdded, Delta::Add(count as i64)))?;
    }

    for group in &image.groups {
        if stream(merger)?.group(&group.name).is_some() {
            update_group(merger, group, &added)?;
        } else if !merger.options.is_partial {
            create_group(merger, group)?;
        }
    }
    Ok(())
}

/// Returns the entries to add, and removes those that they win against.
fn choose_entries<'a>(merger: &mut Merger, entries: &'a [Entry]) -> Result<Vec<&'a Entry>> {
    let mut chosen = Vec::new();
    for same in by_id(entries) {
        let id = same[0].0;
        let mut others = Vec::from_iter(stream(merger)?.range(id..=id, Direction::Forward));
        let missing = Vec::from_iter(same.iter().filter(|(_, words)| {
            let equal = others.iter().position(|held| held.fields.clone().eq(slices(words)));
            equal.map(|at| others.remove(at)).is_none()
        }));
        if let (Some(held), Some((_, words))) = (others.first(), missing.first()) {
            let held = quote_all(held.fields.clone());
            let losers = Vec::from_iter(others.iter().map(|entry| Part::Entry(entry.id).name()));
            if !merger.clash(format!("entry {id}"), held, quote_all(slices(words))) {
                continue;
            }
            edit(merger, |editor| {
                editor.remove_named(&losers);
                Ok(())
            })?;
        }
        chosen.extend(missing);
    }
    Ok(chosen)
}

/// Moves the start of each group that would pass over an entry which neither side has delivered.
fn reopen_groups(merger: &mut Merger, image: &Image, missing: &[&Entry]) -> Result {
    let starts = Vec::from_iter(stream(merger)?.groups().filter_map(|group| {
        let given = image.groups.iter().find(|given| given.name == group.name());
        let read = given.map_or(0, |it| missing.partition_point(|(id, _)| *id <= it.last_id));
        Some((group.name().to_vec(), group.start_that_delivers(missing.get(read)?.0)?))
    }));
    starts.iter().try_for_each(|(name, start)| {
        edit(merger, |editor| editor.raise(Part::Group(name), &start.to_bytes()))
    })
}

/// The substream follows from the payload. So the parts of a stream share one, and two masters
/// that merge the same stream apart write the same cells.
fn add_entries(merger: &mut Merger, image: &Image, missing: &[&Entry]) -> Result<Vec<EntryId>> {
    let mut origin = murmur::hash64(&image.last_id.to_bytes(), image.entries_added);
    let mut added = Vec::<EntryId>::with_capacity(missing.len());
    for (id, words) in missing {
        let named = |origin| EntryId { id: *id, substream: Substream::of(origin) };
        let is_repeat = added.last().map(|last| last.id == *id);
        if is_repeat != Some(false) {
            origin = origin.wrapping_add(is_repeat.is_some().into());
            while !stream(merger)?.is_next_in_substream(named(origin)) {
                origin = origin.wrapping_add(1);
            }
        }
        edit(merger, |editor| editor.set(Part::Entry(named(origin)), &Fields::content(words)))?;
        added.push(named(origin));
    }
    Ok(added)
}

/// The group keeps its place among the entries that it had, and takes the payload's among the new.
fn update_group(merger: &mut Merger, group: &GroupImage, added: &[EntryId]) -> Result {
    let read = &added[..added.partition_point(|entry| entry.id <= group.last_id)];
    for last in read.chunk_by(|a, b| a.substream == b.substream).filter_map(<[_]>::last) {
        let cursor = Part::Cursor(&group.name, last.substream);
        edit(merger, |editor| editor.raise(cursor, &last.id.to_bytes()))?;
    }
    add_consumers(merger, group)?;
    add_pending(merger, group, |_, id, nth| {
        let first = added.partition_point(|entry| entry.id < id);
        added.get(first + nth).copied().filter(|entry| entry.id == id)
    })
}

/// This waits for the last part of a stream, since its pending entries may name any entry.
fn create_group(merger: &mut Merger, group: &GroupImage) -> Result {
    let name = &group.name[..];
    let entries_added = stream(merger)?.entries_added();
    merger.write(|writer, key| {
        let time = writer.next_stamp().time;
        let mut editor = Editor::new(writer, key);
        editor.clear_group(name)?;
        editor.raise(Part::Group(name), &Start::after(group.last_id).to_creation(time.0))?;
        editor.set_entries_read(name, group.entries_read.map(|read| read.min(entries_added)))
    })?;
    add_consumers(merger, group)?;
    add_pending(merger, group, |stream, id, nth| {
        let entry = stream.range(id..=id, Direction::Forward).nth(nth);
        Some(entry.map_or(EntryId { id, substream: Substream::of(nth as u64) }, |entry| entry.id))
    })
}

fn add_consumers(merger: &mut Merger, group: &GroupImage) -> Result {
    for consumer in &group.consumers {
        let held = stream(merger)?.group(&group.name).and_then(|it| it.consumer(&consumer.name));
        if held.is_none() {
            let state = Consumer { seen_ms: consumer.seen_ms, active_ms: consumer.active_ms };
            let part = Part::Consumer(&group.name, &consumer.name);
            edit(merger, |editor| editor.set(part, &state.to_bytes()))?;
        }
    }
    Ok(())
}

/// `find` names the nth entry with an ID, if its delivery is to be carried over.
fn add_pending(
    merger: &mut Merger,
    group: &GroupImage,
    find: impl Fn(&Stream, Id, usize) -> Option<EntryId>,
) -> Result {
    for (nth, it) in group.pending.chunk_by(|a, b| a.id == b.id).flat_map(|it| (0..).zip(it)) {
        if let Some(entry) = find(stream(merger)?, it.id, nth) {
            let (delivered_ms, deliveries) = (it.delivered_ms, it.deliveries);
            let content = Pending { consumer: &it.consumer, delivered_ms, deliveries }.to_bytes();
            edit(merger, |editor| editor.set(Part::Pending(&group.name, entry), &content))?;
        }
    }
    Ok(())
}

fn by_id(entries: &[Entry]) -> impl Iterator<Item = &[Entry]> {
    entries.chunk_by(|a, b| a.0 == b.0)
}

fn slices(words: &[Vec<u8>]) -> impl ExactSizeIterator<Item = &[u8]> {
    words.iter().map(Vec::as_slice)
}

/// The stream is there once it has a last ID. A dry run stops before it would have to make one.
fn stream<'a>(merger: &'a Merger) -> Result<&'a Stream> {
    merger.view().stream(merger.key)?.ok_or(Error::NO_SUCH_KEY)
}

fn edit(merger: &mut Merger, edit: impl FnOnce(&mut Editor) -> Result) -> Result {
    merger.write(|writer, key| edit(&mut Editor::new(writer, key)))
}
