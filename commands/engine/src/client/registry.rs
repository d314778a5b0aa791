//! The list of connected clients.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use dashmap::DashMap;

use super::{Client, ClientId};

/// The connected clients. Connections add themselves without the engine's lock.
pub(crate) struct Clients {
    by_id: DashMap<ClientId, Arc<Client>>,
    last_id: AtomicU64,
}

impl Default for Clients {
    fn default() -> Self {
        Self { by_id: DashMap::with_shard_amount(8), last_id: AtomicU64::new(0) }
    }
}

impl Clients {
    pub fn next_id(&self) -> ClientId {
        self.last_id.fetch_add(1, Ordering::Relaxed) + 1
    }

    pub fn add(&self, client: Arc<Client>) {
        self.by_id.insert(client.id, client);
    }

    pub fn remove(&self, id: ClientId) {
        self.by_id.remove(&id);
    }

    /// Counts the clients, including those that were killed and have yet to disconnect.
    pub fn count(&self) -> usize {
        self.by_id.len()
    }

    /// Returns the client, if it is open.
    pub fn get(&self, id: ClientId) -> Option<Arc<Client>> {
        self.by_id.get(&id).map(|client| client.clone()).filter(|client| client.is_open())
    }

    /// Returns the open clients, oldest first.
    pub fn all(&self) -> Vec<Arc<Client>> {
        let mut clients: Vec<_> = self.by_id.iter().map(|client| client.clone()).collect();
        clients.retain(|client| client.is_open());
        clients.sort_unstable_by_key(|client| client.id);
        clients
    }
}
