//! Turns a handler's decisions into operations.
//!
//! An operation takes effect when it is issued and cannot be taken back, so a handler makes all its
//! checks first.

use causeway_polog::{Action, Change, Fills, Op, Reach, Stamp};
use causeway_replica::{Event, Replica, announcement};
use causeway_resp::{Error, Result, glob};
use causeway_settings::{ConflictPolicy, Settings};
use causeway_store::{Cell, Delta, Kind, SYSTEM_DB, Space};
use causeway_trcb::{FeatureLevel, Time};

use super::{Call, NewList, View};

/// From this many on, cells are removed by one operation.
const MANY_CELLS: usize = 8;

/// A blocking command's request to run again when one of its keys changes.
#[derive(Debug)]
pub struct Wait {
    pub keys: Vec<Vec<u8>>,
    /// Only a key of this kind can end the wait.
    pub kind: Kind,
    /// With `None`, the command waits for ever.
    pub deadline_ms: Option<u64>,
    /// This is the request to run again, if not the original one.
    pub retry: Option<Vec<Vec<u8>>>,
    /// The command also runs again at this time, which must lie ahead.
    pub retry_ms: Option<u64>,
    /// The command also runs again when a key is deleted or changes kind, as XREADGROUP does.
    pub wake_on_delete: bool,
}

impl Wait {
    /// Returns when time alone next calls for something to be done.
    pub fn due_ms(&self) -> Option<u64> {
        self.deadline_ms.into_iter().chain(self.retry_ms).min()
    }
}

/// A listener that is told of each operation once it is applied.
pub trait Observer {
    fn observe(&mut self, op: &Op, settings: &Settings);
}

pub struct Writer<'a> {
    pub replica: &'a mut Replica,
    pub observer: &'a mut dyn Observer,
    pub settings: &'a Settings,
    pub call: &'a Call,
    pub db: u8,
    /// A blocking command that found nothing sets this. The reply that it then writes is sent only
    /// where clients cannot block; a timeout is always a nil array.
    pub wait: Option<Wait>,
}

