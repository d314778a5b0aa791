//! The unstable writes to one cell that nothing has cancelled.
//!
//! The cell's content is its *base*, which is all that has been folded, with these writes applied
//! in stamp order. The base is never stored. Whatever cancels one write cancels the base too, since
//! every later operation has seen it; then the content is rebuilt from the survivors alone. Only a
//! late edit needs the base back, and gets it by undoing the edits after it.

use causeway_store::keyspace::Database;
use causeway_store::number::parse_integer;
use causeway_store::{Cell, Delta, Space};
use causeway_trcb::{Time, Vector};
use smallvec::SmallVec;

use super::rebuild::Rebuild;
use super::write_queue::WriteQueue;
use crate::encoding::append;
use crate::record::{Record, Undo};
use crate::{Change, Stamp};

#[derive(Clone, Debug, Default)]
pub(crate) struct Write {
    pub stamp: Stamp,
    /// This is an encoded [`Change`].
    pub(super) change: SmallVec<[u8; 16]>,
    pub(super) undo: Undo,
}

impl Write {
    pub fn new(stamp: Stamp, change: Change) -> Self {
        // With its discriminant and its length, a content takes six bytes more at most.
        let room = if let Change::Set(content) = change { content.len() + 6 } else { 0 };
        let mut encoded = SmallVec::with_capacity(room);
        append(&mut encoded, &change);
        Self { stamp, change: encoded, undo: Undo::Nothing }
    }

    pub fn to_record<'a>(&'a self, cell: Cell<'a>) -> Record<'a> {
        Record::Write { cell, stamp: self.stamp, change: &self.change, undo: self.undo.clone() }
    }

    pub fn from_record(stamp: Stamp, change: &[u8], undo: Undo) -> Self {
        Self { stamp, change: SmallVec::from_slice(change), undo }
    }

    pub fn change(&self) -> Change<'_> {
        decode(&self.change)
    }

    pub fn is_set(&self) -> bool {
        matches!(self.change(), Change::Set(_))
    }

    /// Applies the write on top of `content`, with no way back if the cell [is free](Order::is_free).
    /// Returns the [effort](Delta::effort), and whether it took effect.
    pub(super) fn redo(
        &mut self,
        content: &mut Vec<u8>,
        existed: bool,
        is_free: bool,
    ) -> (usize, bool) {
        self.undo = Undo::Nothing;
        match decode(&self.change) {
            Change::Set(new) => {
                new.clone_into(content);
                (1, true)
            }
            Change::Edit(delta) if is_free => (1, delta.apply(content, existed)),
            Change::Edit(delta) => {
                (delta.effort(content.len()), self.undo.edit(delta, content, existed))
            }
            _ => (1, false),
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let spilled = if self.change.spilled() { self.change.len() } else { 0 };
        spilled + self.undo.heap_bytes()
    }
}

/// A write read from a damaged snapshot counts as one without effect.
fn decode(change: &[u8]) -> Change<'_> {
    postcard::from_bytes(change).unwrap_or(Change::Remove)
}

/// How far the content in the keyspace is behind the writes.
#[derive(Debug, Default)]
enum Staleness {
    #[default]
    Fresh,
    /// The writes from this time on must be undone and applied again.
    From(Time),
    /// The base is cancelled.
    Whole,
    /// The new content is being made apart from the keyspace, which keeps the old one meanwhile.
    Rebuilding(Box<Rebuild>),
}

/// What is known about the writes that lets some of them apply out of stamp order.
#[derive(Debug, Default)]
pub(super) struct Order {
    /// After this time there are only increments that succeeded.
    increments_after: Time,
    largest_increment: u64,
    /// There has been an edit other than a maximum that kept no way back.
    has_undo: bool,
}

impl Order {
    /// Returns whether the cell's edits are all maxima, which commute, and may be applied twice.
    /// Only in a stream is it certain that no edit of another kind will come between them.
    pub fn is_free(&self, space: Space) -> bool {
        space == Space::Stream && !self.has_undo
    }

    pub fn note(&mut self, write: &Write) {
        match write.undo {
            Undo::Subtract(by) => {
                self.largest_increment = by.unsigned_abs().max(self.largest_increment)
            }
            _ => self.increments_after = write.stamp.time.max(self.increments_after),
        }
        self.has_undo = self.has_undo
            || write.undo != Undo::Nothing
            || !matches!(write.change(), Change::Set(_) | Change::Edit(Delta::Max(_)));
    }
}

#[derive(Debug, Default)]
pub(crate) struct CellLog {
    /// There is one queue for each origin, and none is empty. Cancelling and folding both take from
    /// the fronts.
    queues: SmallVec<[WriteQueue; 1]>,
    staleness: Staleness,
    order: Order,
}

impl CellLog {
    pub fn len(&self) -> usize {
        self.queues.iter().map(WriteQueue::len).sum()
    }

