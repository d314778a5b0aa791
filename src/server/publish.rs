//! Hands what was done under the lock to the log, the links and the operator.
//!
//! Clients do not publish one by one. Each lets the other ready clients run first, and then the
//! first to resume publishes for all: one message and one log write for a turn of the event loop.

use std::future::poll_fn;
use std::sync::atomic::Ordering;
use std::task::Poll;

use anyhow::anyhow;
use causeway_engine::Engine;
use causeway_replica::{Level, Notice};

use super::Shared;
use super::shared::LOCK_PATIENCE;

impl Shared {
    /// Ends every exclusive section but a client's.
    pub(super) fn publish(&self, engine: &mut Engine) {
        if let Some(store) = engine.replica_io().take_replaced() {
            engine.keyspace_replaced();
            self.dropper.discard(store);
        }
        let replica = engine.replica_io();
        let garbage = replica.store_mut().take_garbage();
        if !garbage.is_empty() {
            self.dropper.discard(garbage);
        }
        self.mesh.publish(replica);
        replica.take_notices().into_iter().for_each(|notice| self.report(notice));
        self.storage.collect(engine);
        self.unpublished.store(false, Ordering::Release);
    }

    fn report(&self, Notice { level, text }: Notice) {
        // It may hold names that peers have sent.
        let text = text.replace(char::is_control, "?");
        match level {
            Level::Info => tracing::info!("{text}"),
            Level::Warning => tracing::warn!("{text}"),
            Level::Fatal => self.fail(anyhow!(text)),
        }
    }

    /// Ends a client's exclusive section, and says whether it left anything for the log.
    pub(super) fn defer_publishing(&self, engine: &Engine) -> bool {
        let has_log = engine.replica().has_log();
        if has_log || engine.replica().has_output() {
            self.unpublished.store(true, Ordering::Release);
        }
        has_log
    }

    /// Mail is posted under the lock, before the write that caused it is marked or published.
    pub(super) async fn let_sender_finish(&self) {
        while self.engine.try_read_for(self.patience()).is_none() && !self.lobby.is_busy() {
            tokio::time::sleep(LOCK_PATIENCE).await;
        }
    }

    /// Waits until the log holds all that a reply made so far can show.
    pub(super) async fn commit(&self) -> causeway_resp::Result {
        // A thread is quicker at running all its batches and then sending all the replies than at
        // taking turns with the kernel. Among several threads, the wait would only wake another.
        if self.has_one_thread || self.unpublished.load(Ordering::Acquire) {
            let_others_run().await;
        }
        while self.unpublished.load(Ordering::Acquire) {
            if self.try_write_for(self.patience()).is_none() {
                tokio::time::sleep(LOCK_PATIENCE).await;
            }
        }
        self.storage.commit().await
    }
}

/// Goes to the back of the run queue. `yield_now` would also cost a poll of the sockets.
pub(super) async fn let_others_run() {
    let mut has_waited = false;
    poll_fn(|cx| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await
}
