//! Turns changes to a document into operations, and checks them against its limits.

use std::collections::BTreeMap;

use causeway_polog::{Action, Change, Fills};
use causeway_replica::Event;
use causeway_resp::{Error, Reply, Result};
use causeway_store::delta::MAX_STRING_BYTES;
use causeway_store::keyspace::Entry;
use causeway_store::value::Value;
use causeway_store::value::json::{
    CellName, Content, Document, Edit, Json, Label, MAX_DEPTH, Node,
};
use causeway_store::{Cell, Delta, Kind, Space};
use smallvec::SmallVec;

use super::Path;
use super::arguments::{NO_KEY, document, no_such_path_or};
use super::path::{Match, Matches};
use crate::{View, Writer};

/// Returns the cells of a new document, for [`Writer::replace`]. `text` is compact JSON.
pub fn cells_of(writer: &mut Writer, text: &[u8]) -> Fills {
    let mut cells = Fills::default();
    cells.push(Document::CELL, &Document::content(next_label(writer), text));
    cells
}

/// Works like [`cells_of`], for the text in a DUMP payload.
pub fn cells_from_text(writer: &mut Writer, text: &[u8]) -> Result<Fills> {
    writer.require(Kind::Json)?;
    let text = str::from_utf8(text).or(Err(Error::fixed("ERR Bad data format")))?;
    let json = Json::parse(text, MAX_DEPTH);
    let json = json.map_err(|malformed| Error::new(format!("ERR Bad data format: {malformed}")))?;
    Growth::default().add(0, 0, &json)?;
    Ok(cells_of(writer, &json.text))
}

/// Returns a label that no other container in the same place has. Two labels differ for certain if
/// only their times do, and otherwise all but once in 2^64.
fn next_label(writer: &mut Writer) -> Label {
    let stamp = writer.next_stamp();
    let seed = stamp.dot.origin.0.wrapping_add(stamp.index.into());
    (fastrand::Rng::with_seed(seed).u64(..) ^ stamp.time.0).max(1)
}

/// The size that a document will have at most, once a command has made its changes.
#[derive(Default)]
pub struct Growth(usize);

impl Growth {
    pub fn of(document: &Document) -> Self {
        Self(document.root().bytes())
    }

    /// Adds a value that will be inside `depth` containers, in the cell with a name of this length.
    pub fn add(&mut self, name_len: usize, depth: usize, value: &Json) -> Result {
        if depth + value.depth > MAX_DEPTH {
            return Err(Error::new(format!(
                "ERR the document would nest more than {MAX_DEPTH} levels"
            )));
        }
        self.0 += name_len + value.text.len();
        let too_large = Error::fixed("ERR the document would exceed 512 MB");
        if self.0 > MAX_STRING_BYTES { Err(too_large) } else { Ok(()) }
    }
}

/// Issues the operations of one command on one document.
pub struct Editor<'a, 'w> {
    writer: &'a mut Writer<'w>,
    key: &'a [u8],
    has_changed: bool,
}

impl<'a, 'w> Editor<'a, 'w> {
    pub fn new(writer: &'a mut Writer<'w>, key: &'a [u8]) -> Self {
        Self { writer, key, has_changed: false }
    }