    pub fn entries(&self) -> usize {
        self.queues.iter().map(WriteQueue::entries).sum()
    }

    pub fn bytes(&self) -> usize {
        self.queues.iter().map(WriteQueue::bytes).sum()
    }

    pub fn is_stale(&self) -> bool {
        !matches!(self.staleness, Staleness::Fresh)
    }

    /// Returns the stamp of each origin's oldest write.
    pub fn fronts(&self) -> impl Iterator<Item = Stamp> + '_ {
        self.queues.iter().filter_map(|queue| Some(queue.first()?.stamp))
    }

    pub fn newest(&self) -> Option<&Write> {
        self.queues.iter().filter_map(WriteQueue::last).max_by_key(|write| write.stamp)
    }

    /// A set cancels all that its origin wrote before, so it is the first in its queue.
    pub fn latest_set(&self) -> Option<&Write> {
        let fronts = self.queues.iter().filter_map(WriteQueue::first);
        fronts.filter(|write| write.is_set()).max_by_key(|write| write.stamp)
    }

    /// Visits the writes, in stamp order within each origin.
    pub fn for_each_write(&self, mut visit: impl FnMut(&Write)) {
        self.queues.iter().for_each(|queue| queue.for_each(&mut visit));
    }

    /// Drops the base and the writes that `cancels` picks, which must be a prefix of each origin's.
    pub fn cancel(&mut self, mut cancels: impl FnMut(Stamp) -> bool) {
        for queue in &mut self.queues {
            while queue.drop_first_if(&mut cancels) {}
        }
        self.queues.retain(|queue| !queue.is_empty());
        self.staleness = Staleness::Whole;
    }

    /// Adds a write, and applies it at once if that gives what stamp order would. Returns whether
    /// the cell existed.
    pub fn add(
        &mut self,
        stamp: Stamp,
        change: Change,
        db: &mut Database,
        key: &[u8],
        cell: Cell,
    ) -> bool {
        if let Staleness::Rebuilding(_) = self.staleness {
            self.rebuild(db, key, cell);
        }
        if let Change::Edit(Delta::Raise(raise)) = change
            && let Some(singles) = raise.singles()
        {
            let mut add = |one| self.add(stamp, Change::Edit(Delta::Raise(one)), db, key, cell);
            return singles.map(&mut add).fold(true, |all, existed| all & existed);
        }
        let is_last = self.newest().is_none_or(|newest| newest.stamp <= stamp);
        let mut write = Write::new(stamp, change);
        let floor = match change {
            Change::Edit(Delta::Max(floor)) if self.order.is_free(cell.space) => Some(floor),
            _ => None,
        };
        let existed = match change {
            Change::Set(content) if is_last => {
                self.staleness = Staleness::Fresh;
                db.set_cell(key, cell, content)
            }
            Change::Edit(delta)
                if !self.is_stale() && (is_last || self.commutes(stamp, delta, db, key, cell)) =>
            {
                db.edit_cell(key, cell, Some(delta), |content, existed| match floor {
                    Some(_) => delta.apply(content, existed),
                    None => write.undo.edit(delta, content, existed),
                })
            }
            _ => {
                if let Change::Edit(delta) = change
                    && matches!(cell.space, Space::Filter | Space::Sketch)
                {
                    db.note_late_edit(key, cell, delta);
                }
                self.staleness = match self.staleness {
                    Staleness::Fresh => Staleness::From(stamp.time),
                    Staleness::From(time) => Staleness::From(time.min(stamp.time)),
                    _ => Staleness::Whole,
                };
                true
            }
        };
        // Whatever cancels a maximum cancels its origin's earlier ones, so the lower of them can go.
        self.append(write, |old| {
            floor.is_some_and(
                |floor| matches!(old.change(), Change::Edit(Delta::Max(old)) if old <= floor),
            )
        });
        existed
    }

    /// Returns whether this is an increment among increments that cannot overflow in any order.
    fn commutes(&self, stamp: Stamp, delta: Delta, db: &Database, key: &[u8], cell: Cell) -> bool {
        let Delta::Add(by) = delta else { return false };
        let sum = db.get(key).and_then(|entry| parse_integer(&entry.cell(cell)?));
        let swing = u128::from(self.order.largest_increment) * self.len() as u128;
        let reach =
            |sum: i64| u128::from(sum.unsigned_abs()) + u128::from(by.unsigned_abs()) + swing;
        stamp.time > self.order.increments_after
            && sum.is_some_and(|sum| reach(sum) <= i64::MAX as u128)
    }

    /// Appends a write as it is, applied or not.
    pub fn push(&mut self, write: Write) {
        self.append(write, |_| false);
    }

    fn append(&mut self, write: Write, supersedes: impl Fn(&Write) -> bool) {
        self.order.note(&write);
        let origin = write.stamp.dot.origin;
        let is_own =
            |queue: &&mut WriteQueue| queue.last().is_some_and(|it| it.stamp.dot.origin == origin);
        match self.queues.iter_mut().find(is_own) {
            Some(queue) => queue.push_back(write, supersedes),
            None => self.queues.push(WriteQueue::new(write)),
        }
    }

    /// Estimates the [effort](Delta::effort) of a rebuild.
    pub fn rebuild_effort(&self, db: &Database, key: &[u8], cell: Cell) -> usize {
        let Some((start, _)) = self.rebuild_start() else { return 0 };
        let count: usize = self.queues.iter().map(|queue| queue.count_from(start)).sum();
        let Some(Change::Edit(delta)) = self.newest().map(Write::change) else { return count };
        let len = db.get(key).and_then(|entry| Some(entry.cell(cell)?.len()));
        count * (1 + delta.effort(len.unwrap_or(0)))
    }

    /// Returns where a rebuild starts to apply writes, and whether it needs what the cell held
    /// there.
    fn rebuild_start(&self) -> Option<(Stamp, bool)> {
        let (time, has_base) = match self.staleness {
            Staleness::Fresh => return None,
            Staleness::From(time) => (time, true),
            Staleness::Whole | Staleness::Rebuilding(_) => (Time(0), false),
        };
        Some(match self.latest_set().map(|set| set.stamp).filter(|set| set.time >= time) {
            Some(set) => (set, false),
            None => (Stamp { time, ..Stamp::default() }, has_base),
        })
    }

    /// Brings the content in the keyspace up to date at once, in place.
    pub fn rebuild(&mut self, db: &mut Database, key: &[u8], cell: Cell) {
        db.rebuild(self.only_reorders(), |db| self.rebuild_in_place(db, key, cell));
    }

    /// Returns whether the rebuild that is due cancels nothing.
    fn only_reorders(&self) -> bool {
        match &self.staleness {
            Staleness::Rebuilding(rebuild) => rebuild.only_reorders,
            _ => self.rebuild_start().is_some_and(|(_, has_base)| has_base),
        }
    }

    fn rebuild_in_place(&mut self, db: &mut Database, key: &[u8], cell: Cell) {
        if self.is_stale()
            && let Some(Change::Set(content)) = self.newest().map(Write::change)
        {
            db.set_cell(key, cell, content);
            self.staleness = Staleness::Fresh;
        }
        if !self.is_stale() {
            return;
        }
        let (mut exists, mut budget) = (false, usize::MAX);
        db.edit_cell(key, cell, None, |content, existed| {
            let base = || existed.then(|| std::mem::take(content));
            let Some(mut rebuild) = self.take_rebuild(cell, base) else { return false };
            rebuild.advance(&mut self.queues, &mut self.order, &mut budget);
            (*content, exists) = (rebuild.content, rebuild.exists);
            exists
        });
        if !exists {
            db.remove_cell(key, cell);
        }
    }

    /// Works like [`rebuild`](Self::rebuild) until `budget` is spent. The keyspace changes only at
    /// the end.
    pub fn rebuild_slice(&mut self, db: &mut Database, key: &[u8], cell: Cell, budget: &mut usize) {
        let base = || Some(db.get(key)?.cell(cell)?.into_owned());
        let Some(mut rebuild) = self.take_rebuild(cell, base) else { return };
        if !rebuild.advance(&mut self.queues, &mut self.order, budget) {
            self.staleness = Staleness::Rebuilding(Box::new(rebuild));
        } else if rebuild.exists {
            db.rebuild(rebuild.only_reorders, |db| _ = db.set_cell(key, cell, &rebuild.content));
        } else {
            db.remove_cell(key, cell);
        }
    }

    /// Returns the rebuild under way, or a new one. The cell counts as fresh until it is put back.
    fn take_rebuild(
        &mut self,
        cell: Cell,
        content: impl FnOnce() -> Option<Vec<u8>>,
    ) -> Option<Rebuild> {
        let (start, has_base) = self.rebuild_start()?;
        if let Staleness::Rebuilding(rebuild) = std::mem::take(&mut self.staleness) {
            return Some(*rebuild);
        }
        self.order.increments_after = self.order.increments_after.min(start.time);
        Some(match has_base {
            true => Rebuild::from_content(&self.queues, start, cell.space, content()),
            false => Rebuild::from_nothing(&self.queues, start, cell.space),
        })
    }

    /// Forgets stable writes in stamp order, up to the first that is not stable.
    pub fn fold(&mut self, stable: &Vector, budget: &mut usize) {
        let front = |queue: &WriteQueue| queue.first().map(|write| write.stamp);
        while *budget > 0
            && let Some(at) = (0..self.queues.len()).min_by_key(|&at| front(&self.queues[at]))
            && self.queues[at].drop_first_if(|stamp| stable.contains(stamp.dot))
        {
            *budget -= 1;
            if self.queues[at].is_empty() {
                self.queues.swap_remove(at);
            }
        }
    }
}
