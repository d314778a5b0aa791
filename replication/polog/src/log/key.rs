//! The merge rule: what an operation cancels in its key, and whether it is cancelled itself.
//!
//! Cancellation is final, because a cancelled write still cancels others. So a cancelled write is
//! dropped at once, and all that is kept of it is a *cut*: a stamp below which later arrivals are
//! cancelled on arrival.
//!
//! A push and a fill are kept as a bare stamp, since the keyspace holds their content. Before
//! another operation reaches one of their cells, the write to that cell is spelled out.

use causeway_store::collections::Hasher;
use causeway_store::keyspace::Database;
use causeway_store::{Cell, Kind, Space};
use causeway_trcb::Vector;

use super::cell::Write;
use super::cells::{CellId, CellLogs};
use super::field_deadlines::SeenDeadlinesByField;
use super::header::Header;
use super::incoming::Incoming;
use super::nodes::{Nodes, Returns};
use super::pushes::{Push, Pushes};
use super::seen_deadlines::SeenDeadlines;
use super::size::Size;
use super::unstable::UnstableDots;
use crate::conflict::Cause;
use crate::record::Base;
use crate::{Action, Change, Fill, Reach, Stamp};

#[derive(Debug)]
pub(crate) struct KeyLog {
    pub header: Header,
    pub cells: CellLogs,
    /// A cell is in these or in `cells`, never in both.
    pub pushes: Pushes,
    /// This is the fill that set every cell which is in neither. While there is one, there is no
    /// base.
    pub filled: Option<Stamp>,
    pub seen_deadlines: SeenDeadlines,
    pub fields: SeenDeadlinesByField,
    /// These are cells whose content awaits [`settle`](Self::settle).
    pub stale: Vec<CellId>,
    returns: Option<Box<Returns>>,
}

impl KeyLog {
    pub fn new(header: Header, hasher: Hasher) -> Self {
        Self {
            header,
            cells: CellLogs::new(hasher),
            pushes: Pushes::default(),
            filled: None,
            seen_deadlines: SeenDeadlines::default(),
            fields: SeenDeadlinesByField::default(),
            stale: Vec::new(),
            returns: None,
        }
    }

    /// Returns the log of a key on which all so far is stable.
    pub fn over_stable(base: Base, hasher: Hasher) -> Self {
        let mut log = Self::new(Header::default(), hasher);
        if let Base(Some((kind, deadline_ms))) = base {
            log.header.latest = Some((kind, Stamp::default()));
            log.header.deadline_ms = deadline_ms;
            log.header.has_base = true;
        }
        log
    }

    /// Returns the log of a key that is as the Put or Delete with `stamp` left it.
    pub fn over_replaced(db: &Database, key: &[u8], stamp: Stamp) -> Self {
        let mut log = Self::new(Header::default(), db.hasher());
        log.header.unstable.note(stamp.dot);
        log.header.key_cut = stamp;
        if let Some(entry) = db.get(key)
            && let Some(text) = entry.cell(Cell::TEXT)
        {
            let write = Write::new(stamp, Change::Set(&text));
            log.cells.update(Cell::TEXT, |cell| cell.push(write));
            log.seen_deadlines.infer(stamp);
            log.header.latest = Some((Kind::String, stamp));
            log.header.deadline_ms = entry.deadline_ms();
            log.header.deadlines.extend(entry.deadline_ms().map(|at| (stamp, Some(at))));
        }
        log
    }

    pub fn size(&self) -> Size {
        let revocations = self.header.revocations.len();
        let bytes = size_of::<Self>() + revocations * size_of::<(CellId, UnstableDots)>();
        let entries = revocations + self.header.deadlines.len() + self.filled.iter().len();
        self.cells.size() + self.pushes.size() + self.fields.size() + Size { entries, bytes }
    }

    pub fn is_stale(&self) -> bool {
        !self.stale.is_empty()
    }

    #[inline]
    fn deadline_ms(&self) -> Option<u64> {
        match self.header.deadline_ms {
            None if self.header.deadlines.is_empty() => self.seen_deadlines.deadline_ms(),
            written => written,
        }
    }

