//! The dataset, as the broadcast sees it: delivered payloads are applied to it, and snapshots go in
//! and out of it.

use causeway_polog::{Action, Dataset, Op, Stamp, Target, batch};
use causeway_store::SYSTEM_DB;
use causeway_trcb::{Application, Corrupt, Delivery, FeatureLevel, Merging, Tag, Vector};
use smallvec::SmallVec;

use crate::announcement::DeliveryAnnouncer;
use crate::claims::Claims;

/// The keys of this many operations are prefetched together.
const DECODED_AHEAD: usize = 64;

pub struct Data {
    dataset: Dataset,
    seed: [u64; 4],
    /// The dataset that a state transfer is filling.
    incoming: Option<Dataset>,
    /// The dataset that the last state transfer replaced, until someone takes it.
    replaced: Option<Dataset>,
    /// Whom the snapshot under way is for. The dataset makes one at a time.
    snapshot: Option<Recipient>,
    claims: Claims,
    announcer: DeliveryAnnouncer,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Recipient {
    Disk,
    Joiner,
}

/// The dataset was replaced, so a snapshot of it cannot be finished.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a state transfer replaced the data")]
pub struct Aborted;

impl Data {
    pub fn new(seed: [u64; 4]) -> Self {
        let (dataset, claims) = (Dataset::new(seed), Claims::default());
        let announcer = DeliveryAnnouncer::default();
        Self { dataset, seed, incoming: None, replaced: None, snapshot: None, claims, announcer }
    }

    pub fn dataset(&self) -> &Dataset {
        &self.dataset
    }

    pub fn dataset_mut(&mut self) -> &mut Dataset {
        &mut self.dataset
    }

    pub fn claims(&self) -> &Claims {
        &self.claims
    }

    pub fn claims_mut(&mut self) -> &mut Claims {
        &mut self.claims
    }

    pub fn take_replaced(&mut self) -> Option<Dataset> {
        self.replaced.take()
    }

    /// Sets the time by which expiry is announced ahead of delivered operations.
    pub fn set_wall_ms(&mut self, wall_ms: u64) {
        self.announcer.set_wall_ms(wall_ms);
    }

    /// Applies a message, and shows `observer` each of its operations.
    pub fn deliver(&mut self, delivery: Delivery, observer: &mut dyn FnMut(&Op, &Tag)) {
        let Delivery { tag, payload, is_lone } = delivery;
        let is_stable = is_lone && self.dataset.polog_entries() == 0;
        let mut ops = batch::decode(payload).map_while(Result::ok);
        let mut stamp = Stamp { time: tag.time, dot: tag.dot, index: 0 };
        let mut ahead = SmallVec::<[Op; DECODED_AHEAD]>::new();
        loop {
            ahead.clear();
            ahead.extend(ops.by_ref().take(DECODED_AHEAD));
            self.dataset.prefetch(ahead.iter().filter_map(Target::of));
            for op in &ahead {
                let tell = &mut |notice: &Op| observer(notice, &tag);
                self.announcer.before(&mut self.dataset, op, tag.time.as_ms(), tell);
                if is_stable {
                    self.dataset.apply_stable(op);
                } else {
                    self.dataset.apply(op, stamp, &tag);
                }
                stamp.index = stamp.index.saturating_add(1);
                self.claims.yield_to(op);
                observer(op, &tag);
            }
            if ahead.len() < DECODED_AHEAD {
                return;
            }
        }
    }

    /// Loads a part of the snapshot on disk, during recovery.
    pub fn load_stored_chunk(&mut self, chunk: &[u8]) -> Result<(), Corrupt> {
        load(&mut self.dataset, chunk)
    }

    pub fn has_snapshot(&self) -> bool {
        self.snapshot.is_some()
    }

    /// Returns false to be asked again later.
    pub fn begin_disk_snapshot(&mut self) -> bool {
        self.begin_snapshot_for(Recipient::Disk)
    }

    pub fn disk_snapshot_chunk(&mut self) -> Result<Option<Vec<u8>>, Aborted> {
        (self.snapshot == Some(Recipient::Disk)).then(|| self.snapshot_chunk()).ok_or(Aborted)
    }

    pub fn abort_disk_snapshot(&mut self) {
        if self.snapshot == Some(Recipient::Disk) {
            self.abort_snapshot();
        }
    }

    fn begin_snapshot_for(&mut self, recipient: Recipient) -> bool {
        let is_free = self.snapshot.is_none() && self.dataset.prepare_for_snapshot();
        if is_free {
            self.snapshot = Some(recipient);
            self.dataset.begin_snapshot();
        }
        is_free
    }
}

impl Application for Data {
    fn accepts(&self, payload: &[u8], is_lone: bool) -> bool {
        let needs_solitude = |op: Op| matches!(op.action, Action::Move { .. } | Action::Swap(_));
        batch::decode(payload).all(|op| op.is_ok_and(|op| is_lone || !needs_solitude(op)))
    }

    fn level_of(&self, payload: &[u8]) -> FeatureLevel {
        batch::decode(payload).flatten().map(|op| op.action.level()).max().unwrap_or_default()
    }

    fn is_empty(&self) -> bool {
        (0..SYSTEM_DB).all(|db| self.dataset.db(db).is_empty())
    }

    fn settle(&mut self) {
        self.dataset.settle();
    }

    fn merge_slice(&mut self, now_ms: u64) -> Merging {
        self.dataset.merge_slice(now_ms)
    }

    fn stabilize(&mut self, stable: &Vector) -> bool {
        self.dataset.stabilize(stable)
    }

    fn unstable_len(&self) -> usize {
        // A pass begins by settling, which visits the edits that are packed into one entry.
        let packed = if self.dataset.is_settled() { 0 } else { self.dataset.polog_bytes() / 16 };
        self.dataset.polog_entries() + packed
    }

    fn begin_snapshot(&mut self) -> bool {
        self.begin_snapshot_for(Recipient::Joiner)
    }

    fn snapshot_chunk(&mut self) -> Option<Vec<u8>> {
        let chunk = self.dataset.snapshot_chunk();
        self.snapshot.take_if(|_| chunk.is_none());
        chunk
    }

    fn abort_snapshot(&mut self) {
        self.snapshot = None;
        self.dataset.abort_snapshot();
    }

    fn begin_load(&mut self) {
        self.incoming = Some(Dataset::new(self.seed));
    }

    fn load_chunk(&mut self, chunk: &[u8]) -> Result<(), Corrupt> {
        load(self.incoming.as_mut().ok_or(Corrupt("data outside a state transfer"))?, chunk)
    }

    fn finish_load(&mut self) {
        if let Some(dataset) = self.incoming.take() {
            self.replaced = Some(std::mem::replace(&mut self.dataset, dataset));
            (self.snapshot, self.claims) = (None, Claims::default());
            self.dataset.settle();
        }
    }

    fn abort_load(&mut self) {
        self.incoming = None;
    }
}

fn load(dataset: &mut Dataset, chunk: &[u8]) -> Result<(), Corrupt> {
    dataset.load_chunk(chunk).map_err(|_| Corrupt("malformed snapshot data"))
}
