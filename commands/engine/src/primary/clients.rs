//! What a handover does to this member's connections.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use causeway_data::table::Flags;
use causeway_resp::reply::Protocol;

use crate::client::{Client, Clients};
use crate::rows::Row;
use crate::session::{Next, Session};

/// Other members may name a primary this long before it knows that itself.
const EARLY_MS: u64 = 1000;
const USES_DATA: Flags = Flags::READONLY.union(Flags::WRITE).union(Flags::MAY_REPLICATE);

#[derive(Default)]
pub(super) struct HeldClients {
    is_holding: bool,
    held: Vec<Arc<Client>>,
}

impl HeldClients {
    #[inline]
    pub fn is_holding(&self) -> bool {
        self.is_holding
    }

    pub fn set_holding(&mut self, is_holding: bool) {
        self.is_holding = is_holding;
        if !is_holding {
            self.held.drain(..).for_each(|client| client.mailbox.answer(&[]));
        }
    }

    /// Makes the session wait for the end of the handover if the command uses data.
    pub fn hold(&mut self, session: &mut Session, row: &Row) -> bool {
        let must_wait = session.effective_flags(row).intersects(USES_DATA) && !session.is_internal;
        if must_wait {
            self.held.push(session.client.clone());
            session.next = Next::Wait;
        }
        must_wait
    }
}

/// Returns the clients that Sentinel may have sent here since `claimed_ms`. Such a client asks again
/// only when its connection closes. A RESP2 subscriber is served alike by every member, and would
/// only miss messages.
pub(super) fn followers(clients: &Clients, claimed_ms: u64) -> Vec<Arc<Client>> {
    let mut clients = clients.all();
    clients.retain(|client| {
        let only_listens =
            client.profile.lock().is_subscribed && client.protocol() == Protocol::Resp2;
        client.created_ms + EARLY_MS >= claimed_ms
            && !only_listens
            && !client.is_pinned.load(Relaxed)
    });
    clients
}

/// Pins a client whose command shows it to be an operator, a monitor or a replica.
#[inline]
pub fn pin_if_operator(client: &Client, row: &Row) {
    let is_operator = match row.full_name.as_str() {
        "monitor" | "psync" | "sync" | "replconf" | "shutdown" => true,
        "mesh|token" | "mesh|await" | "mesh|values" => false,
        name => name.starts_with("mesh|"),
    };
    if is_operator {
        client.is_pinned.store(true, Relaxed);
    }
}
