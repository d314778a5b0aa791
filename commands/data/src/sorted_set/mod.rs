//! The sorted-set commands.

mod add;
mod algebra;
mod interval;
mod range;
mod read;
pub mod remove;

pub(super) use add::{Conditions, add_all};
use algebra::Operator::{Difference, Intersection, Union};
use causeway_polog::Fills;
use causeway_resp::Reply;
use causeway_store::value::sorted_set::Direction::{Backward, Forward};
use causeway_store::{Cell, Space};
use interval::Axis::{Lex, Rank, Score};

use crate::table::{Command, Flags, Keys, Rule};

const SOURCES: Keys = Keys::Counted { at: 1, destination: false };
const DESTINATION_AND_SOURCES: Keys = Keys::Counted { at: 2, destination: true };

pub const COMMANDS: &[Command] = &[
    Command::write("zadd", -4, add::zadd, Rule::Element)
        .fast()
        .grows()
        .summary("Gives members their scores. With INCR it merges as ZINCRBY does."),
    Command::write("zincrby", 4, add::zincrby, Rule::Ordered)
        .fast()
        .grows()
        .summary("Adds to the score of a member."),
    Command::write("zrem", -3, remove::zrem, Rule::Element).fast().summary("Removes members."),
    Command::write("zremrangebyrank", 4, |w, a, r| remove::interval(w, a, r, Rank), Rule::Pop)
        .summary("Removes the members between two ranks."),
    Command::write("zremrangebyscore", 4, |w, a, r| remove::interval(w, a, r, Score), Rule::Pop)
        .summary("Removes the members between two scores."),
    Command::write("zremrangebylex", 4, |w, a, r| remove::interval(w, a, r, Lex), Rule::Pop)
        .summary("Removes the members between two names."),
    Command::write("zpopmin", -2, |w, a, r| remove::pop(w, a, r, Forward), Rule::Pop)
        .fast()
        .summary("Takes the members with the lowest scores."),
    Command::write("zpopmax", -2, |w, a, r| remove::pop(w, a, r, Backward), Rule::Pop)
        .fast()
        .summary("Takes the members with the highest scores."),
    Command::write("bzpopmin", -3, |w, a, r| remove::blocking_pop(w, a, r, Forward), Rule::Pop)
        .fast()
        .flags(Flags::BLOCKING)
        .keys(Keys::range(1, -2))
        .summary("Takes the lowest member of the first sorted set that has one, or waits."),
    Command::write("bzpopmax", -3, |w, a, r| remove::blocking_pop(w, a, r, Backward), Rule::Pop)
        .fast()
        .flags(Flags::BLOCKING)
        .keys(Keys::range(1, -2))
        .summary("Takes the highest member of the first sorted set that has one, or waits."),
    Command::write("zmpop", -4, |w, a, r| remove::multi_pop(w, a, r, false), Rule::Pop)
        .keys(SOURCES)
        .summary("Takes members from the first sorted set that has any."),
    Command::write("bzmpop", -5, |w, a, r| remove::multi_pop(w, a, r, true), Rule::Pop)
        .flags(Flags::BLOCKING)
        .keys(Keys::Counted { at: 2, destination: false })
        .summary("Takes members from the first sorted set that has any, or waits."),
    Command::read("zcard", 2, read::zcard).fast().summary("Counts the members."),
    Command::read("zscore", 3, read::zscore).fast().summary("Gets the score of a member."),
    Command::read("zmscore", -3, read::zmscore).fast().summary("Gets the scores of members."),
    Command::read("zrank", -3, |v, a, r| read::rank(v, a, r, Forward))
        .fast()
        .summary("Gets the rank of a member, from the lowest score up."),
    Command::read("zrevrank", -3, |v, a, r| read::rank(v, a, r, Backward))
        .fast()
        .summary("Gets the rank of a member, from the highest score down."),
    Command::read("zcount", 4, |v, a, r| read::count(v, a, r, Score))
        .fast()
        .summary("Counts the members between two scores."),
    Command::read("zlexcount", 4, |v, a, r| read::count(v, a, r, Lex))
        .fast()
        .summary("Counts the members between two names."),
    Command::read("zrandmember", -2, read::zrandmember).summary("Gets members at random."),
    Command::read("zscan", -3, read::zscan).summary("Walks over the members and their scores."),
    Command::read("zrange", -4, |v, a, r| range::range(v, a, r, None))
        .summary("Gets the members between two ranks, scores or names."),
    Command::read("zrevrange", -4, |v, a, r| range::range(v, a, r, Some((Rank, Backward))))
        .summary("Gets the members between two ranks, highest first."),
    Command::read("zrangebyscore", -4, |v, a, r| range::range(v, a, r, Some((Score, Forward))))
        .summary("Gets the members between two scores."),
    Command::read("zrevrangebyscore", -4, |v, a, r| range::range(v, a, r, Some((Score, Backward))))
        .summary("Gets the members between two scores, highest first."),
    Command::read("zrangebylex", -4, |v, a, r| range::range(v, a, r, Some((Lex, Forward))))
        .summary("Gets the members between two names."),
    Command::read("zrevrangebylex", -4, |v, a, r| range::range(v, a, r, Some((Lex, Backward))))
        .summary("Gets the members between two names, last first."),
    Command::write("zrangestore", -5, range::zrangestore, Rule::Key)
        .grows()
        .keys(Keys::TWO)
        .summary("Stores a range of members."),
    Command::read("zunion", -3, |v, a, r| algebra::show(v, a, r, Union))
        .keys(SOURCES)
        .summary("Gets the members that are in any of the sets."),
    Command::read("zinter", -3, |v, a, r| algebra::show(v, a, r, Intersection))
        .keys(SOURCES)
        .summary("Gets the members that are in all of the sets."),
    Command::read("zdiff", -3, |v, a, r| algebra::show(v, a, r, Difference))
        .keys(SOURCES)
        .summary("Gets the members that are only in the first set."),
    Command::read("zintercard", -3, algebra::zintercard)
        .keys(SOURCES)
        .summary("Counts the members that are in all of the sets."),
    Command::write("zunionstore", -4, |w, a, r| algebra::keep(w, a, r, Union), Rule::Key)
        .grows()
        .keys(DESTINATION_AND_SOURCES)
        .summary("Stores the members that are in any of the sets."),
    Command::write("zinterstore", -4, |w, a, r| algebra::keep(w, a, r, Intersection), Rule::Key)
        .grows()
        .keys(DESTINATION_AND_SOURCES)
        .summary("Stores the members that are in all of the sets."),
    Command::write("zdiffstore", -4, |w, a, r| algebra::keep(w, a, r, Difference), Rule::Key)
        .grows()
        .keys(DESTINATION_AND_SOURCES)
        .summary("Stores the members that are only in the first set."),
];

