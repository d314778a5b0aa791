//! The set commands.

mod algebra;
pub mod draw;

use std::borrow::Cow;

use causeway_polog::Fills;
use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::Set;
use causeway_store::{Cell, Kind, Space};

use self::draw::{Draw, Source};
use crate::table::{Command, Keys, Rule};
use crate::{View, Writer, scan};

/// From this count on, SPOP keeps no table of the members that it has drawn.
const WIDE_POP: usize = 1024;

pub const COMMANDS: &[Command] = &[
    Command::write("sadd", -3, sadd, Rule::Element)
        .fast()
        .grows()
        .summary("Adds members to a set."),
    Command::write("srem", -3, srem, Rule::Element).fast().summary("Removes members from a set."),
    Command::write("smove", 4, smove, Rule::Element)
        .fast()
        .keys(Keys::TWO)
        .summary("Moves a member from one set to another."),
    Command::write("spop", -2, spop, Rule::Pop)
        .fast()
        .summary("Removes and returns random members."),
    Command::read("scard", 2, scard).fast().summary("Counts a set's members."),
    Command::read("sismember", 3, sismember).fast().summary("Tells whether a set has a member."),
    Command::read("smismember", -3, smismember)
        .fast()
        .summary("Tells which of several members a set has."),
    Command::read("smembers", 2, smembers).summary("Returns all members of a set."),
    Command::read("srandmember", -2, srandmember)
        .summary("Returns random members.")
        .differs("A negative count may ask for 512 MB at most."),
    Command::read("sscan", -3, sscan).summary("Walks a set's members with a cursor."),
    Command::read("sinter", -2, algebra::sinter)
        .keys(Keys::ALL)
        .summary("Returns the members that all the sets have."),
    Command::read("sintercard", -3, algebra::sintercard)
        .keys(Keys::Counted { at: 1, destination: false })
        .summary("Counts the members that all the sets have."),
    Command::read("sunion", -2, algebra::sunion)
        .keys(Keys::ALL)
        .summary("Returns the members that any of the sets has."),
    Command::read("sdiff", -2, algebra::sdiff)
        .keys(Keys::ALL)
        .summary("Returns the members that only the first set has."),
    storing("sinterstore", algebra::sinterstore).summary("Stores the result of SINTER."),
    storing("sunionstore", algebra::sunionstore).summary("Stores the result of SUNION."),
    storing("sdiffstore", algebra::sdiffstore).summary("Stores the result of SDIFF."),
];

const fn storing(name: &'static str, run: fn(&mut Writer, Args, &mut Reply) -> Result) -> Command {
    Command::write(name, -3, run, Rule::Key).grows().keys(Keys::ALL)
}

fn sadd(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    reply.count(add(writer, key, args.rest())?);
    Ok(())
}

fn srem(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, mut removed) = (args.word()?, 0);
    for member in args.rest() {
        if has(writer.view().set(key)?, member) {
            writer.remove(key, cell(member));
            removed += 1;
        }
    }
    if removed > 0 {
        writer.notify_removal(key, Event::Srem);
    }
    reply.count(removed);
    Ok(())
}

fn smove(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (from, to, member) = (args.word()?, args.word()?, args.word()?);
    let source = writer.view().set(from)?;
    if source.is_some() {
        writer.view().set(to)?;
    }
    let found = has(source, member);
    if found && from != to {
        writer.remove(from, cell(member));
        writer.notify_removal(from, Event::Srem);
        add(writer, to, &[member])?;
    }
    reply.flag(found);
    Ok(())
}

