//! Shows commands to the clients that have run MONITOR.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::Arc;

use causeway_data::table::Flags;
use causeway_resp::Reply;
use causeway_settings::Settings;

use crate::client::{Client, ClientId};
use crate::host::Host;
use crate::rows::{Nesting, Row};
use crate::session::Session;
use crate::stats::redact;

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

    /// Shows a command to the monitors, unless it is an administrator's.
    #[inline]
    pub fn show(
        &self,
        session: &Session,
        row: &Row,
        words: &[&[u8]],
        nesting: Nesting,
        clock: &dyn Host,
        settings: &Settings,
    ) {
        if !self.0.is_empty() && !row.has(Flags::ADMIN) {
            self.send(&line(session, row, words, nesting, clock.now_us()), settings);
        }
    }

    fn send(&self, line: &str, settings: &Settings) {
        let mut frame = Reply::default();
        frame.status(line);
        self.0.values().for_each(|client| client.push(&frame, settings));
    }
}

#[cold]
fn line(session: &Session, row: &Row, words: &[&[u8]], nesting: Nesting, now_us: u64) -> String {
    let source = if nesting == Nesting::Script { "lua" } else { &session.client.endpoints.addr };
    let (seconds, micros) = (now_us / 1_000_000, now_us % 1_000_000);
    let mut line = format!("{seconds}.{micros:06} [{} {source}]", session.db);
    redact(row, words).into_iter().for_each(|word| quote(word, &mut line));
    line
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
