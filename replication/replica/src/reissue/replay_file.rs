//! Operations as Redis commands, which `redis-cli --pipe` can replay.

use bytes::BytesMut;
use causeway_polog::{Action, Change, Op};
use causeway_store::keyspace::Entry;
use causeway_store::value::{Replayed, Words};
use causeway_store::{Delta, SYSTEM_DB, Space, words};
use redis_protocol::resp2::encode::extend_encode;
use redis_protocol::resp2::types::BytesFrame;

use super::filed_documents::FiledDocuments;

#[derive(Default)]
pub struct ReplayFile {
    path: String,
    /// How many commands this process has put in the file.
    commands: u64,
    unwritten: BytesMut,
    /// The database that `unwritten` has selected.
    db: Option<u8>,
    pub documents: FiledDocuments,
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
        let commands = match op.action {
            Action::Write(cell, change) if cell.space == Space::Node => {
                Vec::from_iter(self.documents.command(op, cell, change, entry))
            }
            action => commands(action, entry),
        };
        if matches!(op.action, Action::Fill(fill) if fill.space == Space::Document) {
            self.documents.begin(op);
        }
        self.documents.follow(op);
        for mut command in commands.into_iter().filter(|_| op.db != SYSTEM_DB) {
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
        Action::Write(cell, change) => {
            let old = entry.and_then(|entry| entry.cell(cell));
            let change = match change {
                Change::Set(new) | Change::Edit(Delta::Swap { content: new, .. }) => {
                    Replayed::Set { old: old.as_deref(), new }
                }
                Change::Remove | Change::Revoke => Replayed::Remove { old: old.as_deref() },
                Change::Edit(delta) => Replayed::Edit(delta),
            };
            return cell.replay(change);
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