/// Returns the cells of a sorted set with these distinct members.
pub(super) fn cells_of(members: impl Iterator<Item = (impl AsRef<[u8]>, f64)>) -> Fills {
    let mut cells = Fills::default();
    for (member, score) in members {
        cells.push(Cell::new(Space::Score, member.as_ref()), &score.to_be_bytes());
    }
    cells
}

/// How a reply lays out a run of members.
#[derive(Clone, Copy, PartialEq)]
enum Layout {
    Members,
    /// Each member is followed by its score.
    Flat,
    Pairs,
}

impl Layout {
    fn new(with_scores: bool, reply: &Reply) -> Self {
        match (with_scores, reply.is_resp3()) {
            (false, _) => Self::Members,
            (true, false) => Self::Flat,
            (true, true) => Self::Pairs,
        }
    }

    fn write<'a>(self, members: impl ExactSizeIterator<Item = (&'a [u8], f64)>, reply: &mut Reply) {
        self.begin(members.len(), reply);
        members.for_each(|member| self.write_one(member, reply));
    }

    fn begin(self, count: usize, reply: &mut Reply) {
        reply.array(if self == Self::Flat { count * 2 } else { count });
    }

    fn write_one(self, (member, score): (&[u8], f64), reply: &mut Reply) {
        if self == Self::Pairs {
            reply.array(2);
        }
        reply.bulk(member);
        if self != Self::Members {
            reply.double(score);
        }
    }
}
