//! ZRANGE, its older forms, and ZRANGESTORE.

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::SortedSet;
use causeway_store::value::sorted_set::Direction;

use super::interval::{Axis, Interval};
use super::{Layout, cells_of};
use crate::{View, Writer};

/// What the name of an older form says, and ZRANGE takes as options.
type Implied = Option<(Axis, Direction)>;

struct Query<'a> {
    interval: Interval<'a>,
    direction: Direction,
    skip: usize,
    most: usize,
    with_scores: bool,
}

pub fn range(view: View, mut args: Args, reply: &mut Reply, implied: Implied) -> Result {
    let (key, query) = (args.word()?, Query::parse(args, implied, false)?);
    match view.sorted_set(key)? {
        Some(set) => Layout::new(query.with_scores, reply).write(query.run(set), reply),
        None => reply.array(0),
    }
    Ok(())
}

pub fn zrangestore(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (destination, source) = (args.word()?, args.word()?);
    let query = Query::parse(args, None, true)?;
    let found = writer.view().sorted_set(source)?.into_iter().flat_map(|set| query.run(set));
    let cells = cells_of(found);
    reply.count(cells.cell_count());
    writer.store(destination, cells, Event::Zrangestore);
    Ok(())
}

impl<'a> Query<'a> {
    fn parse(mut args: Args<'a>, implied: Implied, stores: bool) -> Result<Self> {
        let (from, to) = (args.word()?, args.word()?);
        let (mut axis, mut direction) = implied.unzip();
        let (mut with_scores, mut skip, mut most) = (false, 0, -1);
        while !args.is_empty() {
            if !stores && args.flag("WITHSCORES") {
                with_scores = true;
            } else if args.len() > 2 && args.flag("LIMIT") {
                (skip, most) = (args.integer()?, args.integer()?);
            } else if direction.is_none() && args.flag("REV") {
                direction = Some(Direction::Backward);
            } else {
                let chosen = args.choice(&[("BYSCORE", Axis::Score), ("BYLEX", Axis::Lex)]);
                axis = Some(chosen.filter(|_| axis.is_none()).ok_or(Error::SYNTAX)?);
            }
        }
        let (axis, direction) =
            (axis.unwrap_or(Axis::Rank), direction.unwrap_or(Direction::Forward));
        if axis == Axis::Rank && most != -1 {
            return Err(Error::fixed(
                "ERR syntax error, LIMIT is only supported in combination with either BYSCORE or \
                 BYLEX",
            ));
        }
        if axis == Axis::Lex && with_scores {
            return Err(Error::fixed(
                "ERR syntax error, WITHSCORES not supported in combination with BYLEX",
            ));
        }
        let skip = if axis == Axis::Rank { 0 } else { skip };
        let [skip, most] = [skip, most].map(|n| usize::try_from(n).unwrap_or(usize::MAX));
        let interval = Interval::parse(axis, direction, from, to)?;
        Ok(Self { interval, direction, skip, most, with_scores })
    }

    fn run<'s>(
        &self,
        set: &'s SortedSet,
    ) -> impl ExactSizeIterator<Item = (&'s [u8], f64)> + use<'s> {
        let ranks = self.direction.window(self.interval.ranks(set), self.skip, self.most);
        set.range(ranks, self.direction)
    }
}
