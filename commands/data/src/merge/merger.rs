//! The merge of one key: it makes the writes unless it is a dry run, and lists the clashes.

use causeway_polog::Action;
use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::keyspace::Entry;
use causeway_store::{Cell, Delta};

use crate::{View, Writer};

const SHOWN_BYTES: usize = 100;

#[derive(Clone, Copy, Default)]
pub struct Options {
    /// The payload wins where values clash.
    replaces: bool,
    is_dry_run: bool,
    /// The payload is a part of a value, and more parts follow.
    pub is_partial: bool,
}

impl Options {
    pub fn parse(mut args: Args) -> Result<Self> {
        let mut options = Self::default();
        while !args.is_empty() {
            if args.flag("replace") {
                options.replaces = true;
            } else if args.flag("dryrun") {
                options.is_dry_run = true;
            } else if args.flag("partial") {
                options.is_partial = true;
            } else {
                return Err(Error::SYNTAX);
            }
        }
        Ok(options)
    }
}

pub struct Merger<'a, 'w> {
    pub writer: &'a mut Writer<'w>,
    pub key: &'a [u8],
    pub options: Options,
    was_absent: bool,
    has_changed: bool,
    /// Each has its subject, what the key held, what the payload has, and which of them stays.
    clashes: Vec<[String; 4]>,
}

impl<'a, 'w> Merger<'a, 'w> {
    pub fn new(writer: &'a mut Writer<'w>, key: &'a [u8], options: Options) -> Self {
        let was_absent = writer.view().peek(key).is_none();
        Self { writer, key, options, was_absent, has_changed: false, clashes: Vec::new() }
    }

    pub fn view(&self) -> View<'_> {
        self.writer.view()
    }

    pub fn entry(&self) -> Option<&Entry> {
        self.view().peek(self.key)
    }

    /// Records a clash. Returns whether the payload wins it.
    pub fn clash(&mut self, subject: impl Into<String>, held: String, given: String) -> bool {
        let kept = if self.options.replaces { "payload" } else { "key" };
        self.clashes.push([subject.into(), held, given, kept.into()]);
        self.options.replaces
    }

    /// Records a clash in which neither side is lost.
    pub fn keep_both(&mut self, subject: &str, held: String, given: String) {
        self.clashes.push([subject.into(), held, given, "both".into()]);
    }

    pub fn write(&mut self, write: impl FnOnce(&mut Writer, &[u8]) -> Result) -> Result {
        self.has_changed = true;
        if self.options.is_dry_run { Ok(()) } else { write(self.writer, self.key) }
    }

    /// Notes that the key is made anew. Returns false if there is no need to go on.
    pub fn begin_key(&mut self) -> bool {
        self.has_changed = true;
        !self.options.is_dry_run
    }

    /// Sets a cell, unless an earlier write on another master has changed it meanwhile.
    pub fn swap(&mut self, cell: Cell, content: &[u8]) -> Result {
        let swap = Delta::swap(self.entry().and_then(|entry| entry.cell(cell)).as_deref(), content);
        self.write(|writer, key| writer.edit(key, cell, swap).map(drop))
    }

    /// Gives a deadline to the key that was just made. In a group it is only noted, so that it does
    /// not fall on a value that another master has written meanwhile.
    pub fn start_deadline(&mut self, deadline_ms: Option<u64>) {
        match deadline_ms {
            None => {}
            Some(_) if self.writer.is_alone() => self.writer.expire(self.key, deadline_ms),
            Some(at_ms) => _ = self.writer.issue(self.key, Action::NoteDeadline(at_ms)),
        }
    }

    pub fn join_deadline(&mut self, deadline_ms: Option<u64>) -> Result {
        let held_ms = self.entry().and_then(Entry::deadline_ms);
        let wins = held_ms != deadline_ms
            && self.clash("TTL", describe_deadline(held_ms), describe_deadline(deadline_ms));
        if wins { self.set_deadline(deadline_ms) } else { Ok(()) }
    }

    pub fn set_deadline(&mut self, deadline_ms: Option<u64>) -> Result {
        if self.entry().and_then(Entry::deadline_ms) == deadline_ms {
            return Ok(());
        }
        self.write(|writer, key| {
            writer.expire(key, deadline_ms);
            Ok(())
        })
    }

    pub fn finish(self, reply: &mut Reply) {
        if self.has_changed && !self.options.is_dry_run {
            self.writer.notify(self.key, Event::Restore);
        }
        reply.array(2);
        reply.status(match (self.has_changed, self.was_absent) {
            (false, _) => "unchanged",
            (true, false) => "changed",
            (true, true) => "new",
        });
        reply.array(self.clashes.len());
        self.clashes.iter().for_each(|clash| reply.bulks(clash));
    }
}

pub fn describe_deadline(deadline_ms: Option<u64>) -> String {
    deadline_ms.map_or("none".into(), |at_ms| format!("the deadline {at_ms}"))
}

/// Shows the start of a user's bytes, in a way that is safe to print.
pub fn quote(bytes: &[u8]) -> String {
    match bytes.split_at_checked(SHOWN_BYTES) {
        Some((start, [_, ..])) => {
            format!("\"{}\"... ({} bytes)", start.escape_ascii(), bytes.len())
        }
        _ => format!("\"{}\"", bytes.escape_ascii()),
    }
}

/// Shows the first few of several elements.
pub fn quote_all<'a>(elements: impl ExactSizeIterator<Item = &'a [u8]>) -> String {
    const SHOWN: usize = 4;
    let hidden = elements.len().saturating_sub(SHOWN);
    let mut shown = Vec::from_iter(elements.take(SHOWN).map(quote));
    shown.extend((hidden > 0).then(|| format!("and {hidden} more")));
    format!("[{}]", shown.join(" "))
}
