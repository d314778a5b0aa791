//! The clients that have run MONITOR.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::Arc;

use crate::Reply;
use crate::engine::{Engine, redact};
use crate::session::{Client, ClientId, Session};
use crate::table::{Flags, Row};

#[derive(Default)]
pub(crate) struct Monitors(BTreeMap<ClientId, Arc<Client>>);

impl Monitors {
    pub fn add(&mut self, client: &Arc<Client>) {
        self.0.insert(client.id, client.clone());
    }

    pub(super) fn remove(&mut self, id: ClientId) {
        self.0.remove(&id);
    }

    pub(super) fn clients(&self) -> impl Iterator<Item = ClientId> {
        self.0.keys().copied()
    }

    pub fn contains(&self, id: ClientId) -> bool {
        self.0.contains_key(&id)
    }
}

impl Engine {
    /// Shows a command to the monitors, unless it is an administrator's.
    #[inline]
    pub(crate) fn monitor(&self, session: &Session, row: &Row, words: &[&[u8]], in_script: bool) {
        if !self.audience.monitors.0.is_empty() && !row.has(Flags::ADMIN) {
            self.show_to_monitors(session, row, words, in_script);
        }
    }

    #[cold]
    fn show_to_monitors(&self, session: &Session, row: &Row, words: &[&[u8]], in_script: bool) {
        let (now_us, db) = (self.host.now_us(), session.db);
        let source = if in_script { "lua" } else { &session.client.endpoints.addr };
        let mut line = format!("{}.{:06} [{db} {source}]", now_us / 1_000_000, now_us % 1_000_000);
        redact(row, words).for_each(|word| quote(word, &mut line));
        let mut frame = Reply::default();
        frame.status(&line);
        self.audience.monitors.0.values().for_each(|client| client.push(&frame, &self.settings));
    }
}

fn quote(word: &[u8], line: &mut String) {
    line.push_str(" \"");
    for &byte in word {
        let _ = match byte {
            b'\'' => line.write_char('\''),
            0x07 => line.write_str("\\a"),
            0x08 => line.write_str("\\b"),
            _ => write!(line, "{}", byte.escape_ascii()),
        };
    }
    line.push('"');
}