    /// Merges an operation, and drops what it cancels. Returns whether the cell written existed.
    pub fn apply(&mut self, action: Action, op: &mut Incoming) -> bool {
        self.header.unstable.note(op.stamp.dot);
        let deadline_before = self.deadline_ms();
        let mut existed = false;
        match action {
            Action::Put { text, deadline_ms } => {
                self.delete(Reach::Earlier, op);
                self.write(Cell::TEXT, Change::Set(text), op);
                if deadline_ms.is_some() {
                    self.expire(deadline_ms, op);
                }
            }
            Action::Delete(reach) => self.delete(reach, op),
            Action::Write(cell, Change::Remove) => existed = self.remove(cell, Reach::Seen, op),
            Action::Write(cell, Change::Revoke) => {
                existed = self.remove(cell, Reach::Concurrent, op)
            }
            Action::Write(cell, change) => existed = self.write(cell, change, op),
            Action::Expire(deadline_ms) => self.expire(deadline_ms, op),
            Action::NoteDeadline(deadline_ms) => self.note_seen_deadline(Some(deadline_ms), op),
            Action::NoteFieldDeadline { field, deadline_ms }
                if self.holds(Kind::Hash) && !self.is_cut(Cell::new(Space::Field, field), op) =>
            {
                self.fields.note(field, deadline_ms, &mut self.cells, op)
            }
            Action::RemoveAll(cells) => {
                cells.for_each(|cell, _| _ = self.remove(cell, Reach::Seen, op))
            }
            Action::Fill(fill) => self.fill(fill, op),
            _ => {}
        }
        if action.adds() {
            self.note_seen_deadline(None, op);
        }
        self.fields.show(&mut self.cells, op);
        let deadline_ms = self.deadline_ms();
        if deadline_before.or(deadline_ms).is_some() {
            op.db.set_deadline(op.key, deadline_ms);
        }
        existed
    }

    fn delete(&mut self, reach: Reach, op: &mut Incoming) {
        match reach {
            Reach::Earlier => self.header.key_cut = self.header.key_cut.max(op.stamp),
            Reach::Concurrent => {
                self.header.revocations.entry(None).or_default().note(op.stamp.dot)
            }
            Reach::Seen => {}
        }
        let cancels = op.reaching(reach);
        self.header.deadlines.retain(|(stamp, _)| !cancels(*stamp));
        self.header.deadline_ms = self.header.deadlines.last().and_then(|(_, at)| *at);
        self.seen_deadlines.cancel(cancels);
        let cause = if reach == Reach::Concurrent { Cause::Revoked } else { Cause::Replaced };
        self.cancel_value(reach, cause, op);
    }

    fn expire(&mut self, deadline_ms: Option<u64>, op: &mut Incoming) {
        if op.is_below(self.header.key_cut, Cause::Replaced) || self.is_revoked(None, op) {
            return;
        }
        let deadlines = &mut self.header.deadlines;
        deadlines.retain(|(stamp, _)| !op.tag.has_seen(stamp.dot));
        if let Some(&(concurrent, _)) = deadlines.last() {
            op.note_race(concurrent, Cause::Overwritten);
        }
        let at = deadlines.partition_point(|(stamp, _)| *stamp < op.stamp);
        deadlines.insert(at, (op.stamp, deadline_ms));
        self.header.deadline_ms = deadlines.last().and_then(|(_, at)| *at);
    }

    #[inline]
    fn note_seen_deadline(&mut self, noted_ms: Option<u64>, op: &Incoming) {
        let revoked = self.header.revocations.get(&None).and_then(|dots| dots.unseen_by(&op.tag));
        if op.stamp >= self.header.key_cut && revoked.is_none() {
            self.seen_deadlines.add(op.stamp, &op.tag, noted_ms);
        }
    }

    fn fill(&mut self, fill: Fill, op: &mut Incoming) {
        let has_kind = self.claim_kind(fill.space.kind(), op);
        if op.is_below(self.header.key_cut, Cause::Replaced) {
            return;
        }
        op.garbage.make_room(fill.total);
        let is_compact = has_kind
            && op.stamp > self.header.kind_cut
            && !self.header.has_base
            && self.filled.is_none_or(|first| first.dot == op.stamp.dot)
            && !self.is_revoked(None, op);
        if is_compact {
            self.filled.get_or_insert(op.stamp);
        }
        let logged = self.cells.size() + self.pushes.size() + self.fields.size();
        let has_other_writes = logged.entries > 0 || !self.header.revocations.is_empty();
        fill.for_each(|cell, content| {
            if !is_compact || has_other_writes && self.has_other_write(cell, op) {
                self.write(cell, Change::Set(content), op);
            } else {
                op.db.set_cell(op.key, cell, content);
            }
        });
    }

