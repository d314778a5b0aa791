//! Reading single members, counts and samples.

use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::SortedSet;
use causeway_store::value::sorted_set::Direction;
use causeway_store::{Kind, number};

use super::interval::{Axis, Interval};
use crate::set::draw::{Draw, Source};
use crate::{View, scan};

pub fn zcard(view: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.count(view.sorted_set(args.word()?)?.map_or(0, SortedSet::len));
    Ok(())
}

pub fn zscore(view: View, mut args: Args, reply: &mut Reply) -> Result {
    write_score(view.sorted_set(args.word()?)?, args.word()?, reply);
    Ok(())
}

pub fn zmscore(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let set = view.sorted_set(args.word()?)?;
    reply.array(args.len());
    args.rest().iter().for_each(|member| write_score(set, member, reply));
    Ok(())
}

pub fn rank(view: View, mut args: Args, reply: &mut Reply, direction: Direction) -> Result {
    let (key, member) = (args.word()?, args.word()?);
    if args.len() > 1 {
        return Err(Error::arity(&args.name()));
    }
    let with_score = args.flag("WITHSCORE");
    args.end()?;
    let found = view.sorted_set(key)?.and_then(|set| {
        let (rank, score) = set.rank(member)?;
        Some((if direction == Direction::Forward { rank } else { set.len() - 1 - rank }, score))
    });
    match found {
        Some((rank, score)) if with_score => {
            reply.array(2);
            reply.count(rank);
            reply.double(score);
        }
        Some((rank, _)) => reply.count(rank),
        None if with_score => reply.nil_array(),
        None => reply.nil(),
    }
    Ok(())
}

pub fn count(view: View, mut args: Args, reply: &mut Reply, axis: Axis) -> Result {
    let key = args.word()?;
    let interval = Interval::parse(axis, Direction::Forward, args.word()?, args.word()?)?;
    reply.count(view.sorted_set(key)?.map_or(0, |set| interval.ranks(set).len()));
    Ok(())
}

pub fn zrandmember(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let draw = (!args.is_empty()).then(|| Draw::parse(args, Some("WITHSCORES"))).transpose()?;
    let set = view.sorted_set(key)?;
    let one = |random: &mut fastrand::Rng| set.and_then(|set| set.get(random.usize(..set.len())));
    let Some(draw) = draw else {
        reply.bulk_or_nil(one(&mut view.random()).map(|(member, _)| member));
        return Ok(());
    };
    let comparable = |(member, score)| (member, f64::to_bits(score));
    let source = Source {
        len: set.map_or(0, SortedSet::len),
        all: || set.into_iter().flat_map(SortedSet::iter).map(comparable),
        one: |random: &mut fastrand::Rng| one(random).map(comparable),
    };
    draw.reply(view, source, reply, |reply, &(member, score)| {
        reply.bulk(member);
        if draw.paired {
            reply.double(f64::from_bits(score));
        }
    })
}

pub fn zscan(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, cursor) = (args.word()?, scan::cursor(view, &mut args)?);
    let Some(set) = view.sorted_set(key)? else {
        scan::reply_empty(reply);
        return Ok(());
    };
    let options = scan::Options::parse(args, Some(Kind::SortedSet))?;
    let mut found = Vec::new();
    let cursor = set.scan(cursor, options.count, |member, score| {
        found.extend(options.matches(member).then_some((member, score)));
    });
    scan::reply_cursor(view, reply, cursor);
    reply.array(found.len() * 2);
    for (member, score) in found {
        reply.bulk(member);
        reply.bulk(number::format_double(score));
    }
    Ok(())
}

fn write_score(set: Option<&SortedSet>, member: &[u8], reply: &mut Reply) {
    match set.and_then(|set| set.score(member)) {
        Some(score) => reply.double(score),
        None => reply.nil(),
    }
}
