//! Gathers local operations into messages.
//!
//! A local operation is tagged and applied at once, and waits in the *open* batch to become part of
//! a message. Its tag says that it has seen exactly what is delivered, so the batch must be closed
//! before the node sends or delivers anything else. A *unit* is a command, a transaction or a
//! script. Units of one class and one millisecond share a message, and so a time. Nothing waits for
//! a batch to fill.
//!
//! At feature level 1 a message must fit one frame. Commands ask for room before they have any
//! effect. A unit that passes the limit all the same goes on in a second message, because one that
//! no peer can receive would end this member's replication. No other unit spans two messages.

use std::borrow::Cow;
use std::mem;

use causeway_polog::batch::Batch;
use causeway_polog::{Action, Dataset, Op, Reach, Stamp};
use causeway_trcb::{Class, FeatureLevel, Node, Phase, Severity, Tag, UndeliveredWrite, View};

/// A batch this large takes no further unit.
const BATCH_BYTES: usize = 64 << 10;
/// The buffer of a longer batch becomes its message, and is not used again.
const KEPT_BATCH_BYTES: usize = 16 * BATCH_BYTES;
/// A frame holds 2 GiB. The rest is for the units before in the batch, and for the message's tag.
const MAX_UNIT_BYTES: usize = 2047 << 20;

pub struct Batcher {
    batch: Batch,
    open: Option<OpenMessage>,
    /// The wall time of the current unit.
    unit_ms: u64,
    /// Whether the current unit has its place in the open batch.
    is_unit_placed: bool,
    unit_limit_bytes: usize,
    /// Every unit goes into the open batch, as if they were all one transaction.
    joins_units: bool,
}

/// The message that the open batch will be.
struct OpenMessage {
    /// The stamp of the next operation.
    next: Stamp,
    wall_ms: u64,
    class: Class,
    route: Route,
    /// Where the current unit starts in the batch, or `None` if the message replaces an older one.
    unit_start: Option<usize>,
}

/// Where a message's operations go.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Route {
    /// They go through the POLog, and to the log and the peers.
    Group,
    /// They are stable at once, and go only to the log.
    Log,
    /// They are stable at once, and are not even encoded.
    Nowhere,
}

impl Default for Batcher {
    fn default() -> Self {
        let (batch, open, unit_ms, is_unit_placed, joins_units) = Default::default();
        Self { batch, open, unit_ms, is_unit_placed, joins_units, unit_limit_bytes: MAX_UNIT_BYTES }
    }
}

impl Batcher {
    #[inline]
    pub fn begin_unit(&mut self, wall_ms: u64) {
        (self.unit_ms, self.is_unit_placed) = (wall_ms, false);
    }

    pub fn join_units(&mut self, is_on: bool) {
        self.joins_units = is_on;
    }

    pub fn unit_ms(&self) -> u64 {
        self.unit_ms
    }

    pub fn has_unit_written(&self) -> bool {
        self.is_unit_placed
    }

    pub fn set_unit_limit(&mut self, bytes: usize) {
        self.unit_limit_bytes = bytes;
    }

    /// The room that the current unit would have left after `bytes` more, unless they do not fit.
    pub fn room_after(&self, bytes: usize) -> Option<usize> {
        self.unit_limit_bytes.checked_sub(bytes.saturating_add(self.unit_bytes()))
    }

    /// The size of the operations that wait in the open batch.
    pub fn bytes(&self) -> usize {
        self.batch.bytes().len()
    }

    pub fn has_operations(&self) -> bool {
        self.bytes() > 0
    }

    /// Whether nothing is or can become concurrent with the next operation.
    #[inline]
    pub fn is_alone(&self, node: View, dataset: &Dataset) -> bool {
        self.open.as_ref().map_or_else(|| route(node, dataset), |open| open.route) != Route::Group
    }

    /// The stamp that the next operation will have. Marks the unit as a write, not a delete.
    pub fn next_stamp(&mut self, node: &mut Node, dataset: &Dataset) -> Stamp {
        self.place_unit(Class::Write, node, dataset).next
    }

