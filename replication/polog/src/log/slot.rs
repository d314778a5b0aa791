//! One key's place in the POLog, in the cheapest form that will do.

use smallvec::SmallVec;

use super::incoming::Incoming;
use super::key::KeyLog;
use super::single_origin::SingleOriginLog;
use super::size::Size;
use crate::conflict::Cause;
use crate::record::Base;
use crate::{Action, Change, Reach, Stamp};

#[derive(Debug)]
pub(crate) struct Slot {
    pub key: SmallVec<[u8; 24]>,
    pub state: State,
}

#[derive(Debug)]
pub(crate) enum State {
    /// The key is as this Put or Delete left it, which cancelled everything else.
    Replaced(Stamp),
    /// All unstable operations on the key are from one origin.
    SingleOrigin(SingleOriginLog),
    Merging(Box<KeyLog>),
}

impl Slot {
    /// Applies the first unstable operation on a key. Returns whether the cell written existed.
    pub fn first(action: Action, op: &mut Incoming) -> (Slot, bool) {
        let key = SmallVec::from_slice(op.key);
        if replaces(action) {
            op.apply_unmerged(action);
            return (Slot { key, state: State::Replaced(op.stamp) }, false);
        }
        if let Some((single, existed)) = SingleOriginLog::start(action, op) {
            return (Slot { key, state: State::SingleOrigin(single) }, existed);
        }
        let mut log = Box::new(KeyLog::over_stable(Base::of(op.db.get(op.key)), op.db.hasher()));
        let existed = log.apply(action, op);
        (Slot { key, state: State::Merging(log) }, existed)
    }

    /// Returns whether the cell written existed.
    pub fn apply(&mut self, action: Action, op: &mut Incoming) -> bool {
        match &mut self.state {
            State::Replaced(cut) if op.stamp < *cut && !revokes(action) => {
                if action.adds() {
                    op.note_race(*cut, Cause::Replaced);
                }
                false
            }
            State::Replaced(cut) if replaces(action) => {
                if !op.tag.has_seen(cut.dot) && op.db.get(op.key).is_some() {
                    op.note_race(*cut, Cause::Replaced);
                }
                self.replace(action, op)
            }
            // An eviction of the origin's own write leaves only that write's cut. With the later
            // dot the cut compares the same, and stays until the eviction is stable.
            State::Replaced(cut)
                if action == Action::Delete(Reach::Seen)
                    && cut.dot.origin == op.stamp.dot.origin =>
            {
                cut.dot = op.stamp.dot;
                op.apply_unmerged(action)
            }
            State::Replaced(cut) => {
                let log = KeyLog::over_replaced(op.db, op.key, *cut);
                self.merge(log, action, op)
            }
            State::SingleOrigin(single) if replaces(action) && op.tag.has_seen(single.last) => {
                self.replace(action, op)
            }
            State::SingleOrigin(single) => match single.apply(action, op) {
                Some(existed) => existed,
                None => {
                    let log = single.replay(op.db.hasher());
                    self.merge(log, action, op)
                }
            },
            State::Merging(log) if replaces(action) && log.header.is_behind(&op.tag) => {
                self.replace(action, op)
            }
            // This spares a late DEL the visit to each of the writes that it cancels.
            State::Merging(log)
                if replaces(action)
                    && let Some(latest) = log.header.latest_overtaken_by(op) =>
            {
                if op.db.get(op.key).is_some() {
                    op.note_race(latest, Cause::Replaced);
                }
                self.replace(action, op)
            }
            State::Merging(log) => log.apply(action, op),
        }
    }

    /// Applies a Put or Delete that cancels all that is here.
    #[inline]
    fn replace(&mut self, action: Action, op: &mut Incoming) -> bool {
        let old = std::mem::replace(&mut self.state, State::Replaced(op.stamp));
        op.garbage.discard(old.size().entries, old);
        op.apply_unmerged(action)
    }

    /// Goes on with `log`, which stands for all that is here.
    fn merge(&mut self, log: KeyLog, action: Action, op: &mut Incoming) -> bool {
        self.state = State::Merging(Box::new(log));
        self.apply(action, op)
    }

    pub fn is_stale(&self) -> bool {
        matches!(&self.state, State::Merging(log) if log.is_stale())
    }

    pub fn size(&self) -> Size {
        let spilled = if self.key.spilled() { self.key.len() } else { 0 };
        // Table slots are about two thirds full.
        self.state.size() + Size { entries: 1, bytes: size_of::<Slot>() * 3 / 2 + spilled }
    }
}

impl State {
    pub fn size(&self) -> Size {
        match self {
            State::Replaced(_) => Size::default(),
            State::SingleOrigin(single) => Size { entries: 0, bytes: single.heap_bytes() },
            State::Merging(log) => log.size(),
        }
    }
}

/// A remove-wins removal also cancels later writes, so it counts even below a cut.
pub(super) fn revokes(action: Action) -> bool {
    matches!(action, Action::Delete(Reach::Concurrent) | Action::Write(_, Change::Revoke))
}

fn replaces(action: Action) -> bool {
    matches!(action, Action::Put { .. } | Action::Delete(Reach::Earlier))
}
