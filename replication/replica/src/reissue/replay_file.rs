//! Operations as Redis commands, which `redis-cli --pipe` can replay.

use bytes::BytesMut;
use causeway_polog::{Action, Change, Op};
use causeway_store::delta::{BitField, Overflow};
use causeway_store::keyspace::Entry;
use causeway_store::{Cell, Delta, SYSTEM_DB, Space, number};
use redis_protocol::resp2::encode::extend_encode;
use redis_protocol::resp2::types::BytesFrame;

#[derive(Default)]
pub struct ReplayFile {
    path: String,
    /// How many commands this process has put in the file.
    commands: u64,
    unwritten: BytesMut,
    /// The database that `unwritten` has selected.
    db: Option<u8>,
}

/// A command without its key.
type Words = Vec<Vec<u8>>;

macro_rules! words {
    ($($word:expr),*) => { vec![$(AsRef::<[u8]>::as_ref(&$word).to_vec()),*] };
}

impl ReplayFile {
    pub fn set_path(&mut self, path: String) {
        self.path = path;
    }

    /// The path and the number of commands, if there are any.
    pub fn summary(&self) -> Option<(&str, u64)> {
        (self.commands > 0).then_some((&self.path, self.commands))
    }

    pub fn take(&mut self) -> Vec<u8> {
        self.db = None;
        std::mem::take(&mut self.unwritten).into()
    }

    /// `entry` is what the key holds now.
    pub fn add(&mut self, op: &Op, entry: Option<&Entry>) {
        for mut command in commands(op.action, entry).into_iter().filter(|_| op.db != SYSTEM_DB) {
            if self.db.replace(op.db) != Some(op.db) {
                self.append(words!["SELECT", op.db.to_string()]);
            }
            if op.action != Action::Flush {
                command.insert(1, op.key.to_vec());
            }
            self.append(command);
            self.commands += 1;
        }
    }

    fn append(&mut self, command: Words) {
        let words = command.into_iter().map(|word| BytesFrame::BulkString(word.into()));
        extend_encode(&mut self.unwritten, &BytesFrame::Array(words.collect()), false)
            .expect("the buffer grows as needed");
    }
}

fn commands(action: Action, entry: Option<&Entry>) -> Vec<Words> {
    let command = match action {
        Action::Put { text, deadline_ms: None } => words!["SET", text],
        Action::Put { text, deadline_ms: Some(at) } => words!["SET", text, "PXAT", at.to_string()],
        Action::Delete(_) => words!["DEL"],
        Action::Expire(Some(at)) => words!["PEXPIREAT", at.to_string()],
        Action::Expire(None) => words!["PERSIST"],
        Action::Flush => words!["FLUSHDB"],
        Action::Write(cell @ Cell { space: Space::Item, .. }, change) => {
            return list_commands(entry.and_then(|entry| entry.cell(cell)).as_deref(), change);
        }
        Action::Write(cell, Change::Set(content)) => return Vec::from_iter(set(cell, content)),
        Action::Write(cell, Change::Edit(delta)) => return Vec::from_iter(edit(cell, delta)),
        Action::Write(cell, Change::Remove | Change::Revoke) => {
            return Vec::from_iter(remove(cell));
        }
        Action::Fill(cells) | Action::RemoveAll(cells) => {
            let mut all = Vec::new();
            cells.for_each(|cell, content| {
                let change = if action.adds() { Change::Set(content) } else { Change::Remove };
                all.extend(commands(Action::Write(cell, change), entry.filter(|_| !action.adds())));
            });
            return all;
        }
        Action::Event(_)
        | Action::Signal { .. }
        | Action::Move { .. }
        | Action::Swap(_)
        | Action::NoteDeadline(_)
        | Action::NoteFieldDeadline { .. } => return Vec::new(),
    };
    vec![command]
}

/// Commands cannot name a position, so an element is named by what it holds.
fn list_commands(old: Option<&[u8]>, change: Change) -> Vec<Words> {
    match (old, change) {
        (None, Change::Set(new)) => vec![words!["RPUSH", new]],
        (Some(old), Change::Set(new)) => {
            vec![words!["LINSERT", "AFTER", old, new], words!["LREM", "1", old]]
        }
        (Some(old), Change::Remove | Change::Revoke) => vec![words!["LREM", "1", old]],
        _ => Vec::new(),
    }
}

fn set(Cell { space, name }: Cell, content: &[u8]) -> Option<Words> {
    Some(match space {
        Space::Text => words!["SET", content, "KEEPTTL"],
        Space::Field => words!["HSET", name, content],
        Space::FieldDeadline => {
            let deadline_ms = u64::from_be_bytes(content.try_into().ok()?);
            words!["HPEXPIREAT", deadline_ms.to_string(), "FIELDS", "1", name]
        }
        Space::Member => words!["SADD", name],
        Space::Score => {
            let score = f64::from_be_bytes(content.try_into().ok()?);
            words!["ZADD", number::format_double(score), name]
        }
        Space::Version | Space::Item | Space::Stream => return None,
    })
}

fn remove(Cell { space, name }: Cell) -> Option<Words> {
    Some(match space {
        Space::Text => words!["DEL"],
        Space::Field => words!["HDEL", name],
        Space::FieldDeadline => words!["HPERSIST", "FIELDS", "1", name],
        Space::Member => words!["SREM", name],
        Space::Score => words!["ZREM", name],
        Space::Version | Space::Item | Space::Stream => return None,
    })
}

fn edit(Cell { space, name }: Cell, delta: Delta) -> Option<Words> {
    Some(match (space, delta) {
        (Space::Text, Delta::Add(by)) => words!["INCRBY", by.to_string()],
        (Space::Text, Delta::AddFloat(by)) => words!["INCRBYFLOAT", by],
        (Space::Text, Delta::Append(tail)) => words!["APPEND", tail],
        (Space::Text, Delta::SetRange { offset, bytes }) => {
            words!["SETRANGE", offset.to_string(), bytes]
        }
        (Space::Text, Delta::SetBits { field, value }) => {
            words!["BITFIELD", "SET", encoding(field), field.offset.to_string(), value.to_string()]
        }
        (Space::Text, Delta::AddBits { field, by, overflow }) => {
            let overflow = match overflow {
                Overflow::Wrap => "WRAP",
                Overflow::Saturate => "SAT",
                Overflow::Fail => "FAIL",
            };
            let (offset, by) = (field.offset.to_string(), by.to_string());
            words!["BITFIELD", "OVERFLOW", overflow, "INCRBY", encoding(field), offset, by]
        }
        (Space::Field, Delta::Add(by)) => words!["HINCRBY", name, by.to_string()],
        (Space::Field, Delta::AddFloat(by)) => words!["HINCRBYFLOAT", name, by],
        (Space::Score, Delta::AddScore(by)) => words!["ZINCRBY", number::format_double(by), name],
        _ => return None,
    })
}

fn encoding(field: BitField) -> String {
    format!("{}{}", if field.signed { 'i' } else { 'u' }, field.width)
}
