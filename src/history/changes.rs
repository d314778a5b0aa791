//! Turns a message's operations into what a person would call its changes.
//!
//! The system database holds the group's users and settings, and signals carry published messages
//! and forwarded commands. Neither is ever shown.

use std::collections::HashMap;
use std::fmt::Write;

use causeway_engine::{describe_write, name_cell};
use causeway_history::Moment;
use causeway_polog::{Action, Change, Fill, Op, Reach, batch};
use causeway_replica::Event;
use causeway_resp::glob;
use causeway_store::{Cell, SYSTEM_DB};

use super::times::Shown;
use crate::migrate::display::counted;

pub struct KeyChange<'a> {
    /// Neither is given if the change is to all databases, and no key if it is to a whole one.
    pub db: Option<u8>,
    pub key: Option<&'a [u8]>,
    /// This is the name of the keyspace notification, if the command has one.
    pub event: Option<&'static str>,
    pub text: String,
}

/// Returns the changes that may affect a key which matches `pattern`.
pub fn of_message<'a>(payload: &'a [u8], pattern: &[u8]) -> Vec<KeyChange<'a>> {
    let is_wanted = |op: &Op| match op.action {
        _ if op.db == SYSTEM_DB => false,
        Action::Flush | Action::Swap(_) => true,
        Action::Move { key, .. } if glob::matches(pattern, key) => true,
        _ => glob::matches(pattern, op.key),
    };
    let ops = Vec::from_iter(batch::decode(payload).flatten().filter(is_wanted));
    let (mut changes, mut events, mut rest) = (Vec::new(), HashMap::new(), &ops[..]);
    // A command's event follows its writes, so the message is read from its end.
    while let Some((op, earlier)) = rest.split_last() {
        let whole = |db, event, text| KeyChange { db, key: None, event: Some(event), text };
        if let Some(earlier) = before_flushall(rest) {
            changes.push(whole(None, "flushall", "empties every database".into()));
            rest = earlier;
            continue;
        }
        rest = earlier;
        match op.action {
            // A write that creates a key first deletes it, which changes nothing to speak of.
            Action::Event(code) if code == Event::New as u8 => {
                let clearing = Op { action: Action::Delete(Reach::Seen), ..*op };
                rest = rest.strip_suffix(&[clearing]).unwrap_or(rest);
            }
            Action::Event(code) => {
                events.extend(Event::from_code(code).map(|event| ((op.db, op.key), event.name())));
            }
            Action::Flush => {
                changes.push(whole(Some(op.db), "flushdb", "empties the database".into()))
            }
            Action::Swap(other) => {
                changes.push(whole(Some(op.db), "swapdb", format!("swaps with database {other}")));
            }
            action => changes.extend(describe(action).map(|text| {
                let event = events.get(&(op.db, op.key)).copied().filter(|name| !name.is_empty());
                KeyChange { db: Some(op.db), key: Some(op.key), event, text }
            })),
        }
    }
    changes.reverse();
    changes
}

/// Returns the operations before the flush of every database with which these end, if they do.
fn before_flushall<'a, 'b>(ops: &'a [Op<'b>]) -> Option<&'a [Op<'b>]> {
    let (earlier, last) = ops.split_last_chunk::<{ SYSTEM_DB as usize }>()?;
    (0..).zip(last).all(|(db, op)| op.db == db && op.action == Action::Flush).then_some(earlier)
}

/// Returns `None` for an operation that changes no data by itself.
fn describe(action: Action) -> Option<String> {
    let at = |ms: u64| Shown(Moment::from_unix_ns(u128::from(ms) * 1_000_000));
    Some(match action {
        Action::Put { text, deadline_ms } => {
            let until = deadline_ms.map(|ms| format!(", to expire at {}", at(ms)));
            describe_write(Cell::TEXT, Change::Set(text)) + &until.unwrap_or_default()
        }
        Action::Delete(Reach::Seen) => "deletes what the member had of the key".into(),
        Action::Delete(Reach::Earlier | Reach::Concurrent) => "deletes the key".into(),
        Action::Write(cell, Change::Remove | Change::Revoke) => {
            format!("removes {}", name_cell(cell))
        }
        Action::Write(cell, change) => describe_write(cell, change),
        Action::Expire(Some(ms)) => format!("lets the key expire at {}", at(ms)),
        Action::Expire(None) => "leaves the key without a TTL".into(),
        Action::Move { db, key } => format!("becomes '{}' in database {db}", printable(key)),
        Action::Fill(cells) => format!("sets {}", elements(cells)),
        Action::RemoveAll(cells) => format!("removes {}", elements(cells)),
        _ => return None,
    })
}

fn elements(cells: Fill) -> String {
    let mut count = 0;
    cells.for_each(|_, _| count += 1);
    format!("{} of a {}", counted(count, "element", "elements"), cells.space.kind().name())
}

/// Escapes what a terminal would act on, and what is not UTF-8.
pub fn printable(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        let _ = write!(text, "{}{}", chunk.valid().escape_debug(), chunk.invalid().escape_ascii());
    }
    text
}