impl Writer<'_> {
    pub fn view(&self) -> View<'_> {
        View {
            dataset: self.replica.dataset(),
            settings: self.settings,
            call: self.call,
            db: self.db,
        }
    }

    pub fn in_db(&mut self, db: u8) -> Writer<'_> {
        let (settings, call) = (self.settings, self.call);
        Writer { replica: self.replica, observer: self.observer, settings, call, db, wait: None }
    }

    pub fn now_ms(&self) -> u64 {
        self.call.now_ms
    }

    /// Returns whether this master is the only member, so that nothing can be concurrent.
    pub fn is_alone(&self) -> bool {
        self.replica.is_alone()
    }

    /// Fails, and names the member to upgrade, unless the group may hold values of this kind.
    #[inline]
    pub fn require(&self, kind: Kind) -> Result {
        let allowed = self.replica.broadcast().require_level(FeatureLevel(kind.level()));
        allowed.map_err(|refusal| Error::new(format!("ERR {refusal}")))
    }

    /// Returns the stamp of the next operation: later than all seen, and unique once that is
    /// issued.
    pub fn next_stamp(&mut self) -> Stamp {
        self.replica.next_stamp()
    }

    /// Replaces the key with a string.
    pub fn put(&mut self, key: &[u8], text: &[u8], deadline_ms: Option<u64>) {
        let keys_before = self.view().database().len();
        if self.policy(key) == ConflictPolicy::MultiValue {
            self.put_version(key, text, deadline_ms);
        } else {
            self.issue(key, Action::Put { text, deadline_ms });
        }
        if self.view().database().len() > keys_before {
            self.notify(key, Event::New);
        }
    }

    /// Cancels only the values seen here, so that concurrent ones stay beside this one.
    fn put_version(&mut self, key: &[u8], text: &[u8], deadline_ms: Option<u64>) {
        let name = self.next_stamp().to_sorted_bytes();
        self.issue(key, Action::Delete(Reach::Seen));
        self.issue(key, Action::Write(Cell::TEXT, Change::Set(text)));
        self.issue(key, Action::Write(Cell::new(Space::Version, &name), Change::Set(text)));
        self.expire(key, deadline_ms);
    }

    /// Deletes the key, if it is live. Returns whether it was. If it was not, the delete is sent
    /// only if this command, transaction or script goes on to write to the key.
    pub fn delete(&mut self, key: &[u8]) -> bool {
        let live = self.view().peek(key).is_some();
        if live {
            let reach = match self.policy(key) {
                ConflictPolicy::Lww => Reach::Earlier,
                ConflictPolicy::AddWins | ConflictPolicy::MultiValue => Reach::Seen,
                ConflictPolicy::RemoveWins => Reach::Concurrent,
            };
            self.issue(key, Action::Delete(reach));
        } else if !self.is_alone() {
            self.replica.unit.add_deleted(self.db, key);
        }
        live
    }

    /// Starts to replace the key, live or not, with the cells written next.
    pub fn clear(&mut self, key: &[u8]) {
        self.next_stamp();
        self.issue(key, Action::Delete(Reach::Earlier));
    }

    /// Starts a list for [`replace`](Self::replace), which must be the next write.
    pub fn new_list(&mut self) -> NewList {
        let next = self.next_stamp();
        NewList::new(if self.replica.broadcast().level() >= FeatureLevel::TWO {
            // A fill has one stamp for all its elements. They take positions that no push has, just
            // before those of this message.
            Stamp { time: Time(next.time.0.saturating_sub(1)), index: 0, ..next }
        } else {
            Stamp { index: next.index.saturating_add(1), ..next }
        })
    }

    /// Replaces the key, live or not, with a collection.
    pub fn replace(&mut self, key: &[u8], cells: Fills, deadline_ms: Option<u64>) {
        self.clear(key);
        let may_fill = self.replica.broadcast().level() >= FeatureLevel::TWO;
        cells.drain(|fill| {
            if may_fill {
                self.send(key, Action::Fill(fill));
            } else {
                fill.for_each(|cell, it| _ = self.send(key, Action::Write(cell, Change::Set(it))));
            }
        });
        if deadline_ms.is_some() {
            self.expire(key, deadline_ms);
        }
        self.notify(key, Event::New);
    }

    /// Replaces the key with the result of a STORE form, or deletes it if that is empty.
    pub fn store(&mut self, key: &[u8], cells: Fills, event: Event) {
        if cells.cell_count() > 0 {
            self.replace(key, cells, None);
            self.notify(key, event);
        } else if self.delete(key) {
            self.notify(key, Event::Del);
        }
    }

    /// Sets the deadline of a live key.
    pub fn expire(&mut self, key: &[u8], deadline_ms: Option<u64>) {
        self.issue(key, Action::Expire(deadline_ms));
    }

    /// Sets a cell, creating the key if need be. Returns whether the cell existed.
    pub fn set(&mut self, key: &[u8], cell: Cell, content: &[u8]) -> Result<bool> {
        self.write(key, cell, Change::Set(content))
    }

    /// Works like [`set`](Self::set) but saves a lookup, for a key just found live and of the
    /// cell's kind.
    pub fn set_in_live(&mut self, key: &[u8], cell: Cell, content: &[u8]) -> bool {
        self.issue(key, Action::Write(cell, Change::Set(content)))
    }

    /// Edits a cell, creating it and the key if need be. Returns whether the cell existed.
    pub fn edit(&mut self, key: &[u8], cell: Cell, delta: Delta) -> Result<bool> {
        self.write(key, cell, Change::Edit(delta))
    }

    /// Removes a cell that the handler has found. The key goes with its last cell.
    pub fn remove(&mut self, key: &[u8], cell: Cell) {
        let revokes = matches!(cell.space, Space::Member | Space::Field | Space::Score)
            && self.policy(key) == ConflictPolicy::RemoveWins;
        self.issue(key, Action::Write(cell, if revokes { Change::Revoke } else { Change::Remove }));
    }

    /// Removes list elements or parts of a stream that the handler has found. Sorted names take the
    /// fewest bytes.
    pub fn remove_all(&mut self, key: &[u8], space: Space, names: &[impl AsRef<[u8]>]) {
        let doomed = names.iter().map(|name| Cell::new(space, name.as_ref()));
        if names.len() < MANY_CELLS || self.replica.broadcast().level() < FeatureLevel::TWO {
            return doomed.for_each(|cell| self.remove(key, cell));
        }
        let mut cells = Fills::default();
        doomed.for_each(|cell| cells.push(cell, &[]));
        cells.drain(|cells| _ = self.send(key, Action::RemoveAll(cells)));
    }

    /// Says what happened to a key, wherever Redis would send a keyspace notification.
    pub fn notify(&mut self, key: &[u8], event: Event) {
        self.issue(key, Action::Event(event as u8));
    }

    /// Works like [`notify`](Self::notify), and adds `del` if the removals emptied the key.
    pub fn notify_removal(&mut self, key: &[u8], event: Event) {
        self.notify(key, event);
        if self.view().peek(key).is_none() {
            self.notify(key, Event::Del);
        }
    }

    /// Applies an operation here and queues it for the log and the peers.
    #[inline]
    pub fn issue(&mut self, key: &[u8], action: Action) -> bool {
        let database = self.view().database();
        let may_see_deadline = matches!(action, Action::Write(..) | Action::Fill(_))
            && database.expiring_len() + database.expiring_hashes_len() > 0;
        match may_see_deadline.then(|| database.get(key)).flatten() {
            Some(entry) if entry.has_deadlines() => self.send_with_notes(key, action),
            _ => self.send(key, action),
        }
    }

    /// Follows a write with the deadlines that it saw, which it keeps if it outlives a delete.
    fn send_with_notes(&mut self, key: &[u8], write: Action) -> bool {
        let entry = self.view().database().get(key);
        let notes = entry.map(|entry| write.notes(entry)).unwrap_or_default();
        let (existed, level) = (self.send(key, write), self.replica.broadcast().level());
        for note in notes.into_iter().flatten().filter(|note| note.level() <= level) {
            match note {
                Action::NoteDeadline(at_ms) if !self.replica.unit.add_note(self.db, key, at_ms) => {
                }
                _ => _ = self.send(key, note),
            }
        }
        existed
    }

    fn send(&mut self, key: &[u8], action: Action) -> bool {
        let op = Op { db: self.db, key, action };
        announcement::announce_before(
            self.replica.dataset_mut(),
            &op,
            self.call.now_ms,
            &mut |notice| self.observer.observe(notice, self.settings),
        );
        let existed = self.replica.issue(&op);
        self.observer.observe(&op, self.settings);
        existed
    }

    /// The first rule that matches decides. It shapes the operations, so members need not agree.
    fn policy(&self, key: &[u8]) -> ConflictPolicy {
        let mut rules = self.settings.conflict_policies.iter();
        let rule = rules.find(|rule| self.db != SYSTEM_DB && glob::matches(&rule.pattern, key));
        rule.map_or(ConflictPolicy::Lww, |rule| rule.policy)
    }

    /// Checks the key's kind, and writes to a cell. Returns whether the cell existed.
    #[inline]
    fn write(&mut self, key: &[u8], cell: Cell, change: Change) -> Result<bool> {
        let (entry, write) = (self.view().database().get(key), Action::Write(cell, change));
        match entry.filter(|entry| entry.is_live(self.now_ms())) {
            Some(live) if live.kind() != cell.space.kind() => return Err(Error::WRONG_TYPE),
            Some(live) if live.has_deadlines() => return Ok(self.send_with_notes(key, write)),
            Some(_) => {}
            None => self.create(key, entry.is_some()),
        }
        Ok(self.send(key, write))
    }

    /// A write that finds no live key first cancels all that it saw of it. After a delete in the
    /// same command, transaction or script, it replaces the key.
    fn create(&mut self, key: &[u8], has_expired: bool) {
        if has_expired {
            self.notify(key, Event::Expired);
        }
        if self.replica.unit.take_deleted(self.db, key) && self.deletes_unseen_writes(key) {
            self.clear(key);
        } else {
            self.issue(key, Action::Delete(Reach::Seen));
        }
        self.notify(key, Event::New);
    }

    fn deletes_unseen_writes(&self, key: &[u8]) -> bool {
        matches!(self.policy(key), ConflictPolicy::Lww | ConflictPolicy::RemoveWins)
    }
}

/// Returns the room that the current unit would have left after `bytes` more of operations.
pub fn check_room(replica: &Replica, bytes: usize) -> Result<usize> {
    replica.check_room(bytes).map_err(|refusal| {
        Error::new(format!("ERR the effects could exceed mesh-message-limit; {refusal}"))
    })
}
