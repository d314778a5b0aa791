//! The unstable operations on a key that only one origin has lately written to.
//!
//! They have nothing to merge with, so they are applied as on a lone master and merely noted. Most
//! become stable like that. When another origin writes to the key, or the notes grow long, they are
//! [replayed](SingleOriginLog::replay) through the merge rule, which yields the log that it would have kept.

use causeway_store::collections::Hasher;
use causeway_store::keyspace::{Database, Entry};
use causeway_store::{Garbage, Space};
use causeway_trcb::{Dot, Tag, Time, Vector};

use super::incoming::Incoming;
use super::key::KeyLog;
use crate::encoding::append;
use crate::record::{Base, Record, SingleOriginStep};
use crate::{Action, Change, Reach, Stamp};

/// This log drops nothing that is cancelled, and is replayed all at once, so it must stay short.
const MAX_BYTES: usize = 2048;
const FIRST_CAPACITY: usize = 64;
/// This is the longest content that is copied so that an edit of it can be replayed.
const MAX_EDITED_BYTES: usize = 32;

#[derive(Debug)]
pub(crate) struct SingleOriginLog {
    /// The whole log is stable once this dot is.
    pub last: Dot,
    /// These bytes are the key's [`Base`] and then the steps, as snapshots store them.
    notes: Vec<u8>,
}

impl SingleOriginLog {
    pub fn to_record(&self) -> Record<'_> {
        Record::SingleOrigin { last: self.last, notes: &self.notes }
    }

    pub fn from_record(last: Dot, notes: &[u8]) -> Self {
        Self { last, notes: notes.to_vec() }
    }

    /// Works like [`apply`](Self::apply), for the first unstable operation on a key.
    pub fn start(action: Action, op: &mut Incoming) -> Option<(Self, bool)> {
        let entry = op.db.get(op.key);
        let mut single = Self { last: op.stamp.dot, notes: Vec::with_capacity(FIRST_CAPACITY) };
        append(&mut single.notes, &Base::of(entry));
        single.note(action, op.stamp, entry)?;
        Some((single, op.apply_unmerged(action)))
    }

    /// Returns whether the cell written existed, or `None` if the operation needs the merge rule.
    pub fn apply(&mut self, action: Action, op: &mut Incoming) -> Option<bool> {
        if op.stamp.dot.origin != self.last.origin || self.notes.len() >= MAX_BYTES {
            return None;
        }
        self.note(action, op.stamp, op.db.get(op.key))?;
        Some(op.apply_unmerged(action))
    }

    /// Takes only operations that do the same with the merge rule as without it. That rule keeps a
    /// deadline that has lost its value, and lets a write take the key from another kind.
    fn note(&mut self, action: Action, stamp: Stamp, entry: Option<&Entry>) -> Option<()> {
        let edited = match (action, entry) {
            (Action::Write(cell, _), Some(entry)) if entry.kind() != cell.space.kind() => {
                return None;
            }
            // A node cannot be put into the scratch keyspace without its document.
            (Action::Write(cell, Change::Edit(_)), _) if cell.space == Space::Node => return None,
            (Action::Write(cell, Change::Edit(_)), Some(entry)) => match entry.cell(cell) {
                Some(content) if content.len() > MAX_EDITED_BYTES => return None,
                content => content,
            },
            (Action::Write(_, Change::Remove), Some(entry))
                if entry.deadline_ms().is_none() || entry.cell_count() > 1 =>
            {
                None
            }
            (Action::Write(_, Change::Set(_) | Change::Edit(_)), _)
            | (Action::Delete(Reach::Seen), _)
            | (Action::Expire(_), Some(_)) => None,
            (Action::NoteDeadline(at), Some(entry)) if entry.deadline_ms() == Some(at) => None,
            _ => return None,
        };
        let Stamp { time, dot, index } = stamp;
        let step = SingleOriginStep {
            time: time.0,
            seq: dot.seq,
            index,
            action,
            edited: edited.as_deref(),
        };
        append(&mut self.notes, &step);
        self.last = dot;
        Some(())
    }

    /// The keyspace already shows the steps, so they run on a scratch one. Only what edits read
    /// from it matters: a step cancels any push that it looks up.
    pub fn replay(&self, hasher: Hasher) -> KeyLog {
        let (base, mut rest) = postcard::take_from_bytes(&self.notes).unwrap_or_default();
        let mut log = KeyLog::over_stable(base, hasher);
        let (db, garbage) = (&mut Database::with_hasher(hasher), &mut Garbage::default());
        let (key, past) = (b"scratch", &Vector::default());
        while let Ok((step, later)) = postcard::take_from_bytes::<SingleOriginStep>(rest) {
            rest = later;
            db.remove(key);
            if let (Action::Write(cell, _), Some(content)) = (step.action, step.edited) {
                db.set_cell(key, cell, content);
            }
            let (time, dot) = (Time(step.time), Dot { seq: step.seq, ..self.last });
            let (stamp, tag) = (Stamp { time, dot, index: step.index }, Tag { dot, time, past });
            log.apply(step.action, &mut Incoming { stamp, tag, key, db, garbage, loss: None });
        }
        log
    }

    pub fn heap_bytes(&self) -> usize {
        self.notes.capacity()
    }
}

#[cfg(test)]
mod tests;
