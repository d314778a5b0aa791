//! ACL LOG: the latest refusals.

use std::collections::VecDeque;

use crate::Reply;
use crate::engine::SharedState;
use crate::session::{self, Client};
use causeway_resp::excerpt;

/// A refusal like one of the latest few, within a minute of it, only raises its count.
const GROUPING_MS: u64 = 60_000;
const GROUPING_DEPTH: usize = 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reason {
    Auth,
    Command,
    Key,
    Channel,
}

impl Reason {
    pub const NAMES: [&str; 4] = ["auth", "command", "key", "channel"];
}

/// Where a refused command came from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Place {
    TopLevel,
    Transaction,
    Script,
}

pub(crate) struct Log {
    pub max_len: usize,
    /// By reason, since the start.
    pub totals: [u64; 4],
    entries: VecDeque<Entry>,
    next_id: u64,
}

struct Entry {
    refusal: Refusal,
    id: u64,
    count: u64,
    created_ms: u64,
    updated_ms: u64,
    client: String,
}

#[derive(PartialEq, Eq)]
struct Refusal {
    reason: Reason,
    place: Place,
    object: String,
    user: String,
}

impl SharedState {
    pub(super) fn log_denial(
        &self,
        by: &Client,
        user: &[u8],
        reason: Reason,
        object: &[u8],
        place: Place,
    ) {
        let now_ms = self.host.now_us() / 1000;
        let (object, user) = (excerpt(object).into(), excerpt(user).into());
        let client = session::describe(by, now_ms, None);
        self.users.log.lock().add(Refusal { reason, place, object, user }, client, now_ms);
    }
}

impl Log {
    pub(super) fn new(max_len: usize) -> Self {
        Self { max_len, totals: [0; 4], entries: VecDeque::new(), next_id: 0 }
    }

    fn add(&mut self, refusal: Refusal, client: String, now_ms: u64) {
        self.totals[refusal.reason as usize] += 1;
        let is_alike = |entry: &Entry| {
            entry.refusal == refusal && now_ms.abs_diff(entry.updated_ms) <= GROUPING_MS
        };
        let alike = self.entries.iter().take(GROUPING_DEPTH).position(is_alike);
        let entry = match alike.and_then(|at| self.entries.remove(at)) {
            Some(old) => Entry { count: old.count + 1, updated_ms: now_ms, client, ..old },
            None => {
                self.next_id += 1;
                let id = self.next_id - 1;
                Entry { refusal, id, count: 1, created_ms: now_ms, updated_ms: now_ms, client }
            }
        };
        self.entries.push_front(entry);
        self.entries.truncate(self.max_len);
    }

    pub(super) fn clear(&mut self) {
        self.entries.clear();
    }

    pub(super) fn write(&self, count: usize, now_ms: u64, reply: &mut Reply) {
        reply.array(count.min(self.entries.len()));
        for entry @ Entry { refusal, .. } in self.entries.iter().take(count) {
            reply.map(10);
            reply.name("count").unsigned(entry.count);
            reply.name("reason").bulk(Reason::NAMES[refusal.reason as usize]);
            reply.name("context").bulk(match refusal.place {
                Place::TopLevel => "toplevel",
                Place::Transaction => "multi",
                Place::Script => "lua",
            });
            reply.name("object").bulk(&refusal.object);
            reply.name("username").bulk(&refusal.user);
            reply.name("age-seconds").double(now_ms.saturating_sub(entry.updated_ms) as f64 / 1e3);
            reply.name("client-info").bulk(&entry.client);
            reply.name("entry-id").unsigned(entry.id);
            reply.name("timestamp-created").unsigned(entry.created_ms);
            reply.name("timestamp-last-updated").unsigned(entry.updated_ms);
        }
    }
}
