//! Giving a value another name.
//!
//! In a group the value itself travels. An operation that only named the source would mean
//! something else on a member that had changed the source meanwhile.

use causeway_polog::keyspace::Entry;
use causeway_polog::value::Value;
use causeway_polog::{Action, Cell, Change, Space};

use super::database::db_index;
use crate::{Args, Error, Event, Reply, Result, Writer};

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
        duplicate.write(&mut writer.in_db(db), to);
        writer.delete(from);
    }
}

/// A value and its deadline, copied out of the keyspace so that the keyspace can be written.
pub(crate) struct Duplicate {
    deadline_ms: Option<u64>,
    /// A string, or the names and contents of the cells, end to end.
    bytes: Vec<u8>,
    /// The lengths of each cell's name and content. A string has none.
    cells: Vec<(Space, usize, usize)>,
}

impl Duplicate {
    pub fn of(entry: &Entry) -> Self {
        let (mut bytes, mut cells) = (Vec::new(), Vec::new());
        match entry.value() {
            Value::String(text) => bytes.extend_from_slice(text),
            _ => entry.for_each_cell(&mut |cell, content| {
                bytes.extend_from_slice(cell.name);
                bytes.extend_from_slice(content);
                cells.push((cell.space, cell.name.len(), content.len()));
            }),
        }
        Self { deadline_ms: entry.deadline_ms(), bytes, cells }
    }

    pub fn write(self, writer: &mut Writer, key: &[u8]) {
        if self.cells.is_empty() {
            return writer.put(key, &self.bytes, self.deadline_ms);
        }
        writer.clear(key);
        let mut rest = &self.bytes[..];
        for (space, name_len, content_len) in self.cells {
            let (name, content) = rest[..name_len + content_len].split_at(name_len);
            rest = &rest[name_len + content_len..];
            // Not `Writer::set`, which would start afresh while the cells so far show nothing.
            writer.issue(key, Action::Write(Cell::new(space, name), Change::Set(content)));
        }
        if self.deadline_ms.is_some() {
            writer.expire(key, self.deadline_ms);
        }
        writer.notify(key, Event::New);
    }
}
