//! Joins the store to the broadcast: local operations go out, delivered ones come in.
//!
//! A local operation is tagged and applied at once, and waits in the open batch to become part of a
//! message. Its tag says that it has seen exactly what is delivered, so the batch is closed before
//! anything else reaches the node. That is why the node can be read through a `Replica`, but
//! changed only by the methods in `driver`.
//!
//! At feature level 1 a message must fit one frame. Commands ask [`Replica::check_room`] before they
//! have any effect. A unit that passes the limit all the same goes on in a second message, because
//! one that no peer can receive would end this member's replication.

pub mod announcement;
mod data;
mod driver;
mod event;
mod reissue;
mod replay_file;
mod unit;

use std::borrow::Cow;
use std::mem;

use causeway_polog::batch::Batch;
use causeway_polog::{Action, Op, Reach, Stamp, Store};
use causeway_trcb::{Class, Node};
pub use causeway_trcb::{
    Config, Corrupt, Dot, FeatureLevel, Fetch, Level, LinkId, LinkState, LogMark, Member, Notice,
    OriginId, Phase, Refusal, Status, Tag, Trace, Vector, record_dot,
};
pub use data::{Aborted, Data};

pub use event::Event;

/// A batch this large takes no further unit.
const BATCH_BYTES: usize = 64 << 10;
/// The buffer of a longer batch becomes its message, and is not used again.
const KEPT_BATCH_BYTES: usize = 16 * BATCH_BYTES;
/// A frame holds 2 GiB. The rest is for the units before in the batch, and for the message's tag.
const MAX_UNIT_BYTES: usize = 2047 << 20;

pub struct Replica {
    node: Node<Data>,
    batch: Batch,
    open: Option<Open>,
    /// The time of the current atomic unit, and whether it has its place in the open batch.
    unit_ms: u64,
    is_unit_placed: bool,
    pub unit: unit::Unit,
    unit_limit_bytes: usize,
    unreclaimed_bytes: u64,
    is_reissuing: bool,
    replay_file: replay_file::ReplayFile,
}

/// The message that the open batch will be.
struct Open {
    next: Stamp,
    wall_ms: u64,
    class: Class,
    route: Route,
    /// Where the current unit starts in the batch. `None` for a stranded message that is reissued.
    unit_start: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Route {
    /// Through the POLog, to the log and the peers.
    Group,
    /// Stable at once; to the log only.
    Log,
    /// Stable at once, and not even encoded.
    Nowhere,
}

impl Replica {
    /// `origin` must be random, and new at each start. `seed` keys the hash tables. Recover what is
    /// stored, then [start](Self::start).
    pub fn new(config: Config, origin: OriginId, seed: [u64; 4]) -> Self {
        Self {
            node: Node::new(config, origin, Data::new(seed)),
            batch: Batch::default(),
            open: None,
            unit_ms: 0,
            is_unit_placed: false,
            unit: Default::default(),
            unit_limit_bytes: MAX_UNIT_BYTES,
            unreclaimed_bytes: 0,
            is_reissuing: false,
            replay_file: Default::default(),
        }
    }

    /// A started lone master that keeps no log.
    pub fn lone(origin: OriginId, seed: [u64; 4]) -> Self {
        let mut replica = Self::new(Config::default(), origin, seed);
        replica.start(0).expect("the default name is valid");
        replica
    }

    /// Answers questions about the group and the links. Changes go through the replica.
    pub fn broadcast(&self) -> &Node<Data> {
        &self.node
    }

    pub fn store(&self) -> &Store {
        &self.node.application.store
    }

    /// For upkeep that changes no data.
    pub fn store_mut(&mut self) -> &mut Store {
        &mut self.node.application.store
    }

    /// Whether nothing is or can become concurrent with the next operation.
    pub fn is_alone(&self) -> bool {
        self.open.as_ref().map_or_else(|| self.route(), |open| open.route) != Route::Group
    }

    pub fn is_loading(&self) -> bool {
        self.node.phase() != Phase::Member
    }

    pub fn write_refusal(&self) -> Option<Refusal> {
        self.node.write_refusal()
    }

    /// Starts an atomic unit: a command, a transaction or a script. Its operations share a message.
    pub fn begin(&mut self, now_ms: u64) {
        (self.unit_ms, self.is_unit_placed) = (now_ms, false);
        self.unit.begin();
    }

    pub fn has_unit_written(&self) -> bool {
        self.is_unit_placed
    }

    /// Whether a unit must fit one frame, as the group cannot yet send a message in pieces.
    #[inline]
    pub fn limits_units(&self) -> bool {
        self.node.level() < FeatureLevel::TWO && !self.is_alone()
    }

    pub fn set_unit_limit(&mut self, bytes: usize) {
        self.unit_limit_bytes = bytes;
    }

    /// Returns the room that the current unit would have left after `bytes` more of operations.
    pub fn check_room(&self, bytes: usize) -> Result<usize, Refusal> {
        let refusal = self.limits_units().then(|| self.node.require_level(FeatureLevel::TWO));
        let Some(Err(refusal)) = refusal else { return Ok(usize::MAX) };
        self.unit_limit_bytes.checked_sub(bytes.saturating_add(self.unit_bytes())).ok_or(refusal)
    }

    /// The stamp that the next operation will have. Marks the unit as a write, not a delete.
    pub fn next_stamp(&mut self) -> Stamp {
        self.place_unit(Class::Write).next
    }

