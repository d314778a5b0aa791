//! The definition of what a set of messages means.
//!
//! It keeps every operation for ever with a full version vector, and evaluates from scratch: strike
//! out what is cancelled, then apply the rest in stamp order. A key or a field that is left with no
//! write to its deadline gets the deadline that its latest writes saw.

use std::collections::BTreeMap;

use causeway_polog::{Action, Change, Op, Reach, Stamp, batch};
use causeway_store::{Cell, Kind, Space};
use causeway_trcb::{Dot, Time, Vector};

use crate::data::{Data, Text, Value};
use crate::documents;

#[derive(Default)]
pub struct Model {
    messages: BTreeMap<(Time, Dot), Message>,
}

type CellAndContent = (Space, Vec<u8>, Vec<u8>);

struct Message {
    past: Vector,
    payload: Vec<u8>,
    /// This maps the index of each operation on many cells to those cells.
    fills: BTreeMap<u32, Vec<CellAndContent>>,
}

#[derive(Clone, Copy)]
struct Write<'a> {
    op: Op<'a>,
    stamp: Stamp,
    past: &'a Vector,
}

impl Model {
    /// Records a message. `past` is all that its origin had applied when it sent it.
    pub fn record(&mut self, dot: Dot, time: Time, past: Vector, payload: &[u8]) {
        let mut fills = BTreeMap::<_, Vec<_>>::new();
        for (index, op) in (0..).zip(batch::decode(payload).flatten()) {
            let add = &mut |cell: Cell, content: &[u8]| {
                let cell = (cell.space, cell.name.to_vec(), content.to_vec());
                fills.entry(index).or_default().push(cell);
            };
            match op.action {
                Action::Fill(fill) => fill.for_each(|cell, it| documents::expand(cell, it, add)),
                Action::RemoveAll(cells) => cells.for_each(add),
                Action::Write(cell, Change::Set(content)) if cell.space.kind() == Kind::Json => {
                    documents::expand(cell, content, add)
                }
                _ => {}
            }
        }
        self.messages.insert((time, dot), Message { past, payload: payload.into(), fills });
    }

    /// Returns the data of a member that holds these messages.
    pub fn evaluate(&self, held: &Vector) -> Data {
        self.evaluate_only(&|_, dot| held.contains(dot))
    }

    /// Returns the time, the dot and the past of every message, in the order of time.
    pub fn messages(&self) -> impl Iterator<Item = (Time, Dot, &Vector)> {
        self.messages.iter().map(|(&(time, dot), message)| (time, dot, &message.past))
    }

    /// Returns the data that these messages make. The others keep their places in their pasts.
    pub fn evaluate_only(&self, counts: &dyn Fn(Time, Dot) -> bool) -> Data {
        let mut data = Data::new();
        for Write { op, .. } in self.surviving(counts) {
            apply(op.action, data.entry((op.db, Text(op.key.into()))).or_default());
        }
        data.values_mut().for_each(documents::prune);
        data.retain(|_, value| !value.cells.is_empty());
        data
    }

    /// Returns the keys of which these messages say more about deadlines than their data shows: that
    /// one was removed, has outlived its value, or was only seen.
    pub fn with_hidden_deadlines(&self, counts: &dyn Fn(Time, Dot) -> bool) -> Vec<(u8, Text)> {
        let data = self.evaluate_only(counts);
        let hidden = |Write { op, .. }| {
            let key = (op.db, Text(op.key.into()));
            let is_hidden = match op.action {
                Action::Expire(deadline_ms) => deadline_ms.is_none() || !data.contains_key(&key),
                action => action.is_note(),
            };
            is_hidden.then_some(key)
        };
        self.surviving(counts).into_iter().filter_map(hidden).collect()
    }

