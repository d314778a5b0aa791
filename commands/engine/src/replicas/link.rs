//! One connection that has asked for SYNC or PSYNC: first the file, and then the stream.

use std::mem;
use std::sync::Arc;

use causeway_polog::Dataset;
use causeway_rdb::Audience;
use causeway_settings::{OutputLimit, Settings};

use super::copy::{FileCopy, has_field_deadlines};
use crate::client::Client;

/// The file is made only as fast as the replica takes it, with this much under way.
const WINDOW_BYTES: usize = 4 << 20;
const KEEPALIVE_MS: u64 = 1000;

/// What a client has asked for with REPLCONF.
#[derive(Clone, Default)]
pub struct Wishes {
    pub address: Option<String>,
    pub port: u16,
    /// It takes a file that ends with a mark, in place of one whose length comes first.
    pub takes_end_mark: bool,
    /// It reads whatever Causeway can hold.
    pub takes_all_values: bool,
    pub is_file_only: bool,
    pub omits_keys: bool,
}

pub struct Link {
    pub client: Arc<Client>,
    pub wishes: Wishes,
    /// It sent PSYNC, so it is told offsets, and acknowledges them.
    pub knows_offsets: bool,
    pub acknowledged: u64,
    phase: Phase,
    /// The stream waits here until the replica has the file.
    held: Vec<u8>,
    /// The replica last took or acknowledged something at this time.
    pub heard_ms: u64,
    backlog_bytes: usize,
    over_soft_limit_since_ms: Option<u64>,
}

enum Phase {
    /// The copy begins once the data is settled and the stream is up to date.
    Waiting,
    Copying(Box<Copying>),
    /// The whole file is under way.
    Loading,
    Online,
}

struct Copying {
    copy: FileCopy,
    end_mark: String,
    /// A file whose length comes first gathers here.
    gathered: Vec<u8>,
}

impl Link {
    pub fn new(client: Arc<Client>, wishes: Wishes, knows_offsets: bool, now_ms: u64) -> Self {
        Self {
            client,
            wishes,
            knows_offsets,
            acknowledged: 0,
            phase: Phase::Waiting,
            held: Vec::new(),
            heard_ms: now_ms,
            backlog_bytes: 0,
            over_soft_limit_since_ms: None,
        }
    }

    pub fn is_waiting(&self) -> bool {
        matches!(self.phase, Phase::Waiting)
    }

    pub fn is_online(&self) -> bool {
        matches!(self.phase, Phase::Online)
    }

