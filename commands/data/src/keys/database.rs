//! Commands on a whole database.

use causeway_polog::Action;
use causeway_resp::{Args, Error, Reply, Result, glob};
use causeway_store::SYSTEM_DB;
use causeway_store::keyspace::Entry;

use crate::{View, Writer, scan};

/// RANDOMKEY draws this many times before it searches among mostly expired keys.
const RANDOM_DRAWS: usize = 100;

pub fn keys(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let pattern = glob::checked(args.word()?)?;
    let matching = live_keys(view).filter(|key| glob::matches(pattern, key));
    reply.bulks(matching.collect::<Vec<_>>());
    Ok(())
}

pub fn scan(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (cursor, options) = (scan::cursor(view, &mut args)?, scan::Options::parse(args, None)?);
    let mut found = Vec::new();
    let next = view.database().scan(cursor, options.count, |entry| {
        let wanted = options.matches_kind(entry.kind()) && options.matches(entry.key());
        found.extend((wanted && entry.is_live(view.now_ms())).then(|| entry.key()));
    });
    scan::reply_cursor(view, reply, next);
    reply.bulks(found);
    Ok(())
}

pub fn randomkey(view: View, _: Args, reply: &mut Reply) -> Result {
    let mut random = view.random();
    let mut draws = (0..RANDOM_DRAWS).map_while(|_| view.database().random(&mut random));
    let drawn = draws.find(|entry| entry.is_live(view.now_ms())).map(Entry::key);
    reply.bulk_or_nil(drawn.or_else(|| live_keys(view).next()));
    Ok(())
}

pub fn dbsize(view: View, _: Args, reply: &mut Reply) -> Result {
    reply.count(view.database().live_len(view.now_ms()));
    Ok(())
}

pub fn flushdb(writer: &mut Writer, args: Args, reply: &mut Reply) -> Result {
    flush(writer, [writer.db], args, reply)
}

pub fn flushall(writer: &mut Writer, args: Args, reply: &mut Reply) -> Result {
    flush(writer, 0..SYSTEM_DB, args, reply)
}

pub fn swapdb(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let first = args.integer().or(Err(Error::fixed("ERR invalid first DB index")))?;
    let second = args.integer().or(Err(Error::fixed("ERR invalid second DB index")))?;
    let (first, second) = (db_index(first)?, db_index(second)?);
    if !writer.is_alone() {
        return Err(Error::fixed(
            "ERR SWAPDB works only on a lone master: in a group, a concurrent write would belong \
             to neither database. Use MOVE or RENAME",
        ));
    }
    if first != second {
        writer.in_db(first).issue(&[], Action::Swap(second));
    }
    reply.ok();
    Ok(())
}

/// Checks that a number names a database that clients may use.
pub fn db_index(number: i64) -> Result<u8> {
    let db = u8::try_from(number).ok().filter(|&db| db < SYSTEM_DB);
    db.ok_or(Error::fixed("ERR DB index is out of range"))
}

fn live_keys(view: View<'_>) -> impl Iterator<Item = &[u8]> {
    view.database().iter().filter(move |entry| entry.is_live(view.now_ms())).map(Entry::key)
}

/// Flushes even a database that is empty here, as earlier writes may be on their way.
fn flush(
    writer: &mut Writer,
    databases: impl IntoIterator<Item = u8>,
    mut args: Args,
    reply: &mut Reply,
) -> Result {
    // Either way the memory is freed in the background.
    args.choice(&[("SYNC", ()), ("ASYNC", ())]);
    args.end()?;
    for db in databases {
        writer.in_db(db).issue(&[], Action::Flush);
    }
    reply.ok();
    Ok(())
}
