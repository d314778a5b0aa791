//! Removing entries. A removal names the entries that it saw, so a late one is never lost to it.

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::Stream;
use causeway_store::value::stream::{Direction, EntryId, Id, Part};

use super::editor::Editor;
use super::ids;
use super::references::{References, forget_pending, refers_to};
use crate::Writer;

/// Without LIMIT, `~` removes at most this many steps at once.
const DEFAULT_STEPS: usize = 100;
/// This is the step of `~` when `stream-node-max-entries` is 0.
const FALLBACK_STEP: usize = 100;
/// A wide trim lists this many entries at a time.
const REMOVED_TOGETHER: usize = 1024;

/// The trimming options of XADD and XTRIM.
#[derive(Default)]
pub struct Trim {
    goal: Option<Goal>,
    is_approximate: bool,
    limit: Option<usize>,
    references: Option<References>,
}

#[derive(Clone, Copy)]
enum Goal {
    MaxLen(usize),
    MinId(Id),
}

pub fn xtrim(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, mut trim) = (args.word()?, Trim::default());
    while trim.parse_option(&mut args)? {}
    args.end()?;
    if trim.goal.is_none() && trim.limit.unwrap_or(0) == 0 {
        return Err(syntax("XTRIM must be called with a trimming strategy"));
    }
    trim.check()?;
    reply.count(trim.apply(writer, key)?);
    Ok(())
}

pub fn xdel(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let mut doomed = Vec::new();
    if let Some(stream) = writer.view().stream(key)? {
        for word in args.rest() {
            let id = ids::parse(word)?;
            doomed.extend(stream.range(id..=id, Direction::Forward).map(|entry| entry.id));
        }
    }
    doomed.sort();
    doomed.dedup();
    if let Some(last) = doomed.last() {
        let mut editor = Editor::new(writer, key);
        editor.raise(Part::MaxDeletedId, &last.id.to_bytes())?;
        doomed.iter().for_each(|&id| editor.remove(Part::Entry(id)));
        editor.notify(Event::Xdel);
    }
    reply.count(doomed.len());
    Ok(())
}

impl Trim {
    /// Consumes the next option if it is about trimming.
    pub fn parse_option(&mut self, args: &mut Args) -> Result<bool> {
        if self.references.is_none()
            && let Some(references) = args.choice(References::KEYWORDS)
        {
            self.references = Some(references);
            return Ok(true);
        }
        if args.len() < 2 {
            return Ok(false);
        }
        if args.flag("LIMIT") {
            self.limit = Some(parse_size(args, "LIMIT")?);
            return Ok(true);
        }
        let Some(by_len) = args.choice(&[("MAXLEN", true), ("MINID", false)]) else {
            return Ok(false);
        };
        if self.goal.is_some() {
            return Err(syntax("MAXLEN and MINID options at the same time are not compatible"));
        }
        self.is_approximate =
            args.len() > 1 && args.choice(&[("~", true), ("=", false)]) == Some(true);
        self.goal = Some(match by_len {
            true => Goal::MaxLen(parse_size(args, "MAXLEN")?),
            false => Goal::MinId(ids::parse(args.word()?)?),
        });
        Ok(true)
    }

    pub fn check(&self) -> Result {
        match self.limit {
            Some(1..) if self.goal.is_none() => {
                Err(syntax("LIMIT cannot be used without specifying a trimming strategy"))
            }
            Some(_) if !self.is_approximate => {
                Err(syntax("LIMIT cannot be used without the special ~ option"))
            }
            _ => Ok(()),
        }
    }

    /// Returns how many entries it removed.
    pub fn apply(&self, writer: &mut Writer, key: &[u8]) -> Result<usize> {
        let Some(goal) = self.goal else { return Ok(0) };
        let Some(stream) = writer.view().stream(key)? else { return Ok(0) };
        let mut count = self.excess(goal, stream, step(writer.settings.stream_node_max_entries));
        if self.references == Some(References::Respect) {
            let doomed = unreferenced(stream, goal, count);
            count = doomed.len();
            doomed.chunks(REMOVED_TOGETHER).try_for_each(|ids| self.remove(writer, key, ids))?;
        } else {
            for removed in (0..count).step_by(REMOVED_TOGETHER) {
                let Some(stream) = writer.view().stream(key)? else { break };
                let oldest = stream.range(Id::MIN..=Id::MAX, Direction::Forward).map(|it| it.id);
                let doomed = Vec::from_iter(oldest.take(REMOVED_TOGETHER.min(count - removed)));
                self.remove(writer, key, &doomed)?;
            }
        }
        if count > 0 {
            writer.notify(key, Event::Xtrim);
        }
        Ok(count)
    }

    fn remove(&self, writer: &mut Writer, key: &[u8], entries: &[EntryId]) -> Result {
        if self.references == Some(References::Delete) {
            forget_pending(writer, key, entries)?;
        }
        let names = Vec::from_iter(entries.iter().map(|&id| Part::Entry(id).name()));
        Editor::new(writer, key).remove_named(&names);
        Ok(())
    }

    fn excess(&self, goal: Goal, stream: &Stream, step: usize) -> usize {
        let kept = match goal {
            Goal::MaxLen(len) => len,
            Goal::MinId(id) => stream.range(id..=Id::MAX, Direction::Forward).len(),
        };
        let excess = stream.len().saturating_sub(kept);
        let excess = match self.limit {
            _ if !self.is_approximate => return excess,
            Some(0) => excess,
            limit => excess.min(limit.unwrap_or(step.saturating_mul(DEFAULT_STEPS))),
        };
        if self.references.unwrap_or_default() != References::Keep {
            return excess;
        }
        // Steps are counted from the first entry ever added, which is where Redis's nodes begin.
        let gone = stream.entries_added() as usize - stream.len();
        if excess == stream.len() { excess } else { excess.saturating_sub((gone + excess) % step) }
    }
}

/// Returns the oldest entries within the goal's reach that every group has finished with.
fn unreferenced(stream: &Stream, goal: Goal, most: usize) -> Vec<EntryId> {
    let groups = Vec::from_iter(stream.groups());
    let last_read = groups.iter().map(|group| group.last_id()).min().unwrap_or(Id::MAX);
    (stream.range(Id::MIN..=last_read, Direction::Forward).map(|entry| entry.id))
        .take_while(|entry| !matches!(goal, Goal::MinId(id) if entry.id >= id))
        .filter(|&entry| !groups.iter().any(|group| refers_to(group, entry)))
        .take(most)
        .collect()
}

/// Redis trims approximately by whole nodes, which hold this many entries.
pub fn step(node_max_entries: usize) -> usize {
    if node_max_entries == 0 { FALLBACK_STEP } else { node_max_entries }
}

fn parse_size(args: &mut Args, option: &str) -> Result<usize> {
    usize::try_from(args.integer()?)
        .map_err(|_| Error::new(format!("ERR The {option} argument must be >= 0.")))
}

fn syntax(reason: &str) -> Error {
    Error::new(format!("ERR syntax error, {reason}"))
}
