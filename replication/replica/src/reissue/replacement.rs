//! Builds the message that takes the place of one undelivered message.

use std::collections::BTreeMap;

use causeway_polog::{Action, Change, Op, Reach, batch};
use causeway_store::keyspace::{Entry, SHARDS_KEY, SlotUse};
use causeway_store::{Cell, SYSTEM_DB, Space};
use causeway_trcb::{Node, Tag};

use super::fate::{Fate, fate_of};
use super::replay_file::ReplayFile;
use crate::batcher::Batcher;
use crate::data::Data;
use crate::event::Event;

/// Issues operations into the batcher's open message, or puts them in the replay file.
pub struct Replacement<'a> {
    batcher: &'a mut Batcher,
    node: &'a mut Node,
    data: &'a mut Data,
    replay_file: &'a mut ReplayFile,
    observer: &'a mut dyn FnMut(&Op, &Tag),
}

impl<'a> Replacement<'a> {
    pub fn new(
        batcher: &'a mut Batcher,
        node: &'a mut Node,
        data: &'a mut Data,
        replay_file: &'a mut ReplayFile,
        observer: &'a mut dyn FnMut(&Op, &Tag),
    ) -> Self {
        Self { batcher, node, data, replay_file, observer }
    }

    /// Decides and carries out the fate of each operation in an undelivered payload.
    pub fn fill(&mut self, payload: &[u8]) {
        let mut ops = batch::decode(payload).flatten().peekable();
        // The fate of the last write, and of the last to another key, as RENAME has events for
        // both.
        let mut last: [Option<(Op, Fate)>; 2] = [None; 2];
        let mut notes = BTreeMap::<_, Vec<Op>>::new();
        // A key that is being replaced as a whole, in the file.
        let mut replaced: Option<Op> = None;
        while let Some(op) = ops.next() {
            let is_same_key = |other: &Op| (other.db, other.key) == (op.db, op.key);
            if let Action::Event(event) = op.action {
                // Any other event ends the command.
                replaced.take_if(|_| event != Event::New as u8);
                let is_issued = |fate| matches!(fate, Fate::Issue | Fate::Revive);
                if last.iter().flatten().any(|(last, fate)| is_same_key(last) && is_issued(*fate)) {
                    self.issue_again(&op);
                }
                continue;
            }
            if op.action.is_note() {
                notes.entry((op.db, op.key)).or_default().push(op);
                continue;
            }
            if let Some(notes) = notes.get_mut(&(op.db, op.key)) {
                notes.retain(|note| !overrides(op.action, note.action));
            }
            let is_command =
                ops.peek().is_some_and(|next| next.action == Action::Event(Event::Del as u8));
            let is_replaced = replaced.as_ref().is_some_and(is_same_key);
            let is_served = self.data.dataset().db(op.db).use_of(op.key) == SlotUse::Served;
            let mut decide = |action: Action| {
                let op = Op { db: op.db, key: op.key, action };
                let fate = match action {
                    // A step of a move counts only if the group saw it in time.
                    _ if (op.db, op.key) == (SYSTEM_DB, SHARDS_KEY) => Fate::Drop,
                    Action::Delete(Reach::Seen) if !is_served && !is_command => Fate::Drop,
                    _ if !is_served => Fate::File,
                    _ if !is_replaced => {
                        fate_of(&op, self.live_entry(&op), self.data.claims(), is_command)
                    }
                    Action::Delete(Reach::Seen) => Fate::Drop,
                    _ => Fate::File,
                };
                self.carry_out(&op, fate);
                fate
            };
            let mut fate = Fate::Drop;
            match op.action {
                // Each cell has a fate of its own. The event goes out if any is issued.
                Action::RemoveAll(cells) => cells.for_each(|cell, _| {
                    if decide(Action::Write(cell, Change::Remove)) == Fate::Issue {
                        fate = Fate::Issue;
                    }
                }),
                action => fate = decide(action),
            }
            if fate == Fate::File && op.action == Action::Delete(Reach::Earlier) {
                replaced = Some(op);
            }
            if last[0].is_some_and(|(last, _)| !is_same_key(&last)) {
                last[1] = last[0];
            }
            last[0] = Some((op, fate));
        }
        notes.values().flatten().for_each(|note| self.restore_deadline(note));
    }

