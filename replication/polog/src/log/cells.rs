//! The cell logs of one key, indexed so that cancelling or folding costs only what it drops.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};

use causeway_trcb::{Dot, OriginId};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::cell::CellLog;
use super::size::Size;
use crate::{Cell, Space, Stamp};

/// Up to this many cells, a search beats an index.
const FEW: usize = 8;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct CellId(Space, SmallVec<[u8; 24]>);

impl CellId {
    pub fn new(cell: Cell) -> Self {
        Self(cell.space, SmallVec::from_slice(cell.name))
    }

    pub fn cell(&self) -> Cell<'_> {
        Cell::new(self.0, &self.1)
    }
}

/// Holds no empty log.
#[derive(Debug, Default)]
pub(crate) struct CellLogs {
    few: SmallVec<[(CellId, CellLog); 1]>,
    /// Takes over from `few` for good.
    many: Option<Box<Many>>,
    size: Size,
}

#[derive(Debug, Default)]
struct Many {
    logs: BTreeMap<CellId, CellLog>,
    /// The oldest write of each origin to each cell, in the order that the origin made them.
    fronts: BTreeMap<(Dot, u32), (Stamp, CellId)>,
}

impl CellLogs {
    pub fn size(&self) -> Size {
        self.size
    }

    pub fn iter(&self) -> impl Iterator<Item = (&CellId, &CellLog)> {
        let many = self.many.iter().flat_map(|many| &many.logs);
        self.few.iter().map(|(id, log)| (id, log)).chain(many)
    }

    /// Runs `change` on the cell's log, or on an empty one.
    pub fn update<T>(&mut self, id: &CellId, change: impl FnOnce(&mut CellLog) -> T) -> T {
        let size = &mut self.size;
        let change = |log: &mut CellLog| {
            *size -= size_of_cell(id, log);
            let result = change(log);
            *size += size_of_cell(id, log);
            result
        };
        if let Some(many) = &mut self.many {
            return many.update(id, change);
        }
        let at = self.few.iter().position(|(other, _)| other == id).unwrap_or_else(|| {
            self.few.push((id.clone(), CellLog::default()));
            self.few.len() - 1
        });
        let result = change(&mut self.few[at].1);
        if self.few[at].1.len() == 0 {
            self.few.swap_remove(at);
        } else if self.few.len() > FEW {
            let many = self.many.insert(Box::default());
            for (id, log) in std::mem::take(&mut self.few) {
                many.update(&id, |slot| *slot = log);
            }
        }
        result
    }

    /// The cells that have a write that `picks` accepts, at most `most` for each origin. It must
    /// accept a prefix of each origin's writes. A cell may be listed twice.
    pub fn with_write(&self, most: usize, picks: impl Fn(Stamp) -> bool) -> SmallVec<[CellId; 1]> {
        let Some(many) = &self.many else {
            let picked = self.few.iter().filter(|(_, log)| log.fronts().any(&picks));
            return picked.map(|(id, _)| id.clone()).collect();
        };
        let mut ids = SmallVec::new();
        let mut after = Unbounded;
        while let Some((first @ (Dot { origin, .. }, _), _)) =
            many.fronts.range((after, Unbounded)).next()
        {
            let fronts = many.fronts.range(*first..=end_of(*origin)).map(|(_, front)| front);
            ids.extend(
                fronts.take_while(|(stamp, _)| picks(*stamp)).take(most).map(|(_, id)| id.clone()),
            );
            after = Excluded(end_of(*origin));
        }
        ids
    }
}

impl Many {
    fn update<T>(&mut self, id: &CellId, change: impl FnOnce(&mut CellLog) -> T) -> T {
        let mut slot = match self.logs.entry(id.clone()) {
            std::collections::btree_map::Entry::Occupied(slot) => slot,
            vacant => vacant.insert_entry(CellLog::default()),
        };
        let before: SmallVec<[Stamp; 4]> = slot.get().fronts().collect();
        let result = change(slot.get_mut());
        let log = slot.get();
        for gone in before.iter().filter(|old| log.fronts().all(|front| front != **old)) {
            self.fronts.remove(&(gone.dot, gone.index));
        }
        for new in log.fronts().filter(|front| !before.contains(front)) {
            self.fronts.insert((new.dot, new.index), (new, id.clone()));
        }
        if log.len() == 0 {
            slot.remove();
        }
        result
    }
}

fn end_of(origin: OriginId) -> (Dot, u32) {
    (Dot { origin, seq: u64::MAX }, u32::MAX)
}

fn size_of_cell(id: &CellId, log: &CellLog) -> Size {
    match log.len() {
        0 => Size::default(),
        entries => {
            Size { entries, bytes: log.bytes() + size_of::<(CellId, CellLog)>() + id.1.len() }
        }
    }
}
