//! The replicated state of one member: the keyspace and the POLog beside it.

use causeway_store::collections::Hasher;
use causeway_store::collections::prefetch::prefetch_slice;
use causeway_store::keyspace::Database;
use causeway_store::{Cell, DATABASES, Garbage, Space};
use causeway_trcb::{Merging, Tag, Vector};
use smallvec::SmallVec;

use crate::batch::Malformed;
use crate::conflict::Conflicts;
use crate::log::{DeferredMerges, Incoming, Polog, Size, Slot};
use crate::snapshot::{Capture, Chunk};
use crate::{Action, Op, Stamp, batch, snapshot, unmerged};

const PREFETCHED_KEYS: usize = 64;
/// One call of [`Dataset::stabilize`] visits this many keys and folded writes in all.
const SWEEP_SLICE: usize = 2048;

/// All the replicated data of one member. Only operations change it.
pub struct Dataset {
    seed: [u64; 4],
    pub(crate) databases: [Database; DATABASES],
    pub(crate) logs: [Polog; DATABASES],
    pub(crate) deferred: DeferredMerges,
    /// This is kept apart from the logs, because every command asks for it.
    is_settled: bool,
    sweep: Sweep,
    pub(crate) capture: Option<Box<Capture>>,
    conflicts: Conflicts,
    garbage: Garbage,
}

/// A key that is about to be used, and the field or member within it, if any.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub db: u8,
    pub key: &'a [u8],
    pub element: Option<&'a [u8]>,
}

impl<'a> Target<'a> {
    /// Returns `None` if the operation changes no key.
    #[inline]
    pub fn of(op: &Op<'a>) -> Option<Self> {
        let element = match op.action {
            Action::Event(_) | Action::Signal { .. } => return None,
            // No table is searched by a list position.
            Action::Write(Cell { space: Space::Item, .. }, _) => None,
            Action::Write(cell, _) => Some(cell.name).filter(|name| !name.is_empty()),
            _ => None,
        };
        Some(Self { db: op.db, key: op.key, element })
    }
}

/// A pass over all the POLog that forgets what is stable.
#[derive(Default)]
struct Sweep {
    /// This is what was stable when the pass began.
    stable: Vector,
    /// This is the database and the cursor within it, while the pass is under way.
    place: Option<(usize, u64)>,
}

impl Dataset {
    /// `seed` keys the hash tables.
    pub fn new(seed: [u64; 4]) -> Self {
        Self {
            seed,
            databases: std::array::from_fn(|_| Database::new(seed)),
            logs: std::array::from_fn(|_| Polog::new(Hasher::new(seed))),
            deferred: DeferredMerges::default(),
            is_settled: true,
            sweep: Sweep::default(),
            capture: None,
            conflicts: Conflicts::default(),
            garbage: Garbage::default(),
        }
    }

    #[inline]
    pub fn db(&self, db: u8) -> &Database {
        &self.databases[usize::from(db)]
    }

    /// Lets the caller mark expiries as announced, or follow the database. Only operations may change data.
    pub fn db_mut(&mut self, db: u8) -> &mut Database {
        &mut self.databases[usize::from(db)]
    }

