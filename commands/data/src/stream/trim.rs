//! Removing entries. A removal names the entries that it saw, so a late one is never lost to it.

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::Space;
use causeway_store::value::Stream;
use causeway_store::value::stream::{Direction, Id, Part};

use super::editor::Editor;
use super::ids;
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
        let count = self.excess(goal, stream, step(writer.settings.stream_node_max_entries));
        for removed in (0..count).step_by(REMOVED_TOGETHER) {
            let Some(stream) = writer.view().stream(key)? else { break };
            let oldest = stream.range(Id::MIN..=Id::MAX, Direction::Forward);
            let doomed = oldest.take(REMOVED_TOGETHER.min(count - removed)).map(|entry| entry.id);
            let names = Vec::from_iter(doomed.map(|id| Part::Entry(id).name()));
            writer.remove_all(key, Space::Stream, &names);
        }
        if count > 0 {
            writer.notify(key, Event::Xtrim);
        }
        Ok(count)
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
        // Steps are counted from the first entry ever added, which is where Redis's nodes begin.
        let gone = stream.entries_added() as usize - stream.len();
        if excess == stream.len() { excess } else { excess.saturating_sub((gone + excess) % step) }
    }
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