    fn surviving(&self, counts: &dyn Fn(Time, Dot) -> bool) -> Vec<Write<'_>> {
        let mut writes = Vec::new();
        for (&(time, dot), message) in
            self.messages.iter().filter(|((at, dot), _)| counts(*at, *dot))
        {
            for (index, op) in (0..).zip(batch::decode(&message.payload)) {
                let op = op.expect("members send well-formed operations");
                let stamp = Stamp { time, dot, index };
                let write = |action| Write { op: Op { action, ..op }, stamp, past: &message.past };
                match op.action {
                    Action::Put { text, deadline_ms } => {
                        writes.push(write(Action::Delete(Reach::Earlier)));
                        writes.push(write(Action::Write(Cell::TEXT, Change::Set(text))));
                        writes.extend(deadline_ms.map(|_| write(Action::Expire(deadline_ms))));
                    }
                    action if let Some(cells) = message.fills.get(&index) => {
                        writes.extend(cells.iter().map(|(space, name, content)| {
                            let change = match action {
                                Action::RemoveAll(_) => Change::Remove,
                                _ => Change::Set(content),
                            };
                            write(Action::Write(Cell::new(*space, name), change))
                        }));
                    }
                    Action::Event(_) | Action::Signal { .. } => {}
                    Action::Move { .. } | Action::Swap(_) => {
                        writes = renamed(survivors(&writes), op)
                    }
                    action => writes.push(write(action)),
                }
            }
        }
        survivors(&writes)
    }
}

/// Returns the writes that no other cancels; a cancelled write still cancels others. Of the notes
/// of the deadline that a write saw, only those that decide a deadline are kept.
fn survivors<'a>(writes: &[Write<'a>]) -> Vec<Write<'a>> {
    let is_cancelled = |write: &Write| writes.iter().rev().any(|other| other.cancels(write));
    let (notes, mut left): (Vec<Write>, Vec<Write>) =
        writes.iter().filter(|it| !is_cancelled(it)).partition(|it| it.op.action.is_note());
    let mut subjects =
        Vec::from_iter(notes.iter().map(|note| (note.op.db, note.op.key, note.cell())));
    subjects.sort();
    subjects.dedup();
    for (db, key, field) in subjects {
        let is_on_key = |it: &&Write| (it.op.db, it.op.key) == (db, key);
        let is_about = |it: &&Write| is_on_key(it) && it.cell() == field;
        let is_written = left.iter().filter(is_on_key).any(|it| match field {
            None => matches!(it.op.action, Action::Expire(_)),
            Some(field) => it.cell() == Some(Cell::new(Space::FieldDeadline, field.name)),
        });
        let witnesses: Vec<&Write> = if field.is_some() {
            left.iter().filter(is_about).collect()
        } else {
            // A write whose content alone is cancelled still shows which deadline the key had.
            let cuts = writes
                .iter()
                .filter(|it| matches!(it.op.action, Action::Delete(_) | Action::Flush));
            let adds = writes.iter().filter(|it| is_on_key(it) && it.op.action.adds());
            adds.filter(|it| !cuts.clone().any(|cut| cut.cancels(it))).collect()
        };
        let notes = Vec::from_iter(notes.iter().filter(is_about));
        let note = latest_note(&witnesses, &notes).filter(|_| !is_written);
        left.extend(note);
    }
    left
}

