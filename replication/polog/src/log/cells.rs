//! The cell logs of one key, indexed so that cancelling or folding costs only what it drops.

use causeway_store::collections::prefetch::prefetch_slice;
use causeway_store::collections::{Hasher, Table};
use causeway_store::{Cell, Space};
use causeway_trcb::Vector;
use smallvec::SmallVec;

use super::cell::CellLog;
use super::fronts::{Front, Fronts};
use super::size::Size;
use crate::Stamp;

/// Up to this many cells, a search beats an index.
const FEW: usize = 8;
/// The logs of this many cells are prefetched together.
const LOADED_TOGETHER: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct CellId(Space, SmallVec<[u8; 24]>);

impl CellId {
    pub fn new(cell: Cell) -> Self {
        Self(cell.space, SmallVec::from_slice(cell.name))
    }

    pub fn cell(&self) -> Cell<'_> {
        Cell::new(self.0, &self.1)
    }

    /// A string's cell has no name, and `memcmp` is slow on a pointer to nothing.
    fn is(&self, cell: Cell) -> bool {
        let Self(space, name) = self;
        (*space, name.len()) == (cell.space, cell.name.len())
            && (name.is_empty() || name[..] == *cell.name)
    }
}

/// The logs of a key's cells, of which none is empty.
#[derive(Debug)]
pub(crate) struct CellLogs {
    few: SmallVec<[(CellId, CellLog); 1]>,
    /// Once there are many logs, this takes over from `few` for good.
    many: Option<Box<Many>>,
    hasher: Hasher,
    size: Size,
}

#[derive(Debug, Default)]
struct Many {
    logs: Table<Box<(CellId, CellLog)>>,
    fronts: Fronts,
}

impl CellLogs {
    pub fn new(hasher: Hasher) -> Self {
        Self { few: SmallVec::new(), many: None, hasher, size: Size::default() }
    }

    pub fn size(&self) -> Size {
        self.size
    }

    pub fn iter(&self) -> impl Iterator<Item = &(CellId, CellLog)> {
        let many = self.many.iter().flat_map(|many| many.logs.iter());
        self.few.iter().chain(many.map(|boxed| &**boxed))
    }

    /// Starts to load what a search for the cell of this name reads first. Returns a function that
    /// loads the log itself, to be called once the first step has had time to work.
    pub fn prefetch(&self, name: &[u8]) -> Option<impl Fn() + use<'_>> {
        let (many, hash) = (self.many.as_ref()?, self.hasher.hash(name));
        many.logs.prefetch(hash);
        Some(move || many.prefetch_log(hash))
    }

    /// Runs `change` on the cell's log, or on an empty one.
    pub fn update<T>(&mut self, cell: Cell, change: impl FnOnce(&mut CellLog) -> T) -> T {
        let size = &mut self.size;
        let change = |log: &mut CellLog| {
            *size -= size_of_cell(cell, log);
            let result = change(log);
            *size += size_of_cell(cell, log);
            result
        };
        if let Some(many) = &mut self.many {
            return many.update(cell, self.hasher, change);
        }
        let at = self.few.iter().position(|(id, _)| id.is(cell)).unwrap_or_else(|| {
            self.few.push((CellId::new(cell), CellLog::default()));
            self.few.len() - 1
        });
        let result = change(&mut self.few[at].1);
        if self.few[at].1.len() == 0 {
            self.few.swap_remove(at);
        } else if self.few.len() > FEW {
            let many = self.many.insert(Box::default());
            for (id, log) in std::mem::take(&mut self.few) {
                many.update(id.cell(), self.hasher, |slot| *slot = log);
            }
        }
        result
    }

    /// Folds the stable writes of each cell, as far as `budget` allows.
    pub fn fold(&mut self, stable: &Vector, budget: &mut usize) {
        let ids = self.with_write(*budget, |stamp| stable.contains(stamp.dot));
        for group in ids.chunks(LOADED_TOGETHER) {
            let steps = group.iter().filter_map(|id| self.prefetch(id.cell().name));
            SmallVec::<[_; LOADED_TOGETHER]>::from_iter(steps).iter().for_each(|step| step());
            group.iter().for_each(|id| self.update(id.cell(), |log| log.fold(stable, budget)));
        }
    }

    /// Returns the cells that have a write that `picks` accepts, at most `most` for each origin. It
    /// must accept a prefix of each origin's writes. A cell may be listed twice.
    pub fn with_write(&self, most: usize, picks: impl Fn(Stamp) -> bool) -> SmallVec<[CellId; 1]> {
        let Some(many) = &self.many else {
            let picked = self.few.iter().filter(|(_, log)| log.fronts().any(&picks));
            return picked.map(|(id, _)| CellId::new(id.cell())).collect();
        };
        let mut ids = SmallVec::new();
        for group in many.fronts.picked(most, picks).chunks(LOADED_TOGETHER) {
            many.name_cells(group, self.hasher, &mut ids);
        }
        ids
    }
}

impl Many {
    fn prefetch_log(&self, hash: u64) {
        if let Some(found) = self.logs.find(hash, |_| true) {
            prefetch_slice(std::slice::from_ref(&**found));
        }
    }

    /// Adds to `ids` the cells that these fronts belong to.
    fn name_cells(&self, fronts: &[Front], hasher: Hasher, ids: &mut SmallVec<[CellId; 1]>) {
        fronts.iter().for_each(|&(_, _, hash, _)| self.logs.prefetch(hash));
        fronts.iter().for_each(|&(_, _, hash, _)| self.prefetch_log(hash));
        for &(dot, index, hash, space) in fronts {
            let found = self.logs.find(hash, |it| {
                let (CellId(its_space, name), log) = &**it;
                *its_space == space
                    && log.fronts().any(|front| (front.dot, front.index) == (dot, index))
                    && hasher.hash(name) == hash
            });
            ids.extend(found.map(|it| CellId::new(it.0.cell())));
        }
    }

    fn update<T>(
        &mut self,
        cell: Cell,
        hasher: Hasher,
        change: impl FnOnce(&mut CellLog) -> T,
    ) -> T {
        let hash = hasher.hash(cell.name);
        let (_, log) = &mut **match self.logs.find_mut(hash, |it| it.0.is(cell)) {
            Some(found) => found,
            None => self.logs.insert(hash, Box::new((CellId::new(cell), CellLog::default()))),
        };
        let mut before = SmallVec::<[Stamp; 4]>::new();
        log.fronts().for_each(|front| before.push(front));
        let result = change(log);
        for gone in before.iter().filter(|old| log.fronts().all(|front| front != **old)) {
            self.fronts.remove((gone.dot, gone.index, hash, cell.space));
        }
        for new in log.fronts().filter(|front| !before.contains(front)) {
            self.fronts.insert((new.dot, new.index, hash, cell.space), new.time);
        }
        if log.len() == 0 {
            self.logs.remove(hash, |it| it.1.len() == 0);
        }
        result
    }
}

fn size_of_cell(cell: Cell, log: &CellLog) -> Size {
    match log.entries() {
        0 => Size::default(),
        entries => {
            Size { entries, bytes: log.bytes() + size_of::<(CellId, CellLog)>() + cell.name.len() }
        }
    }
}
