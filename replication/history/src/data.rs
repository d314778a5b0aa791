//! The dataset that a playback fills, as the broadcast sees it.

use causeway_polog::{Action, Dataset, Op, Reach, Stamp, batch};
use causeway_trcb::{Application, Corrupt, Delivery, Tag, Vector};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// Nothing is loaded or applied.
    Ignore,
    /// The messages are causally closed, so what is stable can be forgotten as a member does.
    Compact,
    /// Messages are missing that others have seen. Compaction keeps the result only if each
    /// operation meets the data that its origin saw, so the POLog is left to grow.
    Keep,
}

pub struct Data {
    mode: Mode,
    seed: [u64; 4],
    pub dataset: Dataset,
    /// A state transfer is filling this dataset.
    incoming: Option<Dataset>,
    /// The last record completed this one.
    transferred: Option<Dataset>,
    /// These stable messages were not compacted. Tags stop naming an origin once it is forgotten,
    /// so this is added to each.
    uncompacted: Vector,
}

impl Data {
    pub fn new(mode: Mode, seed: [u64; 4]) -> Self {
        let (incoming, transferred, uncompacted) = Default::default();
        Self { mode, seed, dataset: Dataset::new(seed), incoming, transferred, uncompacted }
    }

    pub fn load_snapshot_chunk(&mut self, chunk: &[u8]) -> Result<(), Corrupt> {
        load(self.mode, &mut self.dataset, chunk)
    }

    pub fn take_transferred(&mut self) -> Option<Dataset> {
        self.transferred.take()
    }

    pub fn replace(&mut self, dataset: Dataset) {
        (self.dataset, self.uncompacted) = (dataset, Vector::default());
    }

    /// Applies those operations of a message that are `wanted`.
    pub fn apply(&mut self, message: Delivery, wanted: impl Fn(&Op) -> bool) {
        let Delivery { tag, payload, is_lone } = message;
        let is_stable = is_lone && self.mode == Mode::Compact && self.dataset.polog_entries() == 0;
        let mut past = self.uncompacted.clone();
        past.merge(tag.past);
        let tag = Tag { past: &past, ..tag };
        for (index, op) in (0..=u32::MAX).zip(batch::decode(payload).flatten()) {
            if !wanted(&op) {
                continue;
            }
            if is_stable {
                self.dataset.apply_stable(&op);
                continue;
            }
            let stamp = Stamp { time: tag.time, dot: tag.dot, index };
            if let Action::Move { db, key } = op.action
                && (db, key) != (op.db, op.key)
            {
                // A rename replaces its target, also when its source came from a missing message.
                let action = Action::Delete(Reach::Earlier);
                self.dataset.apply(&Op { db, key, action }, stamp, &tag);
            }
            self.dataset.apply(&op, stamp, &tag);
        }
        drop(self.dataset.take_garbage());
    }
}

impl Application for Data {
    fn accepts(&self, payload: &[u8], _is_lone: bool) -> bool {
        batch::decode(payload).all(|op| op.is_ok())
    }

    fn settle(&mut self) {
        self.dataset.settle();
    }

    fn stabilize(&mut self, stable: &Vector) -> bool {
        if self.mode == Mode::Keep {
            self.uncompacted.merge(stable);
        }
        self.mode == Mode::Compact && self.dataset.stabilize(stable)
    }

    fn unstable_len(&self) -> usize {
        match self.mode {
            Mode::Compact if self.dataset.is_settled() => self.dataset.polog_entries(),
            // A pass begins by settling, whose cost goes by the size of the edits.
            Mode::Compact => self.dataset.polog_bytes() / 16,
            Mode::Ignore | Mode::Keep => 0,
        }
    }

    fn begin_load(&mut self) {
        self.incoming = Some(Dataset::new(self.seed));
    }

    fn load_chunk(&mut self, chunk: &[u8]) -> Result<(), Corrupt> {
        let incoming = self.incoming.as_mut().ok_or(Corrupt("data outside a state transfer"))?;
        load(self.mode, incoming, chunk)
    }

    fn finish_load(&mut self) {
        self.transferred = self.incoming.take();
    }

    fn abort_load(&mut self) {
        self.incoming = None;
    }

    // A playback never starts its node, so it neither joins a group nor serves a joiner.
    fn is_empty(&self) -> bool {
        false
    }

    fn begin_snapshot(&mut self) -> bool {
        false
    }

    fn snapshot_chunk(&mut self) -> Option<Vec<u8>> {
        None
    }

    fn abort_snapshot(&mut self) {}
}

fn load(mode: Mode, dataset: &mut Dataset, chunk: &[u8]) -> Result<(), Corrupt> {
    if mode == Mode::Ignore {
        return Ok(());
    }
    dataset.load_chunk(chunk).or(Err(Corrupt("malformed snapshot data")))
}
