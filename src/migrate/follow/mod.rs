//! REPLICAOF: follows a live Redis as a replica would, and issues its writes as this member's.

mod applier;
mod link;
mod source;

use std::sync::Arc;
use std::thread::JoinHandle;

use causeway_engine::{Info, Responder};
use causeway_resp::Error;
use causeway_store::SYSTEM_DB;
use parking_lot::Mutex;
use tokio_rustls::TlsConnector;

use crate::shared::{CurrentSettings, EngineLock};
pub use applier::Destination;
use source::Source;

/// Starts and stops the thread that follows a Redis.
pub struct Following {
    destination: Destination,
    settings: CurrentSettings,
    tls: Option<TlsConnector>,
    /// This lock is held while following starts or stops.
    thread: Mutex<Option<JoinHandle<()>>>,
    source: Mutex<Option<Arc<Source>>>,
}

impl Following {
    /// With `tls`, the source is dialled by TLS.
    pub fn new(
        destination: Destination,
        settings: CurrentSettings,
        tls: Option<TlsConnector>,
    ) -> Self {
        Self { destination, settings, tls, thread: Mutex::default(), source: Mutex::default() }
    }

    /// Starts to follow `target`. Without one it makes the cut-over: it waits for the source's last
    /// writes and stops following. This blocks, and must be called within the runtime.
    pub fn change(&self, target: Option<(String, u16)>, responder: Responder) {
        let mut thread = self.thread.lock();
        let current = self.source.lock().clone();
        let Some((host, port)) = target else {
            let outcome =
                current.map_or(Ok(()), |source| source.catch_up(&self.destination.shutdown));
            self.dismiss(&mut thread);
            return responder.finish(outcome);
        };
        if current.is_some_and(|it| it.is_at(&host, port)) {
            let already = "OK Already connected to specified master";
            return responder.finish_with(|reply| reply.status(already));
        }
        if holds_keys(&self.destination.engine) {
            return responder.finish(Err(Error::fixed(
                "ERR following a Redis replaces all data in the group, and this group holds keys. \
                 Run FLUSHALL first, or merge with 'causeway import'",
            )));
        }
        self.dismiss(&mut thread);
        let source = Arc::new(Source::new(host, port, self.settings.clone(), self.tls.clone()));
        let (destination, followed) = (self.destination.clone(), Arc::clone(&source));
        let runtime = tokio::runtime::Handle::current();
        let builder = std::thread::Builder::new().name("follower".into());
        responder.finish(
            match builder.spawn(move || link::follow(&destination, &followed, runtime)) {
                Ok(started) => {
                    *thread = Some(started);
                    *self.source.lock() = Some(source);
                    Ok(())
                }
                Err(error) => Err(Error::new(format!("ERR cannot start following: {error}"))),
            },
        );
    }

    fn dismiss(&self, thread: &mut Option<JoinHandle<()>>) {
        let Some(source) = self.source.lock().take() else { return };
        source.dismiss();
        let _ = thread.take().map(JoinHandle::join);
        source.log_end();
    }

    /// Adds to INFO replication, under the names that a Redis replica uses where it has them.
    pub fn describe(&self, info: &mut Info) {
        let Some(source) = self.source.lock().clone() else { return };
        source.describe(info);
    }
}

fn holds_keys(engine: &EngineLock) -> bool {
    let engine = engine.read();
    (0..SYSTEM_DB).any(|db| !engine.replica().dataset().db(db).is_empty())
}
