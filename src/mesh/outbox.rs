//! Hands a link's frames from whoever holds the engine's lock to the task that writes the socket.
//!
//! An outbox is either idle or busy with one batch. Only an idle one is filled, so a slow peer
//! never has more than one batch waiting outside the replica.

use bytes::Bytes;
use causeway_replica::{LinkId, Replica};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::trace::TraceFile;

/// A link holds about this much at most outside the replica.
const BATCH_BYTES: usize = 256 * 1024;

pub struct Outbox {
    link: LinkId,
    state: Mutex<State>,
    filled: Notify,
    given_up: Notify,
}

#[derive(Default)]
struct State {
    frames: Vec<Bytes>,
    /// This is true from [`Outbox::fill`] until [`Outbox::written`].
    is_busy: bool,
    /// This is true if the replica has more to send than the current batch.
    is_behind: bool,
    is_last_batch: bool,
}

impl Outbox {
    pub fn new(link: LinkId) -> Self {
        Self { link, state: Mutex::default(), filled: Notify::new(), given_up: Notify::new() }
    }

    pub fn link(&self) -> LinkId {
        self.link
    }

    /// Takes the next batch from the replica, unless the last one is still being written.
    pub fn fill(&self, replica: &mut Replica, trace: &TraceFile) {
        if !replica.broadcast().is_open(self.link) {
            self.given_up.notify_one();
        }
        let mut state = self.state.lock();
        state.is_behind = replica.wants_transmit(self.link);
        if state.is_busy || !state.is_behind {
            return;
        }
        state.is_last_batch = !replica.transmit(self.link, BATCH_BYTES, &mut state.frames);
        state.is_behind = replica.wants_transmit(self.link);
        state.is_busy = true;
        drop(state);
        // Transmitting ends the replica's open batch of writes, which adds an event to the trace.
        trace.append(replica);
        self.filled.notify_one();
    }

    /// Waits for a batch and swaps it into `empty`. Returns whether the link stays open after it.
    pub async fn take(&self, empty: &mut Vec<Bytes>) -> bool {
        self.filled.notified().await;
        let mut state = self.state.lock();
        std::mem::swap(&mut state.frames, empty);
        !state.is_last_batch
    }

    /// Makes room for the next batch, and returns whether the replica already has one.
    pub fn written(&self) -> bool {
        let mut state = self.state.lock();
        state.is_busy = false;
        state.is_behind
    }

    /// Waits until the replica has closed the link, which a stalled write would never learn.
    pub async fn given_up(&self) {
        self.given_up.notified().await;
    }

    pub fn is_busy(&self) -> bool {
        let state = self.state.lock();
        state.is_busy || state.is_behind
    }
}