    /// Finds a node as the changes so far have left it.
    pub fn find(&self, name: &[u8], depth: usize) -> Option<Match<'_>> {
        let Value::Json(document) = self.writer.view().peek(self.key)?.value() else { return None };
        Some(Match::new(name.into(), depth, &document.find(name)?))
    }

    pub fn writer(&mut self) -> &mut Writer<'w> {
        self.writer
    }

    /// Replaces the key, and keeps its deadline.
    pub fn set_document(&mut self, text: &[u8]) {
        let (writer, key) = (&mut *self.writer, self.key);
        let old_deadline_ms = writer.view().peek(key).map(Entry::deadline_ms);
        let cells = cells_of(writer, text);
        writer.clear(key);
        cells.drain(|fill| _ = writer.issue(key, Action::Fill(fill)));
        match old_deadline_ms {
            Some(None) => {}
            Some(deadline_ms) => writer.expire(key, deadline_ms),
            None => writer.notify(key, Event::New),
        }
        self.has_changed = true;
    }

    /// Sets or adds a node. Only a scalar may take the place of the root in this way.
    pub fn set(&mut self, name: &[u8], rank: u64, text: &[u8]) {
        let label = if Node::Text(text).is_container() { next_label(self.writer) } else { 0 };
        self.change(name, Change::Set(&Content { rank, label, text }.to_bytes()));
    }

    pub fn edit(&mut self, name: &[u8], edit: Edit) {
        self.change(name, Change::Edit(Delta::Json(edit)));
    }

    pub fn remove(&mut self, names: &[CellName]) {
        self.writer.remove_all(self.key, Space::Node, names);
        self.has_changed |= !names.is_empty();
    }

    /// Has the command's event sent even if nothing changes.
    pub fn touch(&mut self) {
        self.has_changed = true;
    }

    /// Sends the event if anything has changed, and returns whether it has.
    pub fn finish(self, event: Event) -> bool {
        if self.has_changed {
            self.writer.notify(self.key, event);
        }
        self.has_changed
    }

    fn change(&mut self, name: &[u8], change: Change) {
        self.writer.issue(self.key, Action::Write(Cell::new(Space::Node, name), change));
        self.has_changed = true;
    }
}

/// The matches of a command that changes values of one type, and answers for each.
pub struct Targets<'a> {
    /// A value of another type is `None` here, unless the path is a legacy one, which leaves it out.
    pub matches: SmallVec<[Option<Match<'a>>; 1]>,
    pub growth: Growth,
}

impl<'a> Targets<'a> {
    pub fn find(
        view: View<'a>,
        key: &[u8],
        path: &Path,
        has_type: impl Fn(Node) -> bool,
    ) -> Result<Self> {
        let document = document(view, key)?.ok_or(NO_KEY)?;
        let all = path.matches(document)?.into_iter();
        let matches = all.map(|found| has_type(found.node).then_some(found)).collect();
        Ok(Self { matches, growth: Growth::of(document) })
    }

    /// Applies the rule of a legacy path, which must match a value of the right type.
    pub fn or_legacy(mut self, path: &Path, shown: &str, other_reason: &str) -> Result<Self> {
        if path.is_legacy() {
            self.matches.retain(|found| found.is_some());
            self.matches.first().ok_or_else(|| no_such_path_or(shown, other_reason))?;
        }
        Ok(self)
    }

    /// Decides what to do with each match. A path may match one value several times, so `decide`
    /// also gets its own last decision for that value.
    pub fn plan<T>(
        &self,
        mut decide: impl FnMut(&Match<'a>, Option<&T>) -> Result<T>,
    ) -> Result<Plan<T>> {
        let (mut plan, mut last) = (Plan::<T>::new(), BTreeMap::new());
        for (at, found) in self.matches.iter().enumerate() {
            let Some(found) = found else {
                plan.push(None);
                continue;
            };
            let earlier = (self.matches.len() > 1).then(|| last.insert(&found.name, at)).flatten();
            let decision = decide(found, earlier.and_then(|at| Some(&plan[at].as_ref()?.1)))?;
            plan.push(Some((found.name[..].into(), decision)));
        }
        Ok(plan)
    }
}

/// A decision for each match that has the right type.
pub type Plan<T> = SmallVec<[Option<(CellName, T)>; 1]>;

/// Writes a count or a nil for each match, or only the last for a legacy path.
pub fn reply_counts(
    path: &Path,
    counts: impl ExactSizeIterator<Item = Option<usize>>,
    reply: &mut Reply,
) {
    let skipped = if path.is_legacy() { counts.len().saturating_sub(1) } else { 0 };
    if !path.is_legacy() {
        reply.array(counts.len());
    }
    for count in counts.skip(skipped) {
        match count {
            Some(count) => reply.count(count),
            None => reply.nil(),
        }
    }
}

/// Leaves out the matches that are repeated, or are inside another.
pub fn keep_outermost(matches: &mut Matches) {
    matches.sort_by(|a, b| a.name.cmp(&b.name));
    matches.dedup_by(|later, kept| later.name.starts_with(&kept.name));
}
