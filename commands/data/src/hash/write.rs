//! Setting, removing and incrementing fields.

use causeway_polog::{Action, Change};
use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::number::LongDouble;
use causeway_store::value::Hash;
use causeway_store::{Cell, Delta, Space, number};

use super::read::value;
use crate::Writer;

pub(super) fn hset(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    reply.count(set_fields(writer, args.word()?, args.pairs()?)?);
    Ok(())
}

pub(super) fn hmset(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    set_fields(writer, args.word()?, args.pairs()?)?;
    reply.ok();
    Ok(())
}

pub(super) fn hsetnx(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, field) = (args.word()?, args.word()?);
    let is_absent = value(writer.view(), key, field)?.is_none();
    if is_absent {
        set_fields(writer, key, &[[field, args.word()?]])?;
    }
    reply.flag(is_absent);
    Ok(())
}

pub(super) fn hdel(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, mut removed) = (args.word()?, 0);
    for field in args.rest() {
        if value(writer.view(), key, field)?.is_some() {
            remove_field(writer, key, field);
            removed += 1;
        }
    }
    if removed > 0 {
        writer.notify_removal(key, Event::Hdel);
    }
    reply.count(removed);
    Ok(())
}

pub(super) fn hincrby(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, field, by) = (args.word()?, args.word()?, args.integer()?);
    let old = value(writer.view(), key, field)?;
    let before = old.map_or(Some(0), number::parse_integer);
    let before = before.ok_or(Error::fixed("ERR hash value is not an integer"))?;
    reply.integer(before.checked_add(by).ok_or(Error::OVERFLOW)?);
    increment(writer, (key, field), old.is_some(), Delta::Add(by), Event::Hincrby)
}

pub(super) fn hincrbyfloat(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, field, by_text) = (args.word()?, args.word()?, args.word()?);
    let by = LongDouble::parse(by_text).ok_or(Error::NOT_FLOAT)?;
    if !by.is_finite() {
        return Err(Error::fixed("ERR value is NaN or Infinity"));
    }
    let old = value(writer.view(), key, field)?;
    let before = old.map_or(Some(LongDouble::ZERO), LongDouble::parse);
    let sum = before.ok_or(Error::fixed("ERR hash value is not a float"))?.checked_add(by);
    reply.bulk(sum.ok_or(Error::fixed("ERR increment would produce NaN or Infinity"))?.to_string());
    increment(writer, (key, field), old.is_some(), Delta::AddFloat(by_text), Event::Hincrbyfloat)
}

/// Returns how many fields are new. Setting a field ends its deadline.
pub(super) fn set_fields(writer: &mut Writer, key: &[u8], pairs: &[[&[u8]; 2]]) -> Result<usize> {
    let has_deadlines = writer.view().hash(key)?.is_some_and(Hash::has_deadlines);
    let mut added = 0;
    for [field, value] in pairs {
        if has_deadlines {
            forget_if_expired(writer, key, field);
        }
        added += usize::from(!writer.set(key, Cell::new(Space::Field, field), value)?);
        if has_deadlines {
            forget(writer, key, Cell::new(Space::FieldDeadline, field));
        }
    }
    writer.notify(key, Event::Hset);
    Ok(added)
}

fn increment(
    writer: &mut Writer,
    (key, field): (&[u8], &[u8]),
    is_live: bool,
    delta: Delta,
    event: Event,
) -> Result {
    if !is_live {
        forget_if_expired(writer, key, field);
    }
    writer.edit(key, Cell::new(Space::Field, field), delta)?;
    writer.notify(key, event);
    Ok(())
}

/// A write that finds its field expired first cancels all that it saw of it. That cannot empty a
/// live hash, and a hash that is not live is cancelled whole by the write itself.
fn forget_if_expired(writer: &mut Writer, key: &[u8], field: &[u8]) {
    if let Ok(Some(hash)) = writer.view().hash(key)
        && hash.has_deadlines()
        && hash.get(field, writer.now_ms()).is_none()
        && forget_field(writer, key, field)
    {
        writer.notify(key, Event::Hexpired);
    }
}

/// Removes a live field and its deadline, by the key's conflict policy.
pub(super) fn remove_field(writer: &mut Writer, key: &[u8], field: &[u8]) {
    forget(writer, key, Cell::new(Space::FieldDeadline, field));
    writer.remove(key, Cell::new(Space::Field, field));
}

/// Cancels what was seen of an expired field and no more, whatever the policy. Returns whether the
/// field was stored.
pub fn forget_field(writer: &mut Writer, key: &[u8], field: &[u8]) -> bool {
    forget(writer, key, Cell::new(Space::FieldDeadline, field));
    forget(writer, key, Cell::new(Space::Field, field))
}

fn forget(writer: &mut Writer, key: &[u8], cell: Cell) -> bool {
    let is_held = writer.view().database().get(key).is_some_and(|entry| entry.cell(cell).is_some());
    if is_held {
        writer.issue(key, Action::Write(cell, Change::Remove));
    }
    is_held
}
