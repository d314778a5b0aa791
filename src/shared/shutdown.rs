//! The signal that the server is stopping.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use tokio::sync::watch;

/// Any holder can begin the shutdown, ask about it or wait for it. Clones share one signal.
#[derive(Clone, Default)]
pub struct Shutdown(Arc<State>);

#[derive(Default)]
struct State {
    /// Every batch of requests reads this flag, which is cheaper than reading the channel.
    has_begun: AtomicBool,
    begun: watch::Sender<bool>,
    failure: Mutex<Option<anyhow::Error>>,
}

impl Shutdown {
    /// Begins a graceful shutdown: no further request is run.
    pub fn begin(&self) {
        self.0.has_begun.store(true, Ordering::Release);
        self.0.begun.send_replace(true);
    }

    /// Begins the shutdown, and makes the program exit with `error`. The first error is kept.
    pub fn fail(&self, error: anyhow::Error) {
        self.0.failure.lock().get_or_insert(error);
        self.begin();
    }

    #[inline]
    pub fn has_begun(&self) -> bool {
        self.0.has_begun.load(Ordering::Acquire)
    }

    /// Waits until the shutdown has begun.
    pub async fn begun(&self) {
        let _ = self.0.begun.subscribe().wait_for(|&has_begun| has_begun).await;
    }

    pub fn take_failure(&self) -> Option<anyhow::Error> {
        self.0.failure.lock().take()
    }
}
