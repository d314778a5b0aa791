//! Creating a filter and adding to it.

use causeway_polog::{Action, Change};
use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::Delta;
use causeway_store::sketches::bloom::{Bloom, Edit, Full, Parameters};
use causeway_store::value::{Filter, Value};

use super::options::{Insert, parse_reserve};
use super::{NOT_FOUND, find, write};
use crate::Writer;

const TOO_LARGE: Error = Error::fixed("ERR could not create filter: the limit is 512 MB");

pub fn reserve(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, parameters) = (args.word()?, parse_reserve(args)?);
    if find(writer.view(), key)?.is_some() {
        return Err(Error::fixed("ERR item exists"));
    }
    create(writer, key, parameters)?;
    reply.ok();
    Ok(())
}

pub fn add(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, item) = (args.word()?, args.word()?);
    let filter = match find(writer.view(), key)? {
        Some(filter) => filter,
        None => create(writer, key, Parameters::DEFAULT).map(|()| held(writer, key))?,
    };
    let addition = Addition::plan(filter, item).map_err(refusal)?;
    reply.boolean(addition.issue(writer, key));
    writer.notify(key, Event::Unpublished);
    Ok(())
}

pub fn madd(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    add_all(writer, key, Insert { creation: Some(Parameters::DEFAULT), items: args.rest() }, reply)
}

pub fn insert(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    add_all(writer, key, Insert::parse(args)?, reply)
}

/// The reply ends early at an item that a non-scaling filter has no room for.
fn add_all(writer: &mut Writer, key: &[u8], insert: Insert, reply: &mut Reply) -> Result {
    if find(writer.view(), key)?.is_none() {
        create(writer, key, insert.creation.ok_or(NOT_FOUND)?)?;
    }
    let mut outcomes = Vec::with_capacity(insert.items.len());
    for item in insert.items {
        let outcome = Addition::plan(held(writer, key), item).map(|it| it.issue(writer, key));
        outcomes.push(outcome);
        if outcome == Err(Full::NonScaling) {
            break;
        }
    }
    if outcomes.iter().any(|outcome| outcome.is_ok()) {
        writer.notify(key, Event::Unpublished);
    }
    reply.array(outcomes.len());
    for outcome in outcomes {
        match outcome {
            Ok(is_new) => reply.boolean(is_new),
            Err(full) => reply.error(&refusal(full)),
        }
    }
    Ok(())
}

/// An item that is about to be added. It is sent even if the filter seems to hold it: that may be
/// a false positive, which a merge can take away.
struct Addition<'a> {
    edit: Edit<'a>,
    count_before: u64,
}

impl<'a> Addition<'a> {
    #[inline]
    fn plan(filter: Bloom, item: &'a [u8]) -> std::result::Result<Self, Full> {
        if let Some(full) = filter.fullness().filter(|_| !filter.contains(item)) {
            return Err(full);
        }
        Ok(Self { edit: Edit::Add(filter.parameters(), item), count_before: filter.head.count })
    }

    /// Returns whether the item was new.
    #[inline]
    fn issue(self, writer: &mut Writer, key: &[u8]) -> bool {
        writer.issue(key, Action::Write(Filter::CELL, Change::Edit(Delta::Filter(self.edit))));
        held(writer, key).head.count != self.count_before
    }
}

fn create(writer: &mut Writer, key: &[u8], parameters: Parameters) -> Result {
    if !parameters.are_possible() {
        return Err(TOO_LARGE);
    }
    write(writer, key, Edit::Create(parameters))
}

/// Looks again at a filter that the command has found, without counting that as a use.
#[inline]
fn held<'a>(writer: &'a Writer, key: &[u8]) -> Bloom<'a> {
    match writer.view().database().get(key).map(|entry| entry.value()) {
        Some(Value::Filter(filter)) => filter.view(),
        _ => Bloom::of(&[]),
    }
}

fn refusal(full: Full) -> Error {
    Error::fixed(match full {
        Full::NonScaling => "ERR non scaling filter is full",
        Full::AtLimit => "ERR problem inserting into filter: the limits are 512 MB and 999 layers",
    })
}