/// Takes the `witnesses` that no other has seen, and returns their note with the latest deadline if
/// all of them have one. The last note in a message holds for all its writes.
fn latest_note<'a>(witnesses: &[&Write<'a>], notes: &[&Write<'a>]) -> Option<Write<'a>> {
    let latest = witnesses.iter().filter(|it| !witnesses.iter().any(|other| other.has_seen(it)));
    let note_of = |witness: &&Write| notes.iter().rfind(|it| it.stamp.dot == witness.stamp.dot);
    let notes: Vec<_> = latest.map(note_of).collect::<Option<_>>()?;
    notes.into_iter().map(|note| **note).max_by_key(|note| match note.op.action {
        Action::NoteDeadline(deadline_ms) | Action::NoteFieldDeadline { deadline_ms, .. } => {
            deadline_ms
        }
        _ => 0,
    })
}

impl<'a> Write<'a> {
    fn cancels(&self, other: &Write) -> bool {
        let in_scope = self.op.key == other.op.key || self.op.action == Action::Flush;
        if self.op.db != other.op.db || !in_scope || self.stamp == other.stamp {
            return false;
        }
        let reaches = |reach| match reach {
            Reach::Earlier => other.stamp < self.stamp,
            Reach::Seen => self.has_seen(other),
            Reach::Concurrent => !other.has_seen(self),
        };
        let of_other_kind = self.kind().zip(other.kind()).is_some_and(|(own, other)| own != other);
        match self.op.action {
            Action::Flush => reaches(Reach::Earlier),
            Action::Delete(reach) => reaches(reach),
            Action::Expire(_) => {
                matches!(other.op.action, Action::Expire(_)) && reaches(Reach::Seen)
            }
            Action::Write(..) if of_other_kind => reaches(Reach::Earlier),
            Action::Write(cell, change) if Some(cell) == other.cell() => match change {
                Change::Set(_) | Change::Remove => reaches(Reach::Seen),
                Change::Revoke => reaches(Reach::Concurrent),
                Change::Edit(_) => false,
            },
            _ => false,
        }
    }

    fn has_seen(&self, other: &Write) -> bool {
        let same_origin = self.stamp.dot.origin == other.stamp.dot.origin;
        if same_origin { other.stamp < self.stamp } else { self.past.contains(other.stamp.dot) }
    }

    /// Returns the cell that the write adds or changes. The note of an edit goes with that edit.
    fn cell(&self) -> Option<Cell<'a>> {
        match self.op.action {
            Action::Write(cell, Change::Set(_) | Change::Edit(_)) => Some(cell),
            Action::NoteFieldDeadline { field, .. } => Some(Cell::new(Space::Field, field)),
            _ => None,
        }
    }

    /// A write within a document makes no claim on the key's type.
    fn kind(&self) -> Option<Kind> {
        self.cell().filter(|cell| cell.space != Space::Node).map(|cell| cell.space.kind())
    }
}

/// Only a lone master renames, so nothing is concurrent: what survives simply changes its name.
fn renamed<'a>(mut writes: Vec<Write<'a>>, rename: Op<'a>) -> Vec<Write<'a>> {
    for Write { op, .. } in &mut writes {
        match op.action {
            Action::NoteDeadline(deadline_ms) => op.action = Action::Expire(Some(deadline_ms)),
            Action::NoteFieldDeadline { field, deadline_ms } => {
                let content = deadline_ms.to_be_bytes().to_vec().leak();
                op.action =
                    Action::Write(Cell::new(Space::FieldDeadline, field), Change::Set(content));
            }
            _ => {}
        }
    }
    // Of the deadlines, only those remain that show.
    let all = writes.clone();
    writes.retain(|write| {
        let on_key = all.iter().filter(|it| (it.op.db, it.op.key) == (write.op.db, write.op.key));
        let is_later =
            |it: &Write| matches!(it.op.action, Action::Expire(_)) && it.stamp > write.stamp;
        let is_shown = matches!(write.op.action, Action::Expire(Some(_)))
            && on_key.clone().any(|it| it.kind().is_some())
            && !on_key.clone().any(is_later);
        write.cell().is_some() || is_shown
    });
    writes.retain_mut(|Write { op, .. }| {
        match rename.action {
            Action::Move { db, key } if (op.db, op.key) == (rename.db, rename.key) => {
                (op.db, op.key) = (db, key)
            }
            Action::Move { db, key } => return (op.db, op.key) != (db, key),
            Action::Swap(db) if op.db == db => op.db = rename.db,
            Action::Swap(db) if op.db == rename.db => op.db = db,
            _ => {}
        }
        true
    });
    writes
}

fn apply(action: Action, value: &mut Value) {
    match action {
        Action::Expire(deadline_ms) => value.deadline_ms = deadline_ms,
        Action::NoteDeadline(deadline_ms) => value.deadline_ms = Some(deadline_ms),
        Action::NoteFieldDeadline { field, deadline_ms } => {
            let name = (Space::FieldDeadline, Text(field.into()));
            value.cells.insert(name, Text(deadline_ms.to_be_bytes().into()));
        }
        Action::Write(cell, change) => {
            let name = (cell.space, Text(cell.name.into()));
            let old = value.cells.get(&name);
            let content = match change {
                Change::Set(content) => Some(content.to_vec()),
                Change::Edit(delta) => {
                    let mut content = old.cloned().unwrap_or_default().0;
                    delta.apply(&mut content, old.is_some()).then_some(content)
                }
                Change::Remove | Change::Revoke => None,
            };
            value.cells.extend(content.map(|content| (name, Text(content))));
        }
        _ => {}
    }
}
