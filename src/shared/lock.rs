//! The engine's lock.
//!
//! The engine does no I/O. What it produces under the lock (log records, frames for peers, notices
//! for the operator) waits inside it until it is *published*, which means handed to the log and the
//! links. Releasing a [`WriteGuard`] publishes, so no writer can forget to.
//!
//! Clients are the exception, because one message and one log write can serve all the clients of a
//! turn of the event loop. Each releases the lock with [`WriteGuard::defer_publishing`], lets the
//! others run, and calls [`EngineLock::publish_deferred`] before it replies. The first to get there
//! publishes for all. So no reply shows a write that has not been published.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use causeway_engine::{Engine, SharedState};
use parking_lot::{RwLock, RwLockReadGuard, RwLockWriteGuard};
use tokio::time::sleep;

use super::priority::{WaitingClient, WaitingClients};

/// A task may block its thread this long for the lock. Only a script holds the lock for longer.
pub const LOCK_PATIENCE: Duration = Duration::from_millis(2);

/// This hook runs just before the write lock is released.
pub trait Publish: Send + Sync + 'static {
    /// Takes what the engine has produced. It must not block.
    fn publish(&self, engine: &mut Engine);
}

/// Connections and links name the type of the hook, so that they call it directly. Code that is
/// off the hot path takes the default, to which any `EngineLock` coerces.
pub struct EngineLock<P: ?Sized = dyn Publish> {
    engine: RwLock<Engine>,
    shared_state: Arc<SharedState>,
    /// This is true if clients have issued operations that the log and the links have yet to get.
    has_deferred: AtomicBool,
    waiting_clients: WaitingClients,
    publisher: P,
}

pub type ReadGuard<'a> = RwLockReadGuard<'a, Engine>;

/// Gives exclusive access to the engine. Dropping the guard publishes.
pub struct WriteGuard<'a, P: Publish + ?Sized = dyn Publish> {
    lock: &'a EngineLock<P>,
    engine: RwLockWriteGuard<'a, Engine>,
    publishes_on_drop: bool,
}

impl<P: Publish> EngineLock<P> {
    pub fn new(engine: Engine, publisher: P) -> Self {
        let (shared_state, has_deferred) = (engine.shared_state(), AtomicBool::new(false));
        let waiting_clients = WaitingClients::default();
        Self { engine: RwLock::new(engine), shared_state, has_deferred, waiting_clients, publisher }
    }
}

impl<P: Publish + ?Sized> EngineLock<P> {
    /// Returns the part of the engine that can be used without the lock.
    pub fn shared_state(&self) -> &Arc<SharedState> {
        &self.shared_state
    }

    /// Blocks the thread, so a task must use [`Self::read_async`] instead.
    pub fn read(&self) -> ReadGuard<'_> {
        self.engine.read()
    }

    /// Blocks the thread, so a task must use [`Self::write_async`] instead.
    pub fn write(&self) -> WriteGuard<'_, P> {
        WriteGuard { lock: self, engine: self.engine.write(), publishes_on_drop: true }
    }

    /// Blocks the thread for [`LOCK_PATIENCE`] at most.
    pub fn try_read(&self) -> Option<ReadGuard<'_>> {
        self.engine.try_read_for(self.patience())
    }

    /// Blocks the thread for [`LOCK_PATIENCE`] at most.
    pub fn try_write(&self) -> Option<WriteGuard<'_, P>> {
        let engine = self.engine.try_write_for(self.patience())?;
        Some(WriteGuard { lock: self, engine, publishes_on_drop: true })
    }

    /// Lets the thread's other tasks run while a script holds the lock.
    pub async fn read_async(&self) -> ReadGuard<'_> {
        loop {
            if let Some(engine) = self.try_read() {
                return engine;
            }
            sleep(LOCK_PATIENCE).await;
        }
    }

    /// Lets waiting clients go first, and the thread's other tasks run while a script has the lock.
    pub async fn write_async(&self) -> WriteGuard<'_, P> {
        self.waiting_clients.give_way().await;
        loop {
            if let Some(engine) = self.try_write() {
                return engine;
            }
            sleep(LOCK_PATIENCE).await;
        }
    }

    /// Counts a client that has failed to get the lock, until the result is dropped.
    pub fn add_waiting_client(&self) -> WaitingClient {
        self.waiting_clients.add()
    }

    /// Waits until the current writer has released the lock, unless it is an overdue script.
    pub async fn let_writer_finish(&self) {
        while self.try_read().is_none() && !self.shared_state.is_busy() {
            sleep(LOCK_PATIENCE).await;
        }
    }

    pub fn has_deferred(&self) -> bool {
        self.has_deferred.load(Ordering::Acquire)
    }

    /// Returns once all that clients have deferred is published, by this caller or by another.
    pub async fn publish_deferred(&self) {
        while self.has_deferred() {
            if self.try_write().is_none() {
                sleep(LOCK_PATIENCE).await;
            }
        }
    }

    /// Blocking is pointless while an overdue script holds the lock.
    fn patience(&self) -> Duration {
        if self.shared_state.is_busy() { Duration::ZERO } else { LOCK_PATIENCE }
    }
}

impl<P: Publish + ?Sized> WriteGuard<'_, P> {
    /// Publishes now, and keeps the lock.
    pub fn publish(&mut self) {
        self.lock.publisher.publish(&mut self.engine);
        self.lock.has_deferred.store(false, Ordering::Release);
    }

    /// Releases the lock, and leaves the publishing to [`EngineLock::publish_deferred`].
    #[inline]
    pub fn defer_publishing(mut self) {
        let replica = self.engine.replica();
        if replica.has_log() || replica.has_output() {
            self.lock.has_deferred.store(true, Ordering::Release);
        }
        self.publishes_on_drop = false;
    }
}

impl<P: Publish + ?Sized> Deref for WriteGuard<'_, P> {
    type Target = Engine;

    fn deref(&self) -> &Engine {
        &self.engine
    }
}

impl<P: Publish + ?Sized> DerefMut for WriteGuard<'_, P> {
    fn deref_mut(&mut self) -> &mut Engine {
        &mut self.engine
    }
}

impl<P: Publish + ?Sized> Drop for WriteGuard<'_, P> {
    #[inline]
    fn drop(&mut self) {
        if self.publishes_on_drop {
            self.publish();
        }
    }
}
