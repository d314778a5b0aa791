//! The keys that MIGRATE has the host send to another server.

use std::fmt;

use causeway_data::table::Handler;
use causeway_data::{View, Writer};
use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};

use crate::rows::{OwnedWords, RowIndex};

/// Says which keys the host must send, and where.
#[derive(Clone, PartialEq, Eq)]
pub struct Migration {
    pub host: String,
    pub port: u16,
    pub timeout_ms: u64,
    /// These are AUTH and SELECT, which must succeed before any key is sent.
    pub preamble: Vec<OwnedWords>,
    pub(crate) db: u8,
    pub(crate) keeps_keys: bool,
    pub(crate) replaces: bool,
    pub(crate) keys: Vec<DumpedKey>,
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct DumpedKey {
    key: Vec<u8>,
    payload: Vec<u8>,
    deadline_ms: Option<u64>,
    ttl_ms: String,
}

impl Migration {
    /// Returns one RESTORE request for each key.
    pub fn requests(&self) -> impl Iterator<Item = Vec<&[u8]>> {
        self.keys.iter().map(|DumpedKey { key, payload, ttl_ms, .. }| {
            let words: [&[u8]; 5] = [b"RESTORE", key, ttl_ms.as_bytes(), payload, b"REPLACE"];
            words[..4 + usize::from(self.replaces)].to_vec()
        })
    }

    /// Deletes the keys that the target took, given the outcome of each RESTORE that it answered.
    /// `refusal` says why this member may not write, if it may not. Returns the first error.
    pub(crate) fn remove_sent(
        &self,
        outcomes: Vec<Result>,
        refusal: Option<Error>,
        rows: &RowIndex,
        writer: &mut Writer,
    ) -> Result {
        let mut remove = |sent: &DumpedKey| {
            let Some(now) = DumpedKey::new(writer.view(), rows, &sent.key) else { return Ok(()) };
            if (&now.payload, now.deadline_ms) != (&sent.payload, sent.deadline_ms) {
                return Err(Error::fixed("ERR a key changed while it was copied, and was kept"));
            }
            refusal.clone().map_or(Ok(()), Err)?;
            writer.delete(&sent.key);
            writer.notify(&sent.key, Event::Del);
            Ok(())
        };
        let mut result = Ok(());
        for (sent, outcome) in self.keys.iter().zip(outcomes) {
            let removed =
                outcome.and_then(|()| if self.keeps_keys { Ok(()) } else { remove(sent) });
            result = result.and(removed);
        }
        result
    }
}

/// Shows neither the password nor the data.
impl fmt::Debug for Migration {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} keys for {}:{}", self.keys.len(), self.host, self.port)
    }
}

impl DumpedKey {
    /// Serializes a key as DUMP does. Returns `None` if the key is absent.
    pub fn new(view: View, rows: &RowIndex, key: &[u8]) -> Option<Self> {
        let deadline_ms = view.peek(key)?.deadline_ms();
        let ttl_ms = deadline_ms.map_or(0, |at_ms| at_ms.saturating_sub(view.now_ms()).max(1));
        let Handler::Read(dump) = rows.find(b"dump")?.handler else { return None };
        let mut bulk = Reply::default();
        dump(view, Args::new(&[key], 0), &mut bulk).ok()?;
        let payload =
            bulk.bytes.splitn(2, |&byte| byte == b'\n').nth(1)?.strip_suffix(b"\r\n")?.to_vec();
        Some(Self { key: key.to_vec(), payload, deadline_ms, ttl_ms: ttl_ms.to_string() })
    }
}
