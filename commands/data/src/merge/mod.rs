//! RESTORE-MERGE, which joins a dumped value to the one that a key holds. `causeway import --merge`
//! sends it, and docs/merging.md has the rules.
//!
//! Only what the key lacks is written, so a second run issues nothing. The operations also yield to
//! the concurrent writes of other masters, which would otherwise lose to the later stamp unseen.

mod elements;
mod merger;
mod sketches;
mod stream;
mod whole;

use causeway_polog::{Action, Reach};
use causeway_rdb::module::ModuleValue;
use causeway_rdb::object::Object;
use causeway_rdb::payload;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::Kind;
use causeway_store::keyspace::Entry;
use causeway_trcb::FeatureLevel;

use self::merger::{Merger, Options};
use self::whole::Outcome;
use crate::{Writer, json};

pub fn restore_merge(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let at_ms = args.count(0, Error::fixed("ERR Invalid TTL value, must be >= 0"))? as u64;
    let (deadline_ms, payload) = ((at_ms > 0).then_some(at_ms), args.word()?);
    let options = Options::parse(args)?;
    let level = writer.replica.broadcast().require_level(FeatureLevel::TWO);
    level.map_err(|refusal| Error::new(format!("ERR {refusal}")))?;
    let mut object = payload::decode(payload, writer.settings.proto_max_bulk_len as u64)?;
    let now_ms = writer.now_ms();
    match &mut object {
        Object::Hash(fields) => fields.retain(|it| it.deadline_ms.is_none_or(|at| at >= now_ms)),
        Object::Stream(image) => stream::check(image)?,
        Object::Module(ModuleValue::Json(text)) => _ = json::cells_from_text(writer, text)?,
        _ => {}
    }
    let mut merger = Merger::new(writer, key, options);
    if !object.is_empty() && deadline_ms.is_none_or(|at_ms| at_ms > now_ms) {
        join(&mut merger, &object, deadline_ms)?;
    }
    merger.finish(reply);
    Ok(())
}

fn join(merger: &mut Merger, object: &Object, deadline_ms: Option<u64>) -> Result {
    let Some(held) = merger.entry().map(Entry::kind) else {
        return create(merger, object, deadline_ms);
    };
    let given = kind_of(object);
    if held != given {
        let wins = merger.clash("type", held.name().into(), given.name().into());
        return if wins { replace(merger, object, deadline_ms) } else { Ok(()) };
    }
    match add(merger, object)? {
        Outcome::Joined => merger.join_deadline(deadline_ms),
        Outcome::Kept => Ok(()),
        Outcome::Swapped => merger.set_deadline(deadline_ms),
        Outcome::MustReplace => replace(merger, object, deadline_ms),
    }
}

/// Cancels only what this member has seen, so that a concurrent push still lands in the new list.
fn replace(merger: &mut Merger, object: &Object, deadline_ms: Option<u64>) -> Result {
    merger.write(|writer, key| {
        writer.issue(key, Action::Delete(Reach::Seen));
        Ok(())
    })?;
    create(merger, object, deadline_ms)
}

fn create(merger: &mut Merger, object: &Object, deadline_ms: Option<u64>) -> Result {
    if merger.begin_key() {
        add(merger, object)?;
        merger.start_deadline(deadline_ms);
    }
    Ok(())
}

/// The key is absent or of the object's type.
fn add(merger: &mut Merger, object: &Object) -> Result<Outcome> {
    match object {
        Object::Set(members) => elements::add_members(merger, members)?,
        Object::SortedSet(members) => elements::add_scores(merger, members)?,
        Object::Hash(fields) => elements::add_fields(merger, fields)?,
        Object::Stream(image) => stream::add(merger, image)?,
        Object::Module(ModuleValue::Filter(content)) => sketches::add_filter(merger, content)?,
        Object::String(text) if sketches::add_registers(merger, text)? => {}
        Object::String(text) => return whole::add_string(merger, text),
        Object::List(items) => return whole::add_list(merger, items),
        Object::Module(ModuleValue::Json(text)) => return whole::add_document(merger, text),
        Object::Module(ModuleValue::Sketch(content)) => return whole::add_counts(merger, content),
    }
    Ok(Outcome::Joined)
}

fn kind_of(object: &Object) -> Kind {
    match object {
        Object::String(_) => Kind::String,
        Object::List(_) => Kind::List,
        Object::Set(_) => Kind::Set,
        Object::SortedSet(_) => Kind::SortedSet,
        Object::Hash(_) => Kind::Hash,
        Object::Stream(_) => Kind::Stream,
        Object::Module(ModuleValue::Json(_)) => Kind::Json,
        Object::Module(ModuleValue::Filter(_)) => Kind::Filter,
        Object::Module(ModuleValue::Sketch(_)) => Kind::Sketch,
    }
}
