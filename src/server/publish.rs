//! Hands what was done under the engine's lock to the log, the links and the operator.

use std::sync::Arc;

use anyhow::anyhow;
use causeway_engine::Engine;
use causeway_replica::{Notice, Severity};

use super::dropper::Dropper;
use crate::mesh::Outgoing;
use crate::shared::{Publish, Shutdown};
use crate::storage::Storage;

/// The engine's lock runs this hook before it is released.
pub(super) struct Publisher {
    outgoing: Arc<Outgoing>,
    storage: Arc<Storage>,
    dropper: Arc<Dropper>,
    shutdown: Shutdown,
}

impl Publish for Publisher {
    fn publish(&self, engine: &mut Engine) {
        if let Some(store) = engine.replica_io().take_replaced() {
            engine.keyspace_replaced();
            self.dropper.discard(store);
        }
        let replica = engine.replica_io();
        let garbage = replica.dataset_mut().take_garbage();
        if !garbage.is_empty() {
            self.dropper.discard(garbage);
        }
        self.outgoing.publish(replica);
        replica.take_notices().into_iter().for_each(|notice| self.report(notice));
        for (address, letter) in engine.take_letters().into_iter().flatten() {
            self.outgoing.post.send(address, letter);
        }
        self.storage.collect(engine);
    }
}

impl Publisher {
    pub fn new(
        outgoing: Arc<Outgoing>,
        storage: Arc<Storage>,
        dropper: Arc<Dropper>,
        shutdown: Shutdown,
    ) -> Self {
        Self { outgoing, storage, dropper, shutdown }
    }

    fn report(&self, Notice { severity, text }: Notice) {
        // The text may hold names that peers have sent.
        let text = text.replace(char::is_control, "?");
        match severity {
            Severity::Info => tracing::info!("{text}"),
            Severity::Warning => tracing::warn!("{text}"),
            Severity::Fatal => self.shutdown.fail(anyhow!(text)),
        }
    }
}
