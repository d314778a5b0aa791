//! Giving a value another name.
//!
//! In a group the value itself travels. An operation that only named the source would mean
//! something else on a member that had changed the source meanwhile.

use causeway_polog::{Action, Fills};
use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::keyspace::Entry;
use causeway_store::value::Value;

use super::database::db_index;
use crate::{Writer, json};

const SAME_KEY: Error = Error::fixed("ERR source and destination objects are the same");

pub fn rename(writer: &mut Writer, args: Args, reply: &mut Reply) -> Result {
    rename_key(writer, args, true)?;
    reply.ok();
    Ok(())
}

pub fn renamenx(writer: &mut Writer, args: Args, reply: &mut Reply) -> Result {
    reply.flag(rename_key(writer, args, false)?);
    Ok(())
}

pub fn move_to_db(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, db) = (args.word()?, db_index(args.integer()?)?);
    if db == writer.db {
        return Err(SAME_KEY);
    }
    let moves = writer.view().peek(key).is_some() && writer.view().in_db(db).peek(key).is_none();
    if moves {
        relocate(writer, key, db, key);
        writer.notify(key, Event::MoveFrom);
        writer.in_db(db).notify(key, Event::MoveTo);
    }
    reply.flag(moves);
    Ok(())
}

pub fn copy(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (from, to) = (args.word()?, args.word()?);
    let (mut db, mut replace) = (writer.db, false);
    while !args.is_empty() {
        if args.flag("REPLACE") {
            replace = true;
        } else if args.flag("DB") {
            db = db_index(args.integer()?)?;
        } else {
            return Err(Error::SYNTAX);
        }
    }
    if (db, to) == (writer.db, from) {
        return Err(SAME_KEY);
    }
    let view = writer.view();
    let source = view.entry(from).filter(|_| replace || view.in_db(db).peek(to).is_none());
    reply.flag(source.is_some());
    if let Some(duplicate) = source.map(Duplicate::of) {
        let mut destination = writer.in_db(db);
        duplicate.write(&mut destination, to);
        destination.notify(to, Event::CopyTo);
    }
    Ok(())
}

/// Returns whether it renamed.
fn rename_key(writer: &mut Writer, mut args: Args, replace: bool) -> Result<bool> {
    let (from, to) = (args.word()?, args.word()?);
    writer.view().peek(from).ok_or(Error::NO_SUCH_KEY)?;
    let renames = from != to && (replace || writer.view().peek(to).is_none());
    if renames {
        relocate(writer, from, writer.db, to);
        writer.notify(from, Event::RenameFrom);
        writer.notify(to, Event::RenameTo);
    }
    Ok(renames)
}

fn relocate(writer: &mut Writer, from: &[u8], db: u8, to: &[u8]) {
    if writer.is_alone() {
        writer.in_db(db).clear(to);
        writer.issue(from, Action::Move { db, key: to });
        writer.in_db(db).notify(to, Event::New);
    } else if let Some(duplicate) = writer.view().peek(from).map(Duplicate::of) {
        // Taking a stamp makes the command count as a write. The source is removed first, so that
        // its memory can be used again.
        writer.next_stamp();
        writer.delete(from);
        duplicate.write(&mut writer.in_db(db), to);
    }
}

/// A value and its deadline, copied out of the keyspace so that the keyspace can be written.
pub struct Duplicate {
    deadline_ms: Option<u64>,
    contents: Contents,
}

enum Contents {
    Text(Vec<u8>),
    /// The copy gets a new label, so that no write to the original can reach it.
    Document(Vec<u8>),
    Cells(Fills),
}

impl Duplicate {
    pub fn of(entry: &Entry) -> Self {
        let contents = if let Value::String(text) = entry.value() {
            Contents::Text(text.to_vec())
        } else if let Value::Json(document) = entry.value() {
            Contents::Document(document.root().text().into())
        } else {
            let mut cells = Fills::default();
            entry.for_each_cell(&mut |cell, content| cells.push(cell, content));
            Contents::Cells(cells)
        };
        Self { deadline_ms: entry.deadline_ms(), contents }
    }

    pub fn write(self, writer: &mut Writer, key: &[u8]) {
        match self.contents {
            Contents::Text(text) => writer.put(key, &text, self.deadline_ms),
            Contents::Document(text) => {
                let cells = json::cells_of(writer, &text);
                writer.replace(key, cells, self.deadline_ms)
            }
            Contents::Cells(cells) => writer.replace(key, cells, self.deadline_ms),
        }
    }
}