    /// Tags and applies a local operation. Returns whether the cell that it writes existed.
    #[inline]
    pub fn issue(&mut self, op: &Op) -> bool {
        self.node.application.claims.yield_to(op);
        self.tag_and_apply(op)
    }

    /// Turns the open batch into a message. Never call it within a unit.
    pub fn close_batch(&mut self) {
        let Some(Open { next, route, .. }) = self.open.take() else { return };
        let payload = if self.batch.bytes().len() > KEPT_BATCH_BYTES {
            Cow::Owned(mem::take(&mut self.batch).into_bytes())
        } else {
            Cow::Borrowed(self.batch.bytes())
        };
        match route {
            _ if payload.is_empty() => {}
            Route::Group => self.node.broadcast(next.time, payload),
            Route::Log | Route::Nowhere => self.node.broadcast_alone(next.time, payload),
        }
        self.clear_batch();
    }

    /// The message that holds the last local operation.
    pub fn last_dot(&self) -> Dot {
        let next = self.node.next_dot();
        Dot { seq: next.seq - u64::from(!self.has_operations()), ..next }
    }

    /// Everything that shows here.
    pub fn applied(&self) -> Vector {
        let mut applied = self.node.delivered().clone();
        applied.include(self.last_dot());
        applied
    }

    /// Whether all of `wanted` that will ever show here does.
    pub fn has_applied(&self, wanted: &Vector) -> bool {
        let (mut others, own) = (wanted.clone(), self.last_dot());
        others.retain(|dot| dot.origin != own.origin || dot.seq > own.seq);
        self.node.has_delivered(&others)
    }

    /// Says how much the expired keys take that cannot be reclaimed yet.
    pub fn set_unreclaimed_bytes(&mut self, bytes: u64) {
        self.unreclaimed_bytes = bytes;
    }

    /// Roughly the memory that is held only until the group has caught up.
    pub fn replication_bytes(&self) -> usize {
        self.store().polog_bytes() + self.node.message_bytes() + self.batch.bytes().len()
    }

    #[inline]
    fn tag_and_apply(&mut self, op: &Op) -> bool {
        let is_delete = matches!(op.action, Action::Delete(Reach::Earlier) | Action::Flush);
        if self.is_unit_placed && self.is_message_full(op) {
            self.split_unit();
        }
        let open = self.place_unit(if is_delete { Class::Delete } else { Class::Write });
        let (stamp, route) = (open.next, open.route);
        open.next.index = stamp.index.saturating_add(1);
        if route != Route::Nowhere {
            self.batch.push(op);
        }
        let (data, past) = self.node.application_and_past();
        match route {
            Route::Group => {
                data.store.apply(op, stamp, &Tag { dot: stamp.dot, time: stamp.time, past })
            }
            Route::Log | Route::Nowhere => data.store.apply_stable(op),
        }
    }

    #[inline]
    fn is_message_full(&self, op: &Op) -> bool {
        let Some(Open { route: Route::Group, unit_start: Some(_), next, .. }) = self.open else {
            return false;
        };
        let is_too_long = || {
            let action_bytes = postcard::experimental::serialized_size(&op.action).unwrap_or(0);
            let so_far = self.unit_bytes();
            so_far > 0 && so_far + op.key.len() + action_bytes > self.unit_limit_bytes
        };
        // Operations that shared an index would share a stamp.
        next.index == u32::MAX || (self.node.level() < FeatureLevel::TWO && is_too_long())
    }

    #[cold]
    fn split_unit(&mut self) {
        self.close_batch();
        let text = "a write was too large for one message, so peers may show a part of it first";
        self.node.notify(Level::Warning, text.to_owned());
    }

    fn unit_bytes(&self) -> usize {
        let start = self.open.as_ref().and_then(|open| open.unit_start);
        start.filter(|_| self.is_unit_placed).map_or(0, |start| self.batch.bytes().len() - start)
    }

    /// Units of one class and one millisecond share a message, and so a time.
    #[inline]
    fn place_unit(&mut self, class: Class) -> &mut Open {
        if !self.is_unit_placed {
            let fits = |open: &Open| open.class == class && open.wall_ms == self.unit_ms;
            if !self.open.as_ref().is_some_and(fits) || self.batch.bytes().len() >= BATCH_BYTES {
                self.close_batch();
                self.open_batch(class, self.route());
            }
            self.is_unit_placed = true;
            self.open.iter_mut().for_each(|open| open.unit_start = Some(self.batch.bytes().len()));
        }
        self.open.as_mut().expect("a placed unit has an open batch")
    }

    fn open_batch(&mut self, class: Class, route: Route) {
        let time = self.node.next_time(self.unit_ms, class);
        let next = Stamp { time, dot: self.node.next_dot(), index: 0 };
        self.open = Some(Open { next, wall_ms: self.unit_ms, class, route, unit_start: None });
    }

    fn route(&self) -> Route {
        if self.is_loading() {
            Route::Nowhere
        } else if !self.node.is_alone() || self.store().polog_entries() > 0 {
            Route::Group
        } else if self.node.is_logged() || self.node.is_tracing() {
            Route::Log
        } else {
            Route::Nowhere
        }
    }

    fn has_operations(&self) -> bool {
        !self.batch.bytes().is_empty()
    }

    fn clear_batch(&mut self) {
        if self.batch.bytes().len() > KEPT_BATCH_BYTES {
            self.batch = Batch::default();
        }
        self.batch.clear();
        self.is_unit_placed = false;
    }
}