    /// Returns whether another unstable operation than a fill has reached the cell.
    fn has_other_write(&mut self, cell: Cell, op: &mut Incoming) -> bool {
        if let Some(push) = self.pushes.take(cell) {
            log_push(&mut self.cells, push, op);
        }
        self.cells.update(cell, |log| log.len() > 0)
            || self.fields.covers(cell)
            || self.is_revoked(Some(cell), op)
    }

    fn remove(&mut self, cell: Cell, reach: Reach, op: &mut Incoming) -> bool {
        if cell.space == Space::Node {
            return self.change_node(cell, Change::Remove, op);
        }
        if reach == Reach::Concurrent {
            self.header.revocations.entry(Some(CellId::new(cell))).or_default().note(op.stamp.dot);
        }
        if let Some(seen_deadlines) = self.fields.hide(cell, op) {
            seen_deadlines.cancel(op.reaching(reach));
        }
        self.move_to_cell_log(cell, op);
        self.holds(cell.space.kind()) && self.cancel_cell(cell, reach, Cause::Revoked, op)
    }

    fn write(&mut self, cell: Cell, change: Change, op: &mut Incoming) -> bool {
        if cell.space == Space::Node {
            return self.change_node(cell, change, op);
        }
        let is_set = matches!(change, Change::Set(_));
        if !self.claim_kind(cell.space.kind(), op) || self.is_cut(cell, op) {
            return is_set && self.remove(cell, Reach::Seen, op);
        }
        if let (Change::Set(element), Some(push)) = (change, Push::of(cell, op.stamp)) {
            self.pushes.add(push);
            return op.db.set_cell(op.key, cell, element);
        }
        if let Some(seen_deadlines) = self.fields.hide(cell, op) {
            if is_set {
                seen_deadlines.cancel(op.reaching(Reach::Seen));
            }
            seen_deadlines.add(op.stamp, &op.tag, None);
        }
        self.move_to_cell_log(cell, op);
        self.cells.update(cell, |log| {
            let was_stale = log.is_stale();
            if is_set {
                log.cancel(op.reaching(Reach::Seen));
                if let Some(concurrent) = log.newest()
                    && (concurrent.stamp < op.stamp || concurrent.is_set())
                    && concurrent.change() != change
                    && cell.space != Space::Stream
                {
                    op.note_race(concurrent.stamp, Cause::Overwritten);
                }
            }
            let existed = log.add(op.stamp, change, op.db, op.key, cell);
            if log.is_stale() && !was_stale {
                self.stale.push(CellId::new(cell));
            }
            existed
        })
    }

    fn change_node(&mut self, cell: Cell, change: Change, op: &mut Incoming) -> bool {
        let may_have_document = !self.is_cut(cell, op) && self.holds(Kind::Json);
        let Self { cells, stale, returns, .. } = self;
        may_have_document && Nodes { cells, stale, returns }.change(cell, change, op)
    }

    /// Turns the push or fill that made a cell, if it is unstable, into a write in the cell's log.
    #[inline]
    fn move_to_cell_log(&mut self, cell: Cell, op: &Incoming) {
        if let Some(push) = self.pushes.take(cell) {
            log_push(&mut self.cells, push, op);
        } else if let Some(stamp) = self.filled
            && let Some(content) = op.db.get(op.key).and_then(|entry| entry.cell(cell))
        {
            self.cells.update(cell, |log| {
                if log.len() == 0 {
                    log.push(Write::new(stamp, Change::Set(&content)));
                }
            });
        }
    }

    /// Cancels earlier writes of other kinds. Returns false if one of another kind is later.
    fn claim_kind(&mut self, kind: Kind, op: &mut Incoming) -> bool {
        let (holder, latest) = *self.header.latest.get_or_insert((kind, op.stamp));
        if holder != kind {
            self.header.kind_cut = self.header.kind_cut.max(latest.min(op.stamp));
            self.cancel_value(Reach::Earlier, Cause::OtherType, op);
        }
        if op.stamp > latest {
            self.header.latest = Some((kind, op.stamp));
        }
        holder == kind || !op.is_below(latest, Cause::OtherType)
    }

    fn holds(&self, kind: Kind) -> bool {
        self.header.latest.is_some_and(|(holder, _)| holder == kind)
    }

    /// Returns whether an operation that came before cancels this write.
    #[inline]
    fn is_cut(&self, cell: Cell, op: &mut Incoming) -> bool {
        op.is_below(self.header.key_cut, Cause::Replaced)
            || op.is_below(self.header.kind_cut, Cause::OtherType)
            || self.is_revoked(Some(cell), op)
    }

