//! Lets clients go ahead of the server's own work.
//!
//! A client does not block its thread for the engine's lock, so it loses its place in the lock's
//! queue. Work that goes in slices takes the lock again at once, and would starve that client.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// A turn is long enough for a client that sleeps between two attempts to make the next one.
const TURN: Duration = Duration::from_millis(4);

/// Counts the clients that have failed to get the lock and are still trying.
#[derive(Default)]
pub struct WaitingClients(Arc<AtomicUsize>);

/// Counts one client until it is dropped.
pub struct WaitingClient(Arc<AtomicUsize>);

impl WaitingClients {
    pub fn add(&self) -> WaitingClient {
        self.0.fetch_add(1, Relaxed);
        WaitingClient(self.0.clone())
    }

    /// Waits for one turn only, so that clients cannot starve the server's own work in return.
    pub async fn give_way(&self) {
        if self.0.load(Relaxed) > 0 {
            tokio::time::sleep(TURN).await;
        }
    }
}

impl Drop for WaitingClient {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}