    /// Tags and applies an operation. Returns whether the cell that it writes existed.
    #[inline]
    pub fn issue(&mut self, op: &Op, node: &mut Node, dataset: &mut Dataset) -> bool {
        let is_delete = matches!(op.action, Action::Delete(Reach::Earlier) | Action::Flush);
        if self.is_unit_placed && self.is_message_full(op, node.view()) {
            self.split_unit(node);
        }
        let open =
            self.place_unit(if is_delete { Class::Delete } else { Class::Write }, node, dataset);
        let (stamp, route) = (open.next, open.route);
        open.next.index = stamp.index.saturating_add(1);
        if route != Route::Nowhere {
            self.batch.push(op);
        }
        match route {
            Route::Group => {
                let past = node.view().delivered();
                dataset.apply(op, stamp, &Tag { dot: stamp.dot, time: stamp.time, past })
            }
            Route::Log | Route::Nowhere => dataset.apply_stable(op),
        }
    }

    /// Turns the open batch into a message.
    pub fn close(&mut self, node: &mut Node) {
        let Some(OpenMessage { next, route, .. }) = self.open.take() else { return };
        let payload = if self.bytes() > KEPT_BATCH_BYTES {
            Cow::Owned(mem::take(&mut self.batch).into_bytes())
        } else {
            Cow::Borrowed(self.batch.bytes())
        };
        match route {
            _ if payload.is_empty() => {}
            Route::Group => node.broadcast(next.time, payload),
            Route::Log | Route::Nowhere => node.broadcast_alone(next.time, payload),
        }
        self.clear();
    }

    /// Opens a message that will take the place of an undelivered write. No batch may be open.
    pub fn open_replacement(&mut self, wall_ms: u64, node: &mut Node) {
        (self.unit_ms, self.is_unit_placed) = (wall_ms, true);
        self.open_message(Class::Write, Route::Group, node);
    }

    /// Sends the open message in the place of `write`, even if it is empty.
    pub fn close_replacement(&mut self, write: UndeliveredWrite, node: &mut Node) {
        let Some(OpenMessage { next, .. }) = self.open.take() else { return };
        node.reissue(write, next.time, self.batch.bytes());
        self.clear();
    }

    #[inline]
    fn is_message_full(&self, op: &Op, node: View) -> bool {
        let Some(OpenMessage { route: Route::Group, unit_start: Some(_), next, .. }) = self.open
        else {
            return false;
        };
        let is_too_long = || {
            let action_bytes = postcard::experimental::serialized_size(&op.action).unwrap_or(0);
            let so_far = self.unit_bytes();
            so_far > 0 && so_far + op.key.len() + action_bytes > self.unit_limit_bytes
        };
        // Operations that shared an index would share a stamp.
        next.index == u32::MAX || (node.level() < FeatureLevel::TWO && is_too_long())
    }

    #[cold]
    fn split_unit(&mut self, node: &mut Node) {
        self.close(node);
        let text = "a write was too large for one message, so peers may show a part of it first";
        node.notify(Severity::Warning, text.to_owned());
    }

    fn unit_bytes(&self) -> usize {
        let start = self.open.as_ref().and_then(|open| open.unit_start);
        start.filter(|_| self.is_unit_placed).map_or(0, |start| self.bytes() - start)
    }

    /// Gives the current unit its place in the open batch, or in a new one if it does not fit.
    #[inline]
    fn place_unit(&mut self, class: Class, node: &mut Node, dataset: &Dataset) -> &mut OpenMessage {
        if !self.is_unit_placed {
            let fits = |open: &OpenMessage| {
                (open.class == class && open.wall_ms == self.unit_ms && self.bytes() < BATCH_BYTES)
                    || self.joins_units
            };
            if !self.open.as_ref().is_some_and(fits) {
                self.close(node);
                self.open_message(class, route(node.view(), dataset), node);
            }
            self.is_unit_placed = true;
            self.open.iter_mut().for_each(|open| open.unit_start = Some(self.batch.bytes().len()));
        }
        self.open.as_mut().expect("a placed unit has an open batch")
    }

    fn open_message(&mut self, class: Class, route: Route, node: &mut Node) {
        let time = node.next_time(self.unit_ms, class);
        let next = Stamp { time, dot: node.view().next_dot(), index: 0 };
        let wall_ms = self.unit_ms;
        self.open = Some(OpenMessage { next, wall_ms, class, route, unit_start: None });
    }

    fn clear(&mut self) {
        if self.bytes() > KEPT_BATCH_BYTES {
            self.batch = Batch::default();
        }
        self.batch.clear();
        self.is_unit_placed = false;
    }
}

fn route(node: View, dataset: &Dataset) -> Route {
    if node.phase() != Phase::Member {
        Route::Nowhere
    } else if !node.is_alone() || dataset.polog_entries() > 0 {
        Route::Group
    } else if node.is_logged() || node.is_tracing() {
        Route::Log
    } else {
        Route::Nowhere
    }
}
