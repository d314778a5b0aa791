//! Keeps the latest denied requests, for ACL LOG.

use std::collections::VecDeque;

use causeway_resp::Reply;

use crate::rows::Nesting;

/// A denial that equals one of the latest few, within a minute of it, only raises that one's count.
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

pub(crate) struct DenialLog {
    max_len: usize,
    /// These count the denials of each reason since the server started.
    totals: [u64; 4],
    entries: VecDeque<LogEntry>,
    next_id: u64,
}

struct LogEntry {
    refusal: DeniedRequest,
    id: u64,
    count: u64,
    created_ms: u64,
    updated_ms: u64,
    client: String,
}

#[derive(PartialEq, Eq)]
pub(super) struct DeniedRequest {
    pub reason: Reason,
    pub nesting: Nesting,
    pub object: String,
    pub user: String,
}

impl DenialLog {
    pub(super) fn new(max_len: usize) -> Self {
        Self { max_len, totals: [0; 4], entries: VecDeque::new(), next_id: 0 }
    }

    pub(super) fn add(&mut self, refusal: DeniedRequest, client: String, now_ms: u64) {
        self.totals[refusal.reason as usize] += 1;
        let is_alike = |entry: &LogEntry| {
            entry.refusal == refusal && now_ms.abs_diff(entry.updated_ms) <= GROUPING_MS
        };
        let alike = self.entries.iter().take(GROUPING_DEPTH).position(is_alike);
        let entry = match alike.and_then(|at| self.entries.remove(at)) {
            Some(old) => LogEntry { count: old.count + 1, updated_ms: now_ms, client, ..old },
            None => {
                self.next_id += 1;
                let id = self.next_id - 1;
                LogEntry { refusal, id, count: 1, created_ms: now_ms, updated_ms: now_ms, client }
            }
        };
        self.entries.push_front(entry);
        self.entries.truncate(self.max_len);
    }

    pub fn set_max_len(&mut self, max_len: usize) {
        self.max_len = max_len;
    }

    /// Counts the denials since the start, in the order of [`Reason::NAMES`].
    pub fn totals(&self) -> [u64; 4] {
        self.totals
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }

    pub fn write(&self, count: usize, now_ms: u64, reply: &mut Reply) {
        reply.array(count.min(self.entries.len()));
        for entry @ LogEntry { refusal, .. } in self.entries.iter().take(count) {
            reply.map(10);
            reply.name("count").unsigned(entry.count);
            reply.name("reason").bulk(Reason::NAMES[refusal.reason as usize]);
            reply.name("context").bulk(match refusal.nesting {
                Nesting::TopLevel => "toplevel",
                Nesting::Transaction => "multi",
                Nesting::Script => "lua",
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
