//! The replica as commands use it: they read the dataset, and issue operations in atomic units.
//!
//! The open batch must be closed before the node sends or delivers anything else. That is why the
//! node can be read through [`Replica::broadcast`], but changed only by the methods in `driver`.

mod driver;

use causeway_polog::{Dataset, Op, Stamp};
use causeway_trcb::{Config, Dot, FeatureLevel, Node, OriginId, Phase, Refusal, Vector, View};

use crate::batcher::Batcher;
use crate::data::Data;
use crate::reissue::Reissuer;
use crate::unit::Unit;

/// One member's copy of the data, and the broadcast that keeps it in step with the others.
pub struct Replica {
    /// What the writes of the current unit need to know of each other.
    pub unit: Unit,
    node: Node,
    data: Data,
    batcher: Batcher,
    reissuer: Reissuer,
    /// The size of the expired keys that cannot be reclaimed yet.
    unreclaimed_bytes: u64,
}

impl Replica {
    /// `origin` must be random, and new at each start. `seed` keys the hash tables. Recover what is
    /// stored, then [start](Self::start).
    pub fn new(config: Config, origin: OriginId, seed: [u64; 4]) -> Self {
        Self {
            unit: Unit::default(),
            node: Node::new(config, origin),
            data: Data::new(seed),
            batcher: Batcher::default(),
            reissuer: Reissuer::default(),
            unreclaimed_bytes: 0,
        }
    }

    /// A started lone master that keeps no log.
    pub fn lone(origin: OriginId, seed: [u64; 4]) -> Self {
        let mut replica = Self::new(Config::default(), origin, seed);
        replica.start(0).expect("the default name is valid");
        replica
    }

    /// Answers questions about the group and the links. Changes go through the replica.
    #[inline]
    pub fn broadcast(&self) -> View<'_> {
        self.node.view()
    }

    #[inline]
    pub fn dataset(&self) -> &Dataset {
        self.data.dataset()
    }

    /// Lends the dataset for upkeep that changes no data.
    #[inline]
    pub fn dataset_mut(&mut self) -> &mut Dataset {
        self.data.dataset_mut()
    }

    /// Whether nothing is or can become concurrent with the next operation.
    #[inline]
    pub fn is_alone(&self) -> bool {
        self.batcher.is_alone(self.broadcast(), self.dataset())
    }

    #[inline]
    pub fn is_loading(&self) -> bool {
        self.broadcast().phase() != Phase::Member
    }

    #[inline]
    pub fn write_refusal(&self) -> Option<Refusal> {
        self.broadcast().write_refusal()
    }

    /// Starts an atomic unit: a command, a transaction or a script. Its operations share a message.
    #[inline]
    pub fn begin(&mut self, now_ms: u64) {
        self.batcher.begin_unit(now_ms);
        self.unit.begin();
    }

    /// Starts a message that all units share until [`end_joined_units`](Self::end_joined_units).
    /// This needs feature level 2, at which a message may have any size.
    pub fn begin_joined_units(&mut self) {
        self.close_batch();
        self.batcher.join_units(true);
    }

    pub fn end_joined_units(&mut self) {
        self.batcher.join_units(false);
    }

    /// The size of the operations that are not yet a message.
    pub fn open_bytes(&self) -> usize {
        self.batcher.bytes()
    }

    pub fn has_unit_written(&self) -> bool {
        self.batcher.has_unit_written()
    }

    /// Whether a unit must fit one frame, as the group cannot yet send a message in pieces.
    #[inline]
    pub fn limits_units(&self) -> bool {
        self.broadcast().level() < FeatureLevel::TWO && !self.is_alone()
    }

    pub fn set_unit_limit(&mut self, bytes: usize) {
        self.batcher.set_unit_limit(bytes);
    }

    /// Returns the room that the current unit would have left after `bytes` more of operations.
    pub fn check_room(&self, bytes: usize) -> Result<usize, Refusal> {
        let refusal =
            self.limits_units().then(|| self.broadcast().require_level(FeatureLevel::TWO));
        let Some(Err(refusal)) = refusal else { return Ok(usize::MAX) };
        self.batcher.room_after(bytes).ok_or(refusal)
    }

    /// The stamp that the next operation will have. Marks the unit as a write, not a delete.
    pub fn next_stamp(&mut self) -> Stamp {
        self.batcher.next_stamp(&mut self.node, self.data.dataset())
    }

    /// Tags and applies a local operation. Returns whether the cell that it writes existed.
    #[inline]
    pub fn issue(&mut self, op: &Op) -> bool {
        self.data.claims_mut().yield_to(op);
        let dataset = self.data.dataset_mut();
        let was_settled = dataset.is_settled();
        let existed = self.batcher.issue(op, &mut self.node, dataset);
        if was_settled && !dataset.is_settled() {
            // A local write is the latest, unless a damaged snapshot has brought a later stamp.
            dataset.settle();
        }
        existed
    }

    /// Turns the open batch into a message. Never call it within a unit.
    pub fn close_batch(&mut self) {
        self.batcher.close(&mut self.node);
    }

    /// The message that holds the last local operation.
    #[inline]
    pub fn last_dot(&self) -> Dot {
        let next = self.broadcast().next_dot();
        Dot { seq: next.seq - u64::from(!self.batcher.has_operations()), ..next }
    }

    /// The messages whose operations show here, the open batch included.
    pub fn applied(&self) -> Vector {
        let mut applied = self.broadcast().delivered().clone();
        applied.include(self.last_dot());
        applied
    }

    /// Whether all of `wanted` that will ever show here does.
    pub fn has_applied(&self, wanted: &Vector) -> bool {
        let (mut others, own) = (wanted.clone(), self.last_dot());
        others.retain(|dot| dot.origin != own.origin || dot.seq > own.seq);
        self.broadcast().has_delivered(&others)
    }

    /// Whether an own message is stable, and on this member's disk if it has one.
    pub fn is_stable_and_durable(&self, dot: Dot) -> bool {
        let (node, mut wanted) = (self.broadcast(), Vector::default());
        wanted.include(dot);
        dot.origin == node.origin()
            && (node.stable().contains(dot) || self.is_alone())
            && (!node.is_logged() || node.is_logged_at(dot.origin, &wanted))
    }

    /// Says how much the expired keys take that cannot be reclaimed yet.
    pub fn set_unreclaimed_bytes(&mut self, bytes: u64) {
        self.unreclaimed_bytes = bytes;
    }

    /// Estimates the memory that is held only until the group has caught up.
    pub fn replication_bytes(&self) -> usize {
        self.dataset().polog_bytes() + self.broadcast().message_bytes() + self.batcher.bytes()
    }
}