    /// Starts to load what the first few `targets` name, so that the cache misses of the commands
    /// or operations on them overlap. Each pass finds in the cache what the one before asked for.
    pub fn prefetch<'a>(&self, targets: impl Iterator<Item = Target<'a>>) {
        let mut hashed = SmallVec::<[(u64, Target); PREFETCHED_KEYS]>::new();
        for target in targets.take(PREFETCHED_KEYS) {
            let is_repeat =
                |(_, last): &(u64, Target)| (last.db, last.key) == (target.db, target.key);
            if let Some(&(hash, _)) = hashed.last().filter(|last| is_repeat(last)) {
                if target.element.is_some() {
                    hashed.push((hash, target));
                }
                continue;
            }
            let hash = self.db(target.db).hash(target.key);
            self.db(target.db).prefetch_slot(hash);
            self.logs[usize::from(target.db)].slots().prefetch(hash);
            hashed.push((hash, target));
        }
        // A second pass would wait for a lone key at once, while its command has other things to do.
        if hashed.len() < 2 {
            return;
        }
        hashed.iter().for_each(|(hash, target)| self.db(target.db).prefetch_entry(*hash));
        let mut cells = SmallVec::<[_; PREFETCHED_KEYS]>::new();
        for (hash, target) in &hashed {
            if let Some(element) = target.element {
                self.db(target.db).prefetch_element(*hash, element);
            }
            match (self.logs[usize::from(target.db)].likely_key_log(*hash), target.element) {
                (Some(log), Some(element)) => cells.extend(log.cells.prefetch(element)),
                (Some(log), None) => prefetch_slice(std::slice::from_ref(log)),
                (None, _) => {}
            }
        }
        cells.into_iter().for_each(|prefetch_log| prefetch_log());
    }

    /// Applies an operation that is stable at once, as all are on a lone master. The POLog must be
    /// empty. Returns whether the cell that it writes existed.
    #[inline]
    pub fn apply_stable(&mut self, op: &Op) -> bool {
        self.prepare(op) && self.change_keyspace(op)
    }

    fn change_keyspace(&mut self, op: &Op) -> bool {
        let (db, key) = (&mut self.databases[usize::from(op.db)], op.key);
        match op.action {
            Action::Flush => self.garbage.discard(db.len(), db.flush()),
            Action::Move { db: to, key: name } => {
                if let Some(entry) = db.remove(key) {
                    self.garbage.entry(self.databases[usize::from(to)].insert(entry.renamed(name)));
                }
            }
            Action::Swap(other) => self.databases.swap(op.db.into(), other.into()),
            action => return unmerged::apply(action, db, key, &mut self.garbage),
        }
        false
    }

    /// Merges an operation, local or delivered, in causal order. After delivered ones, call
    /// [`merge_slice`](Self::merge_slice) or [`settle`](Self::settle). Returns, for a local one,
    /// whether the cell that it writes existed.
    pub fn apply(&mut self, op: &Op, stamp: Stamp, tag: &Tag) -> bool {
        if let Action::Move { .. } | Action::Swap(_) = op.action {
            // Its origin was alone, so all before it is stable and nothing is concurrent with it.
            self.forget_all();
            return self.apply_stable(op);
        }
        if !self.prepare(op) {
            return false;
        }
        let (db, log) =
            (&mut self.databases[usize::from(op.db)], &mut self.logs[usize::from(op.db)]);
        let mut record = |incoming: &Incoming| {
            if let Some(loss) = incoming.loss {
                self.conflicts.record(op.db, incoming.key, loss);
            }
        };
        let garbage = &mut self.garbage;
        let mut incoming = Incoming { stamp, tag: *tag, key: op.key, db, garbage, loss: None };
        if !matches!(op.action, Action::Flush) {
            let existed = log.apply(op.action, &mut incoming);
            record(&incoming);
            self.is_settled &= !log.has_new_stale_keys();
            return existed;
        }
        if log.flushed < Some(stamp) {
            let mut old = incoming.db.flush();
            log.flush(&mut old, incoming, record);
            self.is_settled &= !log.has_new_stale_keys();
            self.garbage.discard(old.len(), old);
        }
        false
    }

    /// Lets a snapshot under way save what `op` is about to change. Returns false if it changes
    /// nothing.
    #[inline(always)]
    fn prepare(&mut self, op: &Op) -> bool {
        if let Action::Event(_) | Action::Signal { .. } = op.action {
            return false;
        }
        if let Some(capture) = &mut self.capture {
            capture.preserve(op, &self.databases, &self.logs);
        }
        true
    }

    /// Returns whether the keyspace shows every operation applied so far.
    #[inline]
    pub fn is_settled(&self) -> bool {
        self.is_settled
    }

    /// Returns whether a key of this name, in any database, does not yet show every operation, and
    /// so must not be read.
    pub fn is_merging(&self, key: &[u8]) -> bool {
        !self.is_settled && self.logs.iter().any(|log| log.get(key).is_some_and(Slot::is_stale))
    }

    /// Follows a slice of deliveries, also an empty one, and does a bounded part of the merging that
    /// is due. `now_ms` must not jump.
    pub fn merge_slice(&mut self, now_ms: u64) -> Merging {
        let merging = self.deferred.slice(&mut self.logs, &mut self.databases, now_ms);
        self.is_settled = self.deferred.is_empty();
        merging
    }

    /// Sets the [effort](causeway_store::Delta::effort) that one [`merge_slice`](Self::merge_slice)
    /// may spend. A simulation lowers it, so that short histories are merged in several slices too.
    pub fn set_merge_slice(&mut self, effort: usize) {
        self.deferred.set_slice_effort(effort);
    }

    /// Makes the keys of this name show every operation applied so far, however long that takes.
    pub fn settle_key(&mut self, key: &[u8]) {
        for (log, db) in self.logs.iter_mut().zip(&mut self.databases) {
            log.settle_key(db, key);
        }
    }

    /// Makes the keyspace show every operation applied so far, however long that takes.
    pub fn settle(&mut self) {
        if !std::mem::replace(&mut self.is_settled, true) {
            self.logs.iter_mut().zip(&mut self.databases).for_each(|(log, db)| log.settle(db));
            self.deferred.rebuild(&mut self.logs, &mut self.databases, &mut { usize::MAX });
        }
    }

    /// Returns whether a snapshot could begin without a long merge. If not, it can when it asks
    /// again soon.
    pub fn prepare_for_snapshot(&mut self) -> bool {
        if !self.deferred.is_empty() {
            self.deferred.hurry();
        }
        self.deferred.is_empty()
    }

    /// Forgets a bounded slice of what is stable. Returns true until all of `stable` is forgotten.
    ///
    /// Until then, tags and `stable` itself must go on naming the origins that `stable` names.
    pub fn stabilize(&mut self, stable: &Vector) -> bool {
        self.settle();
        if self.sweep.place.is_none() && self.sweep.stable != *stable {
            self.sweep = Sweep { stable: stable.clone(), place: Some((0, 0)) };
        }
        let mut budget = SWEEP_SLICE;
        while let Some((db, cursor)) = self.sweep.place.filter(|_| budget > 0) {
            self.sweep.place =
                match self.logs[db].sweep(cursor, stable, &mut budget, &mut self.garbage) {
                    Some(next) => Some((db, next)),
                    None => (db + 1 < DATABASES).then_some((db + 1, 0)),
                };
        }
        self.sweep.place.is_some() || self.sweep.stable != *stable
    }

    fn forget_all(&mut self) {
        self.settle();
        for log in &mut self.logs {
            let old = std::mem::replace(log, Polog::new(Hasher::new(self.seed)));
            self.garbage.discard(old.size().entries, old);
        }
    }

    pub fn polog_entries(&self) -> usize {
        self.polog_size().entries
    }

    /// Returns an estimate of the memory that the POLog holds.
    pub fn polog_bytes(&self) -> usize {
        self.polog_size().bytes
    }

    fn polog_size(&self) -> Size {
        self.logs.iter().fold(Size::default(), |sum, log| sum + log.size())
    }

    pub fn conflicts(&self) -> &Conflicts {
        &self.conflicts
    }

    pub fn take_garbage(&mut self) -> Garbage {
        std::mem::take(&mut self.garbage)
    }

    /// Starts a snapshot of this instant, in place of any under way. Writes may go on.
    pub fn begin_snapshot(&mut self) {
        self.settle();
        self.capture = Some(Box::new(Capture::new(&self.logs)));
    }

    /// Returns the next part of the snapshot, which may be empty, or `None` once it is complete.
    pub fn snapshot_chunk(&mut self) -> Option<Vec<u8>> {
        let chunk = self.capture.as_mut()?.next_chunk(&self.databases, &self.logs);
        if chunk.is_none() {
            self.abort_snapshot();
        }
        chunk
    }

    pub fn abort_snapshot(&mut self) {
        if let Some(capture) = self.capture.take() {
            self.garbage.discard(capture.saved_keys(), capture);
        }
    }

    /// Adds the next chunk of a snapshot to a dataset that was new before the first.
    pub fn load_chunk(&mut self, chunk: &[u8]) -> Result<(), Malformed> {
        match Chunk::parse(chunk)? {
            Chunk::Records(records) => snapshot::load_records(&mut self.logs, records),
            Chunk::Values(ops) => batch::decode(ops).try_for_each(|op| {
                let op = op?;
                self.apply_stable(&op);
                snapshot::load_signal(&mut self.logs, &op)
            }),
        }
    }
}
