//! The part of a connection that others can reach, to list it, kill it or push a message to it.
//!
//! The rest of a connection's state is its `Session`, which only the connection itself touches.

mod description;
mod mailbox;
mod registry;
mod ticket;

use std::sync::atomic::{AtomicBool, Ordering};

use causeway_resp::reply::Protocol;
use causeway_resp::{Error, Reply, Result};
use causeway_settings::Settings;
use parking_lot::Mutex;

pub(crate) use self::description::{Interests, RequestSize, describe};
use self::mailbox::Mailbox;
pub(crate) use self::registry::Clients;
pub(crate) use self::ticket::{RemoteClient, Ticket};
use crate::counter::Counter;

pub(crate) type ClientId = u64;

/// The two ends of a connection, as CLIENT LIST shows them.
#[derive(Clone, Debug, Default)]
pub struct Endpoints {
    pub addr: String,
    pub local_addr: String,
    pub fd: i64,
}

#[derive(Default)]
pub(crate) struct Client {
    pub id: ClientId,
    pub endpoints: Endpoints,
    pub created_ms: u64,
    pub mailbox: Mailbox,
    pub profile: Mutex<Profile>,
    pub active_ms: Counter,
    /// This is the id of the last command's row, and is out of range before the first command.
    pub last_row: Counter,
    pub db: Counter,
    /// This counts the commands in the open transaction, and is `u64::MAX` outside one.
    pub queued: Counter,
    pub queued_bytes: Counter,
    pub query_bytes: Counter,
    /// The last answer also held the replies to this many of the connection's next requests.
    pub answered_ahead: Counter,
    /// A watched key has changed.
    pub is_watch_broken: AtomicBool,
    /// The client wants this very member, so a handover to another primary leaves it connected.
    pub is_pinned: AtomicBool,
    is_resp3: AtomicBool,
}

/// The facts about a client that change only when it asks.
#[derive(Default)]
pub(crate) struct Profile {
    pub name: String,
    /// The user's name is empty for the server's own sessions.
    pub user: String,
    pub library_name: String,
    pub library_version: String,
    pub watched_keys: usize,
    pub is_subscribed: bool,
    pub no_evict: bool,
    pub no_touch: bool,
}

impl Client {
    pub fn new(id: ClientId, endpoints: Endpoints, now_ms: u64) -> Self {
        let client = Self { id, endpoints, created_ms: now_ms, ..Self::default() };
        client.active_ms.set(now_ms);
        client.last_row.set(u64::MAX);
        client.queued.set(u64::MAX);
        client
    }

    pub fn is_open(&self) -> bool {
        !self.mailbox.is_closed()
    }

    pub fn protocol(&self) -> Protocol {
        if self.is_resp3.load(Ordering::Relaxed) { Protocol::Resp3 } else { Protocol::Resp2 }
    }

    pub fn set_protocol(&self, protocol: Protocol) {
        self.is_resp3.store(protocol == Protocol::Resp3, Ordering::Relaxed);
    }

    /// Returns the memory of its input, its open transaction and its output.
    pub fn buffer_bytes(&self) -> usize {
        (self.query_bytes.get() + self.queued_bytes.get()) as usize + self.mailbox.backlog_bytes()
    }

    pub fn age_seconds(&self, now_ms: u64) -> u64 {
        now_ms.saturating_sub(self.created_ms) / 1000
    }

    pub fn idle_seconds(&self, now_ms: u64) -> u64 {
        now_ms.saturating_sub(self.active_ms.get()) / 1000
    }

    /// Sends a frame that the client did not ask for. An array becomes a push in RESP3, so that one
    /// encoding serves every receiver.
    pub fn push(&self, frame: &Reply, settings: &Settings) {
        let limit = &settings.client_output_buffer_limit.pubsub;
        match (frame.bytes.as_slice(), self.protocol()) {
            ([b'*', rest @ ..], Protocol::Resp3) => self.mailbox.post(&[b">", rest], limit),
            (whole, _) => self.mailbox.post(&[whole], limit),
        }
    }

    /// Sends the reply that the client waits for.
    pub fn answer_with(&self, write: impl FnOnce(&mut Reply)) {
        let mut reply = Reply::new(self.protocol());
        write(&mut reply);
        self.mailbox.answer(&reply.bytes);
    }
}

pub(crate) fn client_name(word: &[u8]) -> Result<String> {
    printable(word, "Client names")
}

/// Accepts only visible ASCII characters, since others would break the format of CLIENT LIST.
pub(crate) fn printable(word: &[u8], what: &str) -> Result<String> {
    if word.iter().all(u8::is_ascii_graphic) {
        return Ok(String::from_utf8_lossy(word).into_owned());
    }
    Err(Error::new(format!("ERR {what} cannot contain spaces, newlines or special characters.")))
}