    /// Gives a key or a field that was brought back the deadline that its write saw. It may have
    /// passed, so this comes after the message's other writes.
    fn restore_deadline(&mut self, note: &Op) {
        let Some(entry) = self.live_entry(note) else { return };
        let bytes;
        let action = match note.action {
            Action::NoteDeadline(at_ms) if entry.deadline_ms().is_none() => {
                Action::Expire(Some(at_ms))
            }
            Action::NoteFieldDeadline { field, deadline_ms }
                if entry.cell(Cell::new(Space::Field, field)).is_some()
                    && entry.cell(Cell::new(Space::FieldDeadline, field)).is_none() =>
            {
                bytes = deadline_ms.to_be_bytes();
                Action::Write(Cell::new(Space::FieldDeadline, field), Change::Set(&bytes))
            }
            _ => return,
        };
        let op = Op { action, ..*note };
        if self.data.claims().covers(&op) {
            self.issue_again(&op);
        }
    }

    fn carry_out(&mut self, op: &Op, fate: Fate) {
        let cancel = |key| Op { db: op.db, key, action: Action::Delete(Reach::Seen) };
        match (fate, op.action) {
            (Fate::Drop, _) => {}
            (Fate::Revive, _) => {
                self.data.claims_mut().add_key(op);
                self.issue_again(&cancel(op.key));
                self.issue_again(op);
            }
            (Fate::Issue, Action::Delete(_)) => self.issue_again(&cancel(op.key)),
            (Fate::Issue, action) => {
                if let Action::Write(cell, Change::Set(_) | Change::Edit(_)) = action
                    && cell.space != Space::FieldDeadline
                    && self.live_entry(op).is_some_and(|entry| entry.cell(cell).is_none())
                {
                    self.data.claims_mut().add_element(op, cell);
                }
                self.issue_again(op);
            }
            (Fate::File, action) => {
                let entry = self.data.dataset().db(op.db).get(op.key);
                self.replay_file.add(op, entry);
                if action == Action::Flush {
                    for key in self.data.claims_mut().take_keys(op.db) {
                        for action in [Action::Delete(Reach::Seen), Action::Event(Event::Del as u8)]
                        {
                            self.issue_again(&Op { db: op.db, key: &key, action });
                        }
                    }
                }
            }
        }
    }

    /// Puts the operation in a form that the group's level allows, with the deadline that it sees.
    fn issue_again(&mut self, op: &Op) {
        let (level, entry) = (self.node.view().level(), self.data.dataset().db(op.db).get(op.key));
        let notes = entry.map(|entry| op.action.notes(entry)).unwrap_or_default();
        let mut send = |action: Action| self.send(&Op { db: op.db, key: op.key, action });
        match op.action {
            // The merge rule relies on a key having one document at most.
            Action::Fill(fill) if fill.space == Space::Document => {
                [Action::Delete(Reach::Earlier), op.action].into_iter().for_each(&mut send)
            }
            Action::Fill(fill) if level < op.action.level() => {
                fill.for_each(|cell, content| send(Action::Write(cell, Change::Set(content))))
            }
            action => send(action),
        }
        notes.into_iter().flatten().filter(|note| note.level() <= level).for_each(send);
    }

    fn send(&mut self, op: &Op) {
        self.replay_file.documents.follow(op);
        let stamp = self.batcher.next_stamp(self.node, self.data.dataset());
        self.batcher.issue(op, self.node, self.data.dataset_mut());
        let past = self.node.view().delivered();
        (self.observer)(op, &Tag { dot: stamp.dot, time: stamp.time, past });
    }

    fn live_entry(&self, op: &Op) -> Option<&Entry> {
        let entry = self.data.dataset().db(op.db).get(op.key);
        entry.filter(|entry| entry.is_live(self.batcher.unit_ms()))
    }
}

/// Whether a later operation of the same message decides the deadline in place of this note.
fn overrides(later: Action, note: Action) -> bool {
    match (later, note) {
        (Action::Put { .. } | Action::Delete(_), _)
        | (Action::Expire(_), Action::NoteDeadline(_)) => true,
        (Action::Write(cell, _), Action::NoteFieldDeadline { field, .. }) => cell.name == field,
        _ => false,
    }
}
