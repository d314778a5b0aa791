//! What becomes of the writes that a removed member made and the group never got.
//!
//! Those that can destroy nothing are issued again: increments, adds, and writes to keys that are
//! absent now. The rest go to the [replay file](super::replay_file), for a person to judge.

use std::collections::{BTreeMap, BTreeSet};

use causeway_polog::keyspace::Entry;
use causeway_polog::{Action, Cell, Change, Delta, Op, Reach, Space, batch};
use causeway_trcb::{Class, Level, Tag};

use super::{Replica, Route};
use crate::Event;

const SLICE_BYTES: usize = 64 << 10;

type Observer<'a> = &'a mut dyn FnMut(&Op, &Tag);

/// What reissued writes have created and nobody else has touched. Later stranded writes may change
/// it freely.
#[derive(Default)]
pub struct Claims(BTreeMap<(u8, Vec<u8>), Claim>);

enum Claim {
    Key,
    Elements(BTreeSet<Vec<u8>>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    /// Issued again, on a key that is absent.
    Revive,
    Issue,
    File,
    /// It would change nothing.
    Drop,
}

impl Claims {
    /// Gives up what another write touches.
    #[inline]
    pub fn yield_to(&mut self, op: &Op) {
        match op.action {
            _ if self.0.is_empty() => {}
            Action::Event(_) | Action::Signal { .. } => {}
            Action::Flush | Action::Swap(_) | Action::Move { .. } => self.0.clear(),
            _ => drop(self.0.remove(&(op.db, op.key.to_vec()))),
        }
    }

    fn covers(&self, op: &Op) -> bool {
        match (self.0.get(&(op.db, op.key.to_vec())), op.action) {
            (Some(Claim::Key), _) => true,
            (Some(Claim::Elements(names)), Action::Write(cell, _)) => names.contains(cell.name),
            _ => false,
        }
    }

    fn add_element(&mut self, op: &Op, cell: Cell) {
        let claim = self.0.entry((op.db, op.key.to_vec()));
        if let Claim::Elements(names) = claim.or_insert(Claim::Elements(BTreeSet::new())) {
            names.insert(cell.name.to_vec());
        }
    }

    fn take_keys(&mut self, db: u8) -> Vec<Vec<u8>> {
        let keys =
            self.0.extract_if(.., |(its, _), claim| *its == db && matches!(claim, Claim::Key));
        keys.map(|((_, key), _)| key).collect()
    }
}

impl Replica {
    /// Returns whether more can be done at once.
    pub(super) fn reissue_slice(&mut self, now_ms: u64, observer: Observer) -> bool {
        // What becomes of a write depends on the data, so that must show all that is delivered.
        if !self.store().is_settled() {
            return false;
        }
        let mut bytes = 0;
        while bytes < SLICE_BYTES
            && let Some(stranded) = self.node.next_stranded()
        {
            bytes += stranded.payload.len() + 64;
            self.begin(now_ms);
            self.open_batch(Class::Write, Route::Group);
            self.is_unit_placed = true;
            let time = self.next_stamp().time;
            self.reissue_operations(&stranded.payload, observer);
            self.open = None;
            self.node.reissue(stranded, time, self.batch.bytes());
            self.clear_batch();
            self.is_reissuing = true;
        }
        if self.is_reissuing && self.node.stranded_count() == 0 {
            self.finish_reissue();
        }
        bytes > 0
    }

