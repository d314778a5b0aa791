//! Turns recorded changes into the plain commands that give a Redis the same result.
//!
//! A replica holds what this member holds, expired keys included, since Redis leaves their removal
//! to its master. Elements are added before others are removed, so that a key which stays is never
//! empty in between, which would lose its deadline.

mod collections;
mod json;
mod libraries;
mod list;
mod output;
mod sketches;
mod stream;
mod string;

use causeway_polog::Dataset;
use causeway_rdb::object::Object;
use causeway_rdb::{Audience, payload};
use causeway_store::SYSTEM_DB;
use causeway_store::keyspace::{Edits, Entry, KeyChange};
use causeway_store::value::{Filter, Sketch, Value};

pub use self::output::Output;
use self::output::number;

/// Returns the commands for all that the databases have recorded.
pub fn for_changes(dataset: &Dataset) -> Output {
    let mut output = Output::default();
    swap_databases(dataset, &mut output);
    for db in 0..SYSTEM_DB {
        let database = dataset.db(db);
        let Some(changes) = database.changes() else { continue };
        output.db = db;
        if changes.is_flushed {
            output.command(&[b"FLUSHDB"]);
        }
        for (key, change) in &changes.keys {
            match (database.get(key).filter(|entry| entry.is_live(0)), change) {
                (None, KeyChange::New) => {}
                (None, _) => output.command(&[b"DEL", key]),
                (Some(entry), KeyChange::New) => create(entry, &mut output),
                (Some(entry), KeyChange::Replaced) => replace(entry, &mut output),
                (Some(entry), KeyChange::Edited(edits)) => edit(entry, edits, &mut output),
            }
        }
    }
    output.db = 0;
    libraries::update(dataset, &mut output);
    output
}

/// Brings each database to the number that it has now.
fn swap_databases(dataset: &Dataset, output: &mut Output) {
    let mut on_replica: [u8; SYSTEM_DB as usize] = std::array::from_fn(|db| db as u8);
    for db in 0..SYSTEM_DB {
        let wanted = dataset.db(db).changes().map_or(db, |changes| changes.former_db);
        if on_replica[usize::from(db)] != wanted
            && let Some(other) = on_replica.iter().position(|&former| former == wanted)
        {
            on_replica.swap(db.into(), other);
            output.command(&[b"SWAPDB", &number(db), &number(other)]);
        }
    }
}

fn replace(entry: &Entry, output: &mut Output) {
    if !matches!(entry.value(), Value::String(_)) {
        output.command(&[b"DEL", entry.key()]);
    }
    create(entry, output);
}

fn create(entry: &Entry, output: &mut Output) {
    let key = entry.key();
    match entry.value() {
        Value::String(text) => return string::set(key, text, deadline(entry), output),
        Value::Hash(hash) => collections::create_hash(key, hash, output),
        Value::Set(set) => output.for_all(&[b"SADD", key], set.iter()),
        Value::SortedSet(set) => collections::add_scored(key, set.iter(), output),
        Value::List(list) => output.for_all(&[b"RPUSH", key], list.iter()),
        Value::Stream(stream) if stream::can_create(stream) => stream::create(key, stream, output),
        value => {
            let mut object = Object::of(value, 0);
            Audience::Redis70.reduce(&mut object);
            output.command(&[b"RESTORE", key, b"0", &payload::encode(&object)]);
        }
    }
    if entry.deadline_ms().is_some() {
        set_deadline(entry, output);
    }
}

fn edit(entry: &Entry, edits: &Edits, output: &mut Output) {
    let key = entry.key();
    match entry.value() {
        Value::String(text) if string::edit(key, text, edits, output) => {}
        Value::String(_) => return create(entry, output),
        Value::Hash(hash) => collections::edit_hash(key, hash, edits, output),
        Value::Set(set) => collections::edit_set(key, set, edits, output),
        Value::SortedSet(set) => collections::edit_sorted_set(key, set, edits, output),
        Value::List(list) if list::edit(key, list, edits, output) => {}
        Value::Stream(stream) if stream::edit(key, stream, edits, output) => {}
        Value::Json(document) if json::edit(key, document, edits, output) => {}
        Value::Filter(it) if sketches::edit(key, Filter::CELL, it.content(), edits, output) => {}
        Value::Sketch(it) if sketches::edit(key, Sketch::CELL, it.content(), edits, output) => {}
        _ => return output.restating(|output| replace(entry, output)),
    }
    if entry.deadline_ms() != edits.old_deadline_ms {
        set_deadline(entry, output);
    }
}

fn set_deadline(entry: &Entry, output: &mut Output) {
    match deadline(entry) {
        Some(at_ms) => output.command(&[b"PEXPIREAT", entry.key(), &number(at_ms)]),
        None => output.command(&[b"PERSIST", entry.key()]),
    }
}

/// Returns the key's deadline, within the range that Redis takes.
fn deadline(entry: &Entry) -> Option<u64> {
    entry.deadline_ms().map(|at_ms| at_ms.clamp(1, i64::MAX as u64))
}
