//! The store, as the broadcast sees it.

use causeway_polog::{Action, Op, SYSTEM_DB, Stamp, Store, Target, batch};
use causeway_trcb::{Application, Corrupt, Delivery, FeatureLevel, Merging, Tag, Vector};
use smallvec::SmallVec;

use super::reissue::Claims;
use crate::announcement::DeliveryAnnouncer;

/// Operations whose keys are prefetched together.
const DECODED_AHEAD: usize = 64;

pub struct Data {
    pub(super) store: Store,
    seed: [u64; 4],
    /// The store that a state transfer is filling.
    incoming: Option<Store>,
    /// The store that the last state transfer replaced, until someone takes it.
    pub(super) replaced: Option<Store>,
    /// The store makes one snapshot at a time.
    pub(super) snapshot: Option<Recipient>,
    pub(super) claims: Claims,
    pub(crate) announcer: DeliveryAnnouncer,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Recipient {
    Disk,
    Joiner,
}

/// The store was replaced, so a snapshot of it cannot be finished.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a state transfer replaced the data")]
pub struct Aborted;

impl Data {
    pub(super) fn new(seed: [u64; 4]) -> Self {
        let (store, claims) = (Store::new(seed), Claims::default());
        let announcer = DeliveryAnnouncer::default();
        Self { store, seed, incoming: None, replaced: None, snapshot: None, claims, announcer }
    }

    pub(super) fn deliver(&mut self, delivery: Delivery, observer: &mut dyn FnMut(&Op, &Tag)) {
        let Delivery { tag, payload, is_lone } = delivery;
        let is_stable = is_lone && self.store.polog_entries() == 0;
        let mut ops = batch::decode(payload).map_while(Result::ok);
        let mut stamp = Stamp { time: tag.time, dot: tag.dot, index: 0 };
        let mut ahead = SmallVec::<[Op; DECODED_AHEAD]>::new();
        loop {
            ahead.clear();
            ahead.extend(ops.by_ref().take(DECODED_AHEAD));
            self.store.prefetch(ahead.iter().filter_map(Target::of));
            for op in &ahead {
                let tell = &mut |notice: &Op| observer(notice, &tag);
                self.announcer.before(&mut self.store, op, tag.time.as_ms(), tell);
                if is_stable {
                    self.store.apply_stable(op);
                } else {
                    self.store.apply(op, stamp, &tag);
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

    pub(super) fn begin_snapshot_for(&mut self, recipient: Recipient) -> bool {
        let is_free = self.snapshot.is_none() && self.store.prepare_for_snapshot();
        if is_free {
            self.snapshot = Some(recipient);
            self.store.begin_snapshot();
        }
        is_free
    }
}

impl Application for Data {
    fn accepts(payload: &[u8], is_lone: bool) -> bool {
        let needs_solitude = |op: Op| matches!(op.action, Action::Move { .. } | Action::Swap(_));
        batch::decode(payload).all(|op| op.is_ok_and(|op| is_lone || !needs_solitude(op)))
    }

    fn level_of(payload: &[u8]) -> FeatureLevel {
        batch::decode(payload).flatten().map(|op| op.action.level()).max().unwrap_or_default()
    }

    fn is_empty(&self) -> bool {
        (0..SYSTEM_DB).all(|db| self.store.db(db).is_empty())
    }

    fn settle(&mut self) {
        self.store.settle();
    }

    fn merge_slice(&mut self, now_ms: u64) -> Merging {
        self.store.merge_slice(now_ms)
    }

    fn stabilize(&mut self, stable: &Vector) -> bool {
        self.store.stabilize(stable)
    }

    fn unstable_len(&self) -> usize {
        // A pass begins by settling, which visits the edits that are packed into one entry.
        let packed = if self.store.is_settled() { 0 } else { self.store.polog_bytes() / 16 };
        self.store.polog_entries() + packed
    }

    fn begin_snapshot(&mut self) -> bool {
        self.begin_snapshot_for(Recipient::Joiner)
    }

    fn snapshot_chunk(&mut self) -> Option<Vec<u8>> {
        let chunk = self.store.snapshot_chunk();
        self.snapshot.take_if(|_| chunk.is_none());
        chunk
    }

    fn abort_snapshot(&mut self) {
        self.snapshot = None;
        self.store.abort_snapshot();
    }

    fn begin_load(&mut self) {
        self.incoming = Some(Store::new(self.seed));
    }

    fn load_chunk(&mut self, chunk: &[u8]) -> Result<(), Corrupt> {
        load(self.incoming.as_mut().ok_or(Corrupt("data outside a state transfer"))?, chunk)
    }

    fn finish_load(&mut self) {
        if let Some(store) = self.incoming.take() {
            self.replaced = Some(std::mem::replace(&mut self.store, store));
            (self.snapshot, self.claims) = (None, Claims::default());
            self.store.settle();
        }
    }

    fn abort_load(&mut self) {
        self.incoming = None;
    }
}

pub(super) fn load(store: &mut Store, chunk: &[u8]) -> Result<(), Corrupt> {
    store.load_chunk(chunk).map_err(|_| Corrupt("malformed snapshot data"))
}