    fn reissue_operations(&mut self, payload: &[u8], observer: Observer) {
        let mut ops = batch::decode(payload).flatten().peekable();
        // The fate of the last write, and of the last to another key, as RENAME has events for both.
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
                    self.issue_again(&op, observer);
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
            let mut decide = |action: Action| {
                let op = Op { db: op.db, key: op.key, action };
                let fate = match action {
                    _ if !is_replaced => self.fate(&op, is_command),
                    Action::Delete(Reach::Seen) => Fate::Drop,
                    _ => Fate::File,
                };
                self.carry_out(&op, fate, observer);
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
        notes.values().flatten().for_each(|note| self.restore_deadline(note, observer));
    }

    /// Gives a key or a field that was brought back the deadline that its write saw. It may have
    /// passed, so this comes after the message's other writes.
    fn restore_deadline(&mut self, note: &Op, observer: Observer) {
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
        if self.node.application.claims.covers(&op) {
            self.issue_again(&op, observer);
        }
    }

    /// A delete that `is_command` was asked for by a client.
    fn fate(&self, op: &Op, is_command: bool) -> Fate {
        let entry = self.live_entry(op);
        match (op.action, entry) {
            (Action::Flush, _) => Fate::File,
            (Action::Signal { .. } | Action::Move { .. } | Action::Swap(_), _) => Fate::Drop,
            (action, None) if action.adds() => Fate::Revive,
            (_, None) => Fate::Drop,
            _ if self.node.application.claims.covers(op) => Fate::Issue,
            (Action::Delete(Reach::Seen), _) if !is_command => Fate::Drop,
            (Action::Write(cell, change), Some(entry)) => fate_of_write(entry, cell, change),
            _ => Fate::File,
        }
    }

    fn carry_out(&mut self, op: &Op, fate: Fate, observer: Observer) {
        let cancel = |key| Op { db: op.db, key, action: Action::Delete(Reach::Seen) };
        match (fate, op.action) {
            (Fate::Drop, _) => {}
            (Fate::Revive, _) => {
                self.node.application.claims.0.insert((op.db, op.key.to_vec()), Claim::Key);
                self.issue_again(&cancel(op.key), observer);
                self.issue_again(op, observer);
            }
            (Fate::Issue, Action::Delete(_)) => self.issue_again(&cancel(op.key), observer),
            (Fate::Issue, action) => {
                if let Action::Write(cell, Change::Set(_) | Change::Edit(_)) = action
                    && cell.space != Space::FieldDeadline
                    && self.live_entry(op).is_some_and(|entry| entry.cell(cell).is_none())
                {
                    self.node.application.claims.add_element(op, cell);
                }
                self.issue_again(op, observer);
            }
            (Fate::File, action) => {
                let entry = self.node.application.store.db(op.db).get(op.key);
                self.replay_file.add(op, entry);
                if action == Action::Flush {
                    for key in self.node.application.claims.take_keys(op.db) {
                        for action in [Action::Delete(Reach::Seen), Action::Event(Event::Del as u8)]
                        {
                            self.issue_again(&Op { db: op.db, key: &key, action }, observer);
                        }
                    }
                }
            }
        }
    }

    /// Puts the operation in a form that the group's level allows, with the deadline that it sees.
    fn issue_again(&mut self, op: &Op, observer: Observer) {
        let (level, entry) = (self.broadcast().level(), self.store().db(op.db).get(op.key));
        let notes = entry.map(|entry| entry.notes_for(op.action)).unwrap_or_default();
        let mut send = |action: Action| self.send(&Op { db: op.db, key: op.key, action }, observer);
        match op.action {
            Action::Fill(fill) if level < op.action.level() => {
                fill.for_each(|cell, content| send(Action::Write(cell, Change::Set(content))))
            }
            action => send(action),
        }
        notes.into_iter().flatten().filter(|note| note.level() <= level).for_each(send);
    }

    fn send(&mut self, op: &Op, observer: Observer) {
        let stamp = self.next_stamp();
        self.tag_and_apply(op);
        observer(op, &Tag { dot: stamp.dot, time: stamp.time, past: self.node.delivered() });
    }

    fn live_entry(&self, op: &Op) -> Option<&Entry> {
        self.store().db(op.db).get(op.key).filter(|entry| entry.is_live(self.unit_ms))
    }

    fn finish_reissue(&mut self) {
        self.is_reissuing = false;
        self.node.application.claims = Claims::default();
        let text = "issued again the writes that the group had not got";
        match self.replay_summary() {
            Some((path, commands)) => {
                let text = format!(
                    "{text}, except {commands} that might destroy newer data; \
                     to apply those: redis-cli --pipe < {path}"
                );
                self.node.notify(Level::Warning, text);
            }
            None => self.node.notify(Level::Info, text.to_owned()),
        }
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

/// For a key that is live and was not brought back.
fn fate_of_write(entry: &Entry, cell: Cell, change: Change) -> Fate {
    let content = entry.cell(cell);
    match (change, content.as_deref()) {
        (Change::Remove | Change::Revoke, None) => Fate::Drop,
        _ if cell.space == Space::Version => Fate::Drop,
        _ if entry.kind() != cell.space.kind() => Fate::File,
        (Change::Set(new), Some(old)) if new == old && cell.space != Space::Member => Fate::Drop,
        _ if cell.space == Space::FieldDeadline => Fate::File,
        (_, None) => Fate::Issue,
        (Change::Set(_), _) if cell.space == Space::Member => Fate::Issue,
        (Change::Edit(Delta::Append(_) | Delta::SetRange { .. } | Delta::SetBits { .. }), _) => {
            Fate::File
        }
        (Change::Edit(_), _) => Fate::Issue,
        // An entry or a delivery is named by its ID, so removing it takes nothing newer.
        (Change::Remove | Change::Revoke, _) if cell.space == Space::Stream => Fate::Issue,
        _ => Fate::File,
    }
}