    fn is_revoked(&self, cell: Option<Cell>, op: &mut Incoming) -> bool {
        let revocations = &self.header.revocations;
        if revocations.is_empty() {
            return false;
        }
        let unseen = |id: Option<CellId>| revocations.get(&id)?.unseen_by(&op.tag);
        let revoker = unseen(None).or_else(|| unseen(cell.map(CellId::new)));
        revoker.inspect(|dot| op.note_loss(op.stamp, dot.origin, Cause::Revoked)).is_some()
    }

    /// Cancels the base and every write within reach, in all cells.
    fn cancel_value(&mut self, reach: Reach, cause: Cause, op: &mut Incoming) {
        let cancels = op.reaching(reach);
        self.fields.cancel(&cancels, op);
        if let Some(filled) = self.filled.take_if(|filled| cancels(*filled)) {
            if !op.tag.has_seen(filled.dot) {
                op.note_loss(filled, op.stamp.dot.origin, cause);
            }
            self.header.has_base = true;
        }
        let has_base = self.header.has_base;
        let is_affected = |stamp| has_base || cancels(stamp);
        self.pushes.drain(is_affected, |push| log_push(&mut self.cells, push, op));
        let ids = if std::mem::take(&mut self.header.has_base) {
            // Nothing lists the cells of the base, so the value starts again from the survivors.
            op.garbage.entry(op.db.remove(op.key));
            self.cells.iter().map(|(id, _)| CellId::new(id.cell())).collect()
        } else {
            self.cells.with_write(usize::MAX, cancels)
        };
        for id in ids {
            self.cancel_cell(id.cell(), reach, cause, op);
        }
    }

    /// Returns whether that removed the cell.
    fn cancel_cell(&mut self, cell: Cell, reach: Reach, cause: Cause, op: &mut Incoming) -> bool {
        let cancels = op.reaching(reach);
        self.cells.update(cell, |log| {
            let was_stale = log.is_stale();
            log.cancel(|stamp| {
                let cancelled = cancels(stamp);
                if cancelled && !op.tag.has_seen(stamp.dot) {
                    op.note_loss(stamp, op.stamp.dot.origin, cause);
                }
                cancelled
            });
            if log.len() == 0 {
                return op.db.remove_cell(op.key, cell);
            }
            if !was_stale {
                self.stale.push(CellId::new(cell));
            }
            false
        })
    }

    /// Rebuilds the cells that operations have left stale.
    pub fn settle(&mut self, db: &mut Database, key: &[u8]) {
        if let Some(returns) = &mut self.returns {
            returns.settle(&mut self.cells, db, key);
        }
        for id in std::mem::take(&mut self.stale) {
            self.cells.update(id.cell(), |log| log.rebuild(db, key, id.cell()));
        }
        db.set_deadline(key, self.deadline_ms());
    }

    /// Forgets the writes that are stable. Returns whether all are, so that the log can be dropped.
    pub fn fold(&mut self, stable: &Vector, budget: &mut usize) -> bool {
        self.returns = None;
        let header = &mut self.header;
        header.unstable.forget(stable);
        if header.unstable.is_empty() {
            return true;
        }
        let folded = header.deadlines.iter().take_while(|(stamp, _)| stable.contains(stamp.dot));
        self.seen_deadlines.is_overruled |= header.deadlines.drain(..folded.count()).len() > 0;
        self.seen_deadlines.fold(stable);
        self.fields.fold(stable);
        header.revocations.retain(|_, dots| {
            dots.forget(stable);
            !dots.is_empty()
        });
        // A folded write would look like one of the fill's.
        if self.filled.is_some_and(|filled| !stable.contains(filled.dot)) {
            return false;
        }
        header.has_base |= self.filled.take().is_some();
        let may_fold = |stamp: Stamp| {
            let may = *budget > 0 && stable.contains(stamp.dot);
            *budget -= usize::from(may);
            may
        };
        self.pushes.drain(may_fold, |_| header.has_base = true);
        let before = *budget;
        self.cells.fold(stable, budget);
        header.has_base |= *budget < before;
        false
    }
}

fn log_push(cells: &mut CellLogs, push: Push, op: &Incoming) {
    push.with_write(op.db.get(op.key), |cell, change| {
        cells.update(cell, |log| log.push(Write::new(push.stamp, change)));
    });
}
