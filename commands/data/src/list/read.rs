//! Reading lists.

use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::List;
use causeway_store::value::list::{Direction, End};

use super::{index_range, resolve_index, signed_count};
use crate::View;

const ZERO_RANK: Error = Error::fixed(
    "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use \
     negative to start from the end of the list",
);

pub fn llen(view: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.count(view.list(args.word()?)?.map_or(0, List::len));
    Ok(())
}

pub fn lindex(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let element = match view.list(args.word()?)? {
        Some(list) => resolve_index(args.integer()?, list.len()).and_then(|index| list.get(index)),
        None => None,
    };
    reply.bulk_or_nil(element.map(|(_, element)| element));
    Ok(())
}

pub fn lrange(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, start, stop) = (args.word()?, args.integer()?, args.integer()?);
    match view.list(key)? {
        Some(list) => {
            reply.bulks(list.range(index_range(start, stop, list.len()), Direction::Forward));
        }
        None => reply.array(0),
    }
    Ok(())
}

pub fn lpos(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, element) = (args.word()?, args.word()?);
    let zero_for_all = |count| if count == 0 { usize::MAX } else { count };
    let (mut rank, mut count, mut depth) = (1, None, usize::MAX);
    while !args.is_empty() {
        if args.flag("RANK") {
            rank = Some(signed_count(&mut args)?).filter(|&rank| rank != 0).ok_or(ZERO_RANK)?;
        } else if args.flag("COUNT") {
            count = Some(zero_for_all(args.count(0, Error::fixed("ERR COUNT can't be negative"))?));
        } else if args.flag("MAXLEN") {
            depth = zero_for_all(args.count(0, Error::fixed("ERR MAXLEN can't be negative"))?);
        } else {
            return Err(Error::SYNTAX);
        }
    }
    let from = if rank < 0 { End::Right } else { End::Left };
    let all = view.list(key)?.into_iter().flat_map(|list| matches(list, element, from, depth));
    let found: Vec<_> =
        all.skip(rank.unsigned_abs() as usize - 1).take(count.unwrap_or(1)).collect();
    match count {
        Some(_) => reply.array(found.len()),
        None if found.is_empty() => reply.nil(),
        None => {}
    }
    found.into_iter().for_each(|index| reply.count(index));
    Ok(())
}

/// Returns the indexes of `element` among the `depth` elements nearest to an end, from that end on.
fn matches(list: &List, element: &[u8], from: End, depth: usize) -> impl Iterator<Item = usize> {
    (list.range(0..list.len(), from.inward()).take(depth).enumerate())
        .filter(move |&(_, other)| other == element)
        .map(move |(nth, _)| if from == End::Left { nth } else { list.len() - 1 - nth })
}