fn spop(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let count = match args.len() {
        0 => None,
        1 => Some(args.count(0, Error::NOT_POSITIVE)?),
        _ => return Err(Error::SYNTAX),
    };
    let view = writer.view();
    let (mut popped, mut random) = (Fills::default(), view.random());
    let mut pop = |member: Member| popped.push(cell(&member), &[]);
    match (view.set(key)?, count) {
        (Some(set), None) => set.random(&mut random).into_iter().for_each(pop),
        (Some(set), Some(count)) if count < WIDE_POP || count < set.len() / 64 => {
            source(set).distinct(count, &mut random).into_iter().for_each(pop)
        }
        // One pass takes each member with the chance that leaves the right number.
        (Some(set), Some(mut wanted)) => {
            for (member, left) in set.iter().zip((1..=set.len()).rev()) {
                if random.usize(..left) < wanted {
                    pop(member);
                    wanted -= 1;
                }
            }
        }
        (None, _) => {}
    }
    let len = popped.cell_count();
    reply.bounded(|reply| {
        match count {
            None if len == 0 => reply.nil(),
            None => {}
            Some(_) => reply.set(len),
        }
        popped.for_each(|member, _| reply.bulk(member.name));
        Ok(())
    })?;
    popped.for_each(|member, _| writer.remove(key, member));
    if len > 0 {
        writer.notify_removal(key, Event::Spop);
    }
    Ok(())
}

fn scard(view: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.count(view.set(args.word()?)?.map_or(0, Set::len));
    Ok(())
}

fn sismember(view: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.flag(has(view.set(args.word()?)?, args.word()?));
    Ok(())
}

fn smismember(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let set = view.set(args.word()?)?;
    reply.array(args.len());
    args.rest().iter().for_each(|member| reply.flag(has(set, member)));
    Ok(())
}

fn smembers(view: View, mut args: Args, reply: &mut Reply) -> Result {
    match view.set(args.word()?)? {
        Some(set) => reply_members(reply, set.len(), set.iter()),
        None => reply.set(0),
    }
    Ok(())
}

fn srandmember(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let draw = match args.len() {
        0 => None,
        1 => Some(Draw::parse(args, None)?),
        _ => return Err(Error::SYNTAX),
    };
    match (view.set(key)?, draw) {
        (set, None) => reply.bulk_or_nil(set.and_then(|set| set.random(&mut view.random()))),
        (Some(set), Some(draw)) => {
            draw.reply(view, source(set), reply, |reply, it| reply.bulk(it))?
        }
        (None, Some(_)) => reply.array(0),
    }
    Ok(())
}

fn sscan(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, cursor) = (args.word()?, scan::cursor(view, &mut args)?);
    let Some(set) = view.set(key)? else {
        scan::reply_empty(reply);
        return Ok(());
    };
    let (options, mut found) = (scan::Options::parse(args, Some(Kind::Set))?, Vec::new());
    let cursor = set.scan(cursor, options.count, |member| {
        found.extend(options.matches(&member).then_some(member));
    });
    scan::reply_cursor(view, reply, cursor);
    reply.bulks(found);
    Ok(())
}

/// Returns how many were new. A member already there is written too, to beat a concurrent removal.
fn add(writer: &mut Writer, key: &[u8], members: &[&[u8]]) -> Result<usize> {
    let mut added = 0;
    for member in members {
        added += usize::from(!writer.set(key, cell(member), &[])?);
    }
    if added > 0 {
        writer.notify(key, Event::Sadd);
    }
    Ok(added)
}

fn has(set: Option<&Set>, member: &[u8]) -> bool {
    set.is_some_and(|set| set.contains(member))
}

fn cell(member: &[u8]) -> Cell<'_> {
    Cell::new(Space::Member, member)
}

type Member<'a> = Cow<'a, [u8]>;
type Members<'a> = Box<dyn Iterator<Item = Member<'a>> + 'a>;

fn source<'a>(
    set: &'a Set,
) -> Source<impl FnOnce() -> Members<'a>, impl FnMut(&mut fastrand::Rng) -> Option<Member<'a>>> {
    Source { len: set.len(), all: || set.iter(), one: |random: &mut _| set.random(random) }
}

fn reply_members(reply: &mut Reply, len: usize, members: impl Iterator<Item: AsRef<[u8]>>) {
    reply.set(len);
    members.for_each(|member| reply.bulk(member));
}