    /// Returns the name that INFO gives its phase.
    pub fn state(&self) -> &'static str {
        match self.phase {
            Phase::Waiting | Phase::Copying(_) => "wait_bgsave",
            Phase::Loading => "send_bulk",
            Phase::Online => "online",
        }
    }

    pub fn address(&self) -> &str {
        let host = self.client.endpoints.addr.rsplit_once(':').unwrap_or_default().0;
        self.wishes.address.as_deref().unwrap_or(host.trim_matches(['[', ']']))
    }

    /// Counts the bytes of the stream that the replica has yet to take.
    pub fn unsent_bytes(&self) -> usize {
        if self.is_online() { self.client.mailbox.backlog_bytes() } else { self.held.len() }
    }

    /// Goes on with the stream where the replica left it.
    pub fn resume(&mut self, history: &str, missed: &[u8]) {
        self.post(&[format!("+CONTINUE {history}\r\n").as_bytes(), missed]);
        self.phase = Phase::Online;
    }

    /// Begins the file of this instant, at which the stream is `offset` bytes long.
    pub fn begin_copy(
        &mut self,
        dataset: &mut Dataset,
        (history, offset): (&str, u64),
        end_mark: String,
        now_ms: u64,
    ) {
        let audience = match &self.wishes {
            Wishes { takes_all_values: true, .. } => Audience::Causeway,
            Wishes { is_file_only: true, .. } if has_field_deadlines(dataset) => Audience::Redis74,
            _ => Audience::Redis70,
        };
        // A replica needs expired keys too, since a write from another master may bring one back.
        let time_ms = if self.wishes.is_file_only { now_ms } else { 0 };
        let Ok(copy) = FileCopy::begin(self.client.id, audience, time_ms, dataset) else {
            return self.client.mailbox.close();
        };
        if self.knows_offsets {
            self.post(&[format!("+FULLRESYNC {history} {offset}\r\n").as_bytes()]);
        }
        if self.wishes.takes_end_mark {
            self.post(&[format!("$EOF:{end_mark}\r\n").as_bytes()]);
        }
        self.phase = Phase::Copying(Box::new(Copying { copy, end_mark, gathered: Vec::new() }));
    }

    /// Sends a slice of the file, if there is room. Returns whether more can be sent at once.
    pub fn send_slice(&mut self, dataset: &mut Dataset) -> bool {
        let Phase::Copying(copying) = &mut self.phase else { return false };
        if self.client.mailbox.backlog_bytes() >= WINDOW_BYTES {
            return false;
        }
        let slice = match self.wishes.omits_keys {
            true => Ok(Default::default()),
            false => copying.copy.slice(dataset),
        };
        let Ok((bytes, has_more)) = slice else {
            self.client.mailbox.close();
            return false;
        };
        if self.wishes.takes_end_mark {
            self.post(&[&bytes]);
        } else {
            copying.gathered.extend(bytes);
        }
        if !has_more {
            self.end_copy(dataset);
        }
        has_more
    }

    fn end_copy(&mut self, dataset: &mut Dataset) {
        let Phase::Copying(copying) = mem::replace(&mut self.phase, Phase::Loading) else { return };
        let Copying { copy, end_mark, gathered } = *copying;
        match copy.finish(dataset) {
            Ok(end) if self.wishes.takes_end_mark => self.post(&[&end, end_mark.as_bytes()]),
            Ok(end) => {
                let length = format!("${}\r\n", gathered.len() + end.len());
                self.post(&[length.as_bytes(), &gathered, &end]);
            }
            Err(_) => self.client.mailbox.close(),
        }
    }

    pub fn send_stream(&mut self, bytes: &[u8]) {
        match self.phase {
            _ if self.wishes.is_file_only => {}
            Phase::Waiting => {}
            Phase::Copying(_) | Phase::Loading => self.held.extend_from_slice(bytes),
            Phase::Online => self.post(&[bytes]),
        }
    }

    /// A replica finds the end mark only if nothing follows it, so the stream waits for this.
    pub fn acknowledge(&mut self, offset: u64, now_ms: u64) {
        (self.acknowledged, self.heard_ms) = (self.acknowledged.max(offset), now_ms);
        if let Phase::Loading = self.phase {
            self.go_online();
        }
    }

    fn go_online(&mut self) {
        let held = mem::take(&mut self.held);
        self.post(&[&held]);
        self.phase = Phase::Online;
    }

    /// Does what the passing of time calls for. Returns false if the replica has fallen silent.
    pub fn keep_alive(&mut self, settings: &Settings, now_ms: u64) -> bool {
        let backlog_bytes = self.client.mailbox.backlog_bytes();
        let has_taken = mem::replace(&mut self.backlog_bytes, backlog_bytes) != backlog_bytes;
        let silence_ms = now_ms.saturating_sub(self.heard_ms);
        let is_unannounced = self.is_waiting()
            || matches!(self.phase, Phase::Copying(_)) && !self.wishes.takes_end_mark;
        match self.phase {
            _ if is_unannounced && silence_ms < KEEPALIVE_MS => return true,
            _ if is_unannounced => self.post(&[b"\n"]),
            Phase::Loading if backlog_bytes == 0 && !self.wishes.takes_end_mark => self.go_online(),
            // A replica acknowledges nothing while it loads the file, however long that takes.
            Phase::Online if self.knows_offsets && self.acknowledged > 0 => {
                return silence_ms / 1000 < settings.repl_timeout_s;
            }
            _ if backlog_bytes == 0 || has_taken => {}
            _ => return silence_ms / 1000 < settings.repl_timeout_s,
        }
        self.heard_ms = now_ms;
        true
    }

    pub fn is_over(&mut self, limit: &OutputLimit, now_ms: u64) -> bool {
        let unsent_bytes = self.unsent_bytes();
        let is_over = |bytes| bytes > 0 && unsent_bytes > bytes;
        let since_ms = self.over_soft_limit_since_ms.unwrap_or(now_ms);
        self.over_soft_limit_since_ms = is_over(limit.soft_bytes).then_some(since_ms);
        is_over(limit.hard_bytes)
            || is_over(limit.soft_bytes)
                && now_ms.saturating_sub(since_ms) / 1000 >= limit.soft_seconds
    }

    /// Closes the connection, and gives up a copy that is under way.
    pub fn close(&mut self, dataset: &mut Dataset) {
        self.client.mailbox.close();
        if let Phase::Copying(copying) = mem::replace(&mut self.phase, Phase::Loading) {
            let _ = copying.copy.finish(dataset);
        }
    }

    /// The limit is applied by [`is_over`](Self::is_over), since the file does not count.
    fn post(&self, parts: &[&[u8]]) {
        self.client.mailbox.post(parts, &OutputLimit::default());
    }
}
