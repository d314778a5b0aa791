//! Strings as numbers. The increment travels, not the sum, so concurrent increments add up.

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::number::LongDouble;
use causeway_store::{Cell, Delta, number};

use crate::Writer;

pub fn incr(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    add(writer, args.word()?, 1, reply)
}

pub fn decr(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    add(writer, args.word()?, -1, reply)
}

pub fn incrby(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    add(writer, args.word()?, args.integer()?, reply)
}

pub fn decrby(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let by = args.integer()?.checked_neg().ok_or(Error::fixed("ERR decrement would overflow"))?;
    add(writer, key, by, reply)
}

pub fn incrbyfloat(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, by) = (args.word()?, args.word()?);
    let before = writer.view().string(key)?.map_or(Some(LongDouble::ZERO), LongDouble::parse);
    let (before, increment) = before.zip(LongDouble::parse(by)).ok_or(Error::NOT_FLOAT)?;
    let sum = before.checked_add(increment);
    let sum = sum.ok_or(Error::fixed("ERR increment would produce NaN or Infinity"))?;
    writer.edit(key, Cell::TEXT, Delta::AddFloat(by))?;
    writer.notify(key, Event::Incrbyfloat);
    reply.bulk(sum.to_string());
    Ok(())
}

fn add(writer: &mut Writer, key: &[u8], by: i64, reply: &mut Reply) -> Result {
    let before = writer.view().string(key)?.map_or(Some(0), number::parse_integer);
    let sum = before.ok_or(Error::NOT_INTEGER)?.checked_add(by).ok_or(Error::OVERFLOW)?;
    writer.edit(key, Cell::TEXT, Delta::Add(by))?;
    writer.notify(key, Event::Incrby);
    reply.integer(sum);
    Ok(())
}
