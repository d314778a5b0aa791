//! Removing entries with regard to the groups that refer to them: XDELEX and XACKDEL.

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::Stream;
use causeway_store::value::stream::{Direction, EntryId, Group, Id, Part};

use super::editor::Editor;
use super::{find_group, ids, require_group};
use crate::Writer;

/// What a removal does about the groups that have yet to read or to acknowledge an entry.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum References {
    /// The entry goes, and stays pending.
    #[default]
    Keep,
    /// The entry goes, and is no longer pending.
    Delete,
    /// The entry stays.
    Respect,
}

#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    NotFound = -1,
    Deleted = 1,
    Referenced = 2,
}

impl References {
    pub const KEYWORDS: &[(&str, Self)] =
        &[("KEEPREF", Self::Keep), ("DELREF", Self::Delete), ("ACKED", Self::Respect)];
}

pub fn xdelex(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let exists = writer.view().stream(key)?.is_some();
    let (references, words) = parse(args)?;
    delete_each(writer, key, words, exists, reply, |writer, id| {
        let Some(stream) = writer.view().stream(key)? else { return Ok(Outcome::NotFound) };
        let entries = Vec::from_iter(stream.range(id..=id, Direction::Forward).map(|it| it.id));
        let is_referenced = |group: Group| {
            id > group.last_id()
                || group.pending(None, id..=id, Direction::Forward).next().is_some()
                || entries.iter().any(|&entry| !group.has_delivered(entry))
        };
        if references == References::Respect && stream.groups().any(is_referenced) {
            return Ok(Outcome::Referenced);
        }
        if references == References::Delete {
            let pending = pending_cells(stream, |group| {
                group.pending(None, id..=id, Direction::Forward).map(|(id, _)| id).collect()
            });
            Editor::new(writer, key).remove_named(&pending);
        }
        entries.iter().try_for_each(|&entry| delete(writer, key, entry))?;
        Ok(if entries.is_empty() { Outcome::NotFound } else { Outcome::Deleted })
    })
}

/// Where two entries share an ID, each needs its own acknowledgement, and goes with that.
pub fn xackdel(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, name) = (args.word()?, args.word()?);
    let exists = find_group(writer.view(), key, name)?.is_some();
    let (references, words) = parse(args)?;
    delete_each(writer, key, words, exists, reply, |writer, id| {
        let group = require_group(writer.view(), key, name)?;
        let Some((entry, _)) = group.pending(None, id..=id, Direction::Forward).next() else {
            return Ok(Outcome::NotFound);
        };
        Editor::new(writer, key).remove(Part::Pending(name, entry));
        let stream = require_group(writer.view(), key, name)?.stream();
        let is_present = stream.entry(entry).is_some();
        match references {
            References::Respect if stream.groups().any(|group| refers_to(&group, entry)) => {
                return Ok(Outcome::Referenced);
            }
            References::Delete => forget_pending(writer, key, &[entry])?,
            _ => {}
        }
        if is_present {
            delete(writer, key, entry)?;
        }
        Ok(Outcome::Deleted)
    })
}

/// Returns whether the group has yet to read or to acknowledge the entry.
pub fn refers_to(group: &Group, entry: EntryId) -> bool {
    !group.has_delivered(entry) || group.pending_entry(entry).is_some()
}

/// Takes entries out of the pending entries of every group.
pub fn forget_pending(writer: &mut Writer, key: &[u8], entries: &[EntryId]) -> Result {
    let Some(stream) = writer.view().stream(key)? else { return Ok(()) };
    let pending = pending_cells(stream, |group| {
        entries.iter().copied().filter(|&id| group.pending_entry(id).is_some()).collect()
    });
    Editor::new(writer, key).remove_named(&pending);
    Ok(())
}

fn pending_cells(stream: &Stream, choose: impl Fn(&Group) -> Vec<EntryId>) -> Vec<Vec<u8>> {
    let mut names = Vec::new();
    for group in stream.groups() {
        let chosen = choose(&group).into_iter();
        names.extend(chosen.map(|id| Part::Pending(group.name(), id).name().to_vec()));
    }
    names
}

/// Replies with the outcome for each ID. Where there is nothing to delete from, the IDs are not
/// even checked.
fn delete_each(
    writer: &mut Writer,
    key: &[u8],
    words: &[&[u8]],
    exists: bool,
    reply: &mut Reply,
    mut delete_one: impl FnMut(&mut Writer, Id) -> Result<Outcome>,
) -> Result {
    reply.array(words.len());
    if !exists {
        words.iter().for_each(|_| reply.integer(Outcome::NotFound as i64));
        return Ok(());
    }
    let len = |writer: &Writer| writer.view().stream(key).map(|stream| stream.map(Stream::len));
    let len_before = len(writer)?;
    for id in words.iter().map(|word| ids::parse(word)).collect::<Result<Vec<_>>>()? {
        reply.integer(delete_one(writer, id)? as i64);
    }
    if len(writer)? != len_before {
        writer.notify(key, Event::Xdel);
    }
    Ok(())
}

fn delete(writer: &mut Writer, key: &[u8], entry: EntryId) -> Result {
    let mut editor = Editor::new(writer, key);
    editor.raise(Part::MaxDeletedId, &entry.id.to_bytes())?;
    editor.remove(Part::Entry(entry));
    Ok(())
}

/// Reads `[KEEPREF|DELREF|ACKED] IDS count id...`, in either order.
fn parse<'a>(mut args: Args<'a>) -> Result<(References, &'a [&'a [u8]])> {
    const MISMATCH: Error =
        Error::fixed("ERR The `numids` parameter must match the number of arguments");
    let (mut references, mut words) = (None, None);
    while !args.is_empty() {
        if args.len() > 1 && args.flag("IDS") {
            let count =
                args.count(1, Error::fixed("ERR Number of IDs must be a positive integer"))?;
            words = Some(args.take(count).or(Err(MISMATCH))?);
        } else if references.is_none() {
            references = Some(args.choice(References::KEYWORDS).ok_or(Error::SYNTAX)?);
        } else {
            return Err(Error::SYNTAX);
        }
    }
    Ok((references.unwrap_or_default(), words.ok_or(Error::fixed("ERR IDS option is required"))?))
}
