//! Intersections, unions and differences of sets.

use causeway_polog::Fills;
use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::Set;

use super::{Member, cell, reply_members};
use crate::{View, Writer};

/// An absent key is an empty set.
type Operands<'a> = Vec<Option<&'a Set>>;

pub(super) fn sinter(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let members: Vec<Member> = common_members(operands(view, args.rest())?).collect();
    reply_members(reply, members.len(), members.iter());
    Ok(())
}

pub(super) fn sintercard(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let count = args.count(1, Error::fixed("ERR numkeys should be greater than 0"))?;
    let too_few = Error::fixed("ERR Number of keys can't be greater than number of args");
    let (keys, mut limit) = (args.take(count).or(Err(too_few))?, 0);
    while args.flag("limit") {
        limit = args.count(0, Error::fixed("ERR LIMIT can't be negative"))?;
    }
    args.end()?;
    let limit = if limit == 0 { usize::MAX } else { limit };
    reply.count(common_members(operands(view, keys)?).take(limit).count());
    Ok(())
}

pub(super) fn sunion(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let result = union(operands(view, args.rest())?);
    reply_members(reply, result.len(), result.iter());
    Ok(())
}

pub(super) fn sdiff(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let result = difference(operands(view, args.rest())?);
    reply_members(reply, result.len(), result.iter());
    Ok(())
}

pub(super) fn sinterstore(writer: &mut Writer, args: Args, reply: &mut Reply) -> Result {
    store(writer, args, reply, intersection, Event::Sinterstore)
}

pub(super) fn sunionstore(writer: &mut Writer, args: Args, reply: &mut Reply) -> Result {
    store(writer, args, reply, union, Event::Sunionstore)
}

pub(super) fn sdiffstore(writer: &mut Writer, args: Args, reply: &mut Reply) -> Result {
    store(writer, args, reply, difference, Event::Sdiffstore)
}

fn store(
    writer: &mut Writer,
    mut args: Args,
    reply: &mut Reply,
    combine: fn(Operands) -> Set,
    event: Event,
) -> Result {
    let key = args.word()?;
    let mut cells = Fills::default();
    for member in combine(operands(writer.view(), args.rest())?).iter() {
        cells.push(cell(&member), &[]);
    }
    reply.count(cells.cell_count());
    writer.store(key, cells, event);
    Ok(())
}

fn operands<'a>(view: View<'a>, keys: &[&[u8]]) -> Result<Operands<'a>> {
    keys.iter().map(|key| view.set(key)).collect()
}

fn intersection(operands: Operands) -> Set {
    gather(operands[0], common_members(operands))
}

fn common_members(operands: Operands<'_>) -> impl Iterator<Item = Member<'_>> {
    let mut sets: Vec<&Set> = operands.into_iter().collect::<Option<_>>().unwrap_or_default();
    sets.sort_by_key(|set| set.len());
    let smallest = sets.first().copied().into_iter().flat_map(Set::iter);
    smallest.filter(move |member| sets[1..].iter().all(|set| set.contains(member)))
}

fn union(operands: Operands) -> Set {
    let sets = operands.into_iter().flatten();
    gather(sets.clone().next(), sets.flat_map(Set::iter))
}

/// Either looks each member up in all the others, or removes all the others, whichever is less work.
fn difference(operands: Operands) -> Set {
    let Some(first) = operands[0] else { return Set::default() };
    let others: Vec<&Set> = operands[1..].iter().flatten().copied().collect();
    let removals: usize = others.iter().map(|set| set.len()).sum();
    if first.len().saturating_mul(others.len()) <= first.len() + removals {
        let is_unique = |member: &Member| !others.iter().any(|set| set.contains(member));
        return gather(Some(first), first.iter().filter(is_unique));
    }
    let mut result = gather(Some(first), first.iter());
    for member in others.into_iter().flat_map(Set::iter) {
        result.remove(&member);
    }
    result
}

fn gather<'a>(like: Option<&Set>, members: impl Iterator<Item = Member<'a>>) -> Set {
    let mut result = like.map(Set::empty_like).unwrap_or_default();
    for member in members {
        result.insert(&member);
    }
    result
}
