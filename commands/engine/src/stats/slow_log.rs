//! The latest commands that took longer than `slowlog-log-slower-than`.

use std::collections::VecDeque;

use causeway_resp::Reply;

use super::redaction::redact;
use crate::client::Client;
use crate::rows::{OwnedWords, Row};

const MAX_WORDS: usize = 32;
const MAX_WORD_BYTES: usize = 128;

#[derive(Default)]
pub(crate) struct SlowLog {
    /// The latest entry comes first.
    entries: VecDeque<SlowCommand>,
    next_id: u64,
}

struct SlowCommand {
    id: u64,
    time_s: u64,
    elapsed_us: u64,
    words: OwnedWords,
    addr: String,
    client_name: String,
}

impl SlowLog {
    #[cold]
    pub fn add(
        &mut self,
        client: &Client,
        row: &Row,
        words: &[&[u8]],
        now_us: u64,
        elapsed_us: u64,
        max_len: usize,
    ) {
        let shown = if words.len() > MAX_WORDS { MAX_WORDS - 1 } else { words.len() };
        let mut kept: OwnedWords = redact(row, &words[..shown]).into_iter().map(shorten).collect();
        if shown < words.len() {
            kept.push(format!("... ({} more arguments)", words.len() - shown).into());
        }
        self.entries.push_front(SlowCommand {
            id: self.next_id,
            time_s: now_us / 1_000_000,
            elapsed_us,
            words: kept,
            addr: client.endpoints.addr.clone(),
            client_name: client.profile.lock().name.clone(),
        });
        self.entries.truncate(max_len);
        self.next_id += 1;
    }

    pub fn count(&self) -> usize {
        self.entries.len()
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }

    /// Writes the latest `count` entries as SLOWLOG GET gives them.
    pub fn write(&self, count: usize, reply: &mut Reply) {
        let entries = self.entries.iter().take(count);
        reply.array(entries.len());
        for entry in entries {
            reply.array(6);
            [entry.id, entry.time_s, entry.elapsed_us].into_iter().for_each(|n| reply.unsigned(n));
            reply.bulks(&entry.words);
            reply.bulk(&entry.addr);
            reply.bulk(&entry.client_name);
        }
    }
}

fn shorten(word: &[u8]) -> Vec<u8> {
    match word.split_at_checked(MAX_WORD_BYTES) {
        None | Some((_, [])) => word.to_vec(),
        Some((start, rest)) => {
            [start, format!("... ({} more bytes)", rest.len()).as_bytes()].concat()
        }
    }
}
