//! The deadlines of single fields: HEXPIRE, HPERSIST, HTTL and their relatives.

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::Hash;
use causeway_store::{Cell, Space};

use super::write::remove_field;
use crate::expiry::{Condition, Scale};
use crate::{View, Writer};

const LATEST_DEADLINE_MS: i64 = (1 << 46) - 1;

// These are the replies for a field that are not times.
const NO_FIELD: i64 = -2;
const NO_DEADLINE: i64 = -1;
const CONDITION_NOT_MET: i64 = 0;
const CHANGED: i64 = 1;
const REMOVED: i64 = 2;

pub(super) const NOT_POSITIVE: Error =
    Error::fixed("ERR Number of fields must be a positive integer");

pub(super) fn hexpire(writer: &mut Writer, args: Args, reply: &mut Reply) -> Result {
    set_deadlines(writer, args, reply, Scale::SECONDS)
}

pub(super) fn hpexpire(writer: &mut Writer, args: Args, reply: &mut Reply) -> Result {
    set_deadlines(writer, args, reply, Scale::MILLISECONDS)
}

pub(super) fn hexpireat(writer: &mut Writer, args: Args, reply: &mut Reply) -> Result {
    set_deadlines(writer, args, reply, Scale::UNIX_SECONDS)
}

pub(super) fn hpexpireat(writer: &mut Writer, args: Args, reply: &mut Reply) -> Result {
    set_deadlines(writer, args, reply, Scale::UNIX_MILLISECONDS)
}

pub(super) fn httl(view: View, args: Args, reply: &mut Reply) -> Result {
    reply_deadlines(view, args, reply, Scale::SECONDS)
}

pub(super) fn hpttl(view: View, args: Args, reply: &mut Reply) -> Result {
    reply_deadlines(view, args, reply, Scale::MILLISECONDS)
}

pub(super) fn hexpiretime(view: View, args: Args, reply: &mut Reply) -> Result {
    reply_deadlines(view, args, reply, Scale::UNIX_SECONDS)
}

pub(super) fn hpexpiretime(view: View, args: Args, reply: &mut Reply) -> Result {
    reply_deadlines(view, args, reply, Scale::UNIX_MILLISECONDS)
}

pub(super) fn hpersist(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    writer.view().hash(key)?;
    let (fields, mut changed) = (fields(args, NOT_POSITIVE)?, false);
    reply.array(fields.len());
    for field in fields {
        reply.integer(match deadline(writer.view().hash(key)?, field, writer.now_ms()) {
            None => NO_FIELD,
            Some(None) => NO_DEADLINE,
            Some(Some(_)) => {
                changed = true;
                write_deadline(writer, key, field, Hash::NEVER)?
            }
        });
    }
    if changed {
        writer.notify(key, Event::Hpersist);
    }
    Ok(())
}

fn set_deadlines(writer: &mut Writer, mut args: Args, reply: &mut Reply, scale: Scale) -> Result {
    let (key, now_ms) = (args.word()?, writer.now_ms());
    writer.view().hash(key)?;
    let new_ms = parse_deadline(&mut args, scale, now_ms)?;
    let condition = args.choice(Condition::KEYWORDS);
    let fields = fields(args, Error::fixed("ERR Parameter `numFields` should be greater than 0"))?;
    let (has_passed, mut changed) = (new_ms as u64 <= now_ms, false);
    reply.array(fields.len());
    for field in fields {
        let outcome = match deadline(writer.view().hash(key)?, field, now_ms) {
            None => NO_FIELD,
            Some(old_ms) if condition.is_some_and(|it| !it.holds(old_ms, new_ms)) => {
                CONDITION_NOT_MET
            }
            Some(_) if has_passed => {
                remove_field(writer, key, field);
                REMOVED
            }
            Some(_) => write_deadline(writer, key, field, new_ms as u64)?,
        };
        changed |= outcome >= CHANGED;
        reply.integer(outcome);
    }
    if changed {
        writer.notify_removal(key, if has_passed { Event::Hdel } else { Event::Hexpire });
    }
    Ok(())
}

fn reply_deadlines(view: View, mut args: Args, reply: &mut Reply, scale: Scale) -> Result {
    let (hash, now_ms) = (view.hash(args.word()?)?, view.now_ms());
    let fields = fields(args, NOT_POSITIVE)?;
    reply.array(fields.len());
    for field in fields {
        reply.integer(match deadline(hash, field, now_ms) {
            None => NO_FIELD,
            Some(None) => NO_DEADLINE,
            Some(Some(deadline_ms)) => scale.rounded_up(deadline_ms, now_ms),
        });
    }
    Ok(())
}

pub(super) fn parse_deadline(args: &mut Args, scale: Scale, now_ms: u64) -> Result<i64> {
    let time = args.integer()?;
    if time < 0 {
        return Err(Error::fixed("ERR invalid expire time, must be >= 0"));
    }
    let deadline_ms = scale.deadline_ms(time, now_ms).filter(|&at_ms| at_ms <= LATEST_DEADLINE_MS);
    deadline_ms.ok_or_else(|| Scale::invalid_time(args))
}

/// Reads `FIELDS count field...`, which ends the request.
pub(super) fn fields<'a>(mut args: Args<'a>, not_positive: Error) -> Result<&'a [&'a [u8]]> {
    if !args.flag("fields") {
        let missing = "ERR Mandatory argument FIELDS is missing or not at the right position";
        return Err(Error::fixed(missing));
    }
    if args.count(1, not_positive)? != args.len() {
        let mismatch = "ERR The `numfields` parameter must match the number of arguments";
        return Err(Error::fixed(mismatch));
    }
    Ok(args.rest())
}

/// Returns the field's deadline, or `None` if there is no such field.
pub(super) fn deadline(hash: Option<&Hash>, field: &[u8], now_ms: u64) -> Option<Option<u64>> {
    hash.filter(|hash| hash.get(field, now_ms).is_some()).map(|hash| hash.deadline_ms(field))
}

pub(super) fn write_deadline(
    writer: &mut Writer,
    key: &[u8],
    field: &[u8],
    deadline_ms: u64,
) -> Result<i64> {
    writer.set(key, Cell::new(Space::FieldDeadline, field), &deadline_ms.to_be_bytes())?;
    Ok(CHANGED)
}
