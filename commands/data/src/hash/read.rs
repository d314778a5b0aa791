//! Reading fields and values.

use causeway_resp::{Args, Reply, Result};
use causeway_store::Kind;
use causeway_store::value::Hash;

use crate::set::draw::{Draw, Source};
use crate::{View, scan};

pub(super) fn hget(view: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.bulk_or_nil(value(view, args.word()?, args.word()?)?);
    Ok(())
}

pub(super) fn hmget(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let hash = view.hash(args.word()?)?;
    reply.array(args.len());
    for field in args.rest() {
        reply.bulk_or_nil(hash.and_then(|hash| hash.get(field, view.now_ms())));
    }
    Ok(())
}

pub(super) fn hexists(view: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.flag(value(view, args.word()?, args.word()?)?.is_some());
    Ok(())
}

pub(super) fn hstrlen(view: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.count(value(view, args.word()?, args.word()?)?.map_or(0, <[u8]>::len));
    Ok(())
}

pub(super) fn hlen(view: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.count(view.hash(args.word()?)?.map_or(0, |hash| hash.len(view.now_ms())));
    Ok(())
}

pub(super) fn hkeys(view: View, args: Args, reply: &mut Reply) -> Result {
    reply_all(view, args, reply, Reply::array, |reply, field, _| reply.bulk(field))
}

pub(super) fn hvals(view: View, args: Args, reply: &mut Reply) -> Result {
    reply_all(view, args, reply, Reply::array, |reply, _, value| reply.bulk(value))
}

pub(super) fn hgetall(view: View, args: Args, reply: &mut Reply) -> Result {
    reply_all(view, args, reply, Reply::map, |reply, field, value| {
        reply.bulk(field);
        reply.bulk(value);
    })
}

pub(super) fn hrandfield(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, now_ms) = (args.word()?, view.now_ms());
    let draw = (!args.is_empty()).then(|| Draw::parse(args, Some("withvalues"))).transpose()?;
    let empty = Hash::default();
    let hash = view.hash(key)?.unwrap_or(&empty);
    let one = |random: &mut _| hash.draw(random, now_ms);
    let source = Source { len: hash.len(now_ms), all: || hash.iter(now_ms), one };
    let Some(draw) = draw else {
        reply.bulk_or_nil(source.distinct(1, &mut view.random()).first().map(|(field, _)| field));
        return Ok(());
    };
    draw.reply(view, source, reply, |reply, (field, value)| {
        reply.bulk(field);
        if draw.paired {
            reply.bulk(value);
        }
    })
}

pub(super) fn hscan(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, cursor) = (args.word()?, scan::cursor(view, &mut args)?);
    let Some(hash) = view.hash(key)? else {
        scan::reply_empty(reply);
        return Ok(());
    };
    let (options, mut found) = (scan::Options::parse(args, Some(Kind::Hash))?, Vec::new());
    let cursor = hash.scan(cursor, options.count, view.now_ms(), |field, value| {
        if options.matches(field) {
            found.push(field);
            found.extend(options.with_values.then_some(value));
        }
    });
    scan::reply_cursor(view, reply, cursor);
    reply.bulks(found);
    Ok(())
}

pub(super) fn value<'a>(view: View<'a>, key: &[u8], field: &[u8]) -> Result<Option<&'a [u8]>> {
    Ok(view.hash(key)?.and_then(|hash| hash.get(field, view.now_ms())))
}

fn reply_all(
    view: View,
    mut args: Args,
    reply: &mut Reply,
    header: fn(&mut Reply, usize),
    write: impl Fn(&mut Reply, &[u8], &[u8]),
) -> Result {
    let (hash, now_ms) = (view.hash(args.word()?)?, view.now_ms());
    header(reply, hash.map_or(0, |hash| hash.len(now_ms)));
    for (field, value) in hash.into_iter().flat_map(|hash| hash.iter(now_ms)) {
        write(reply, field, value);
    }
    Ok(())
}
