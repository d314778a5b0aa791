//! The list commands.

mod edit;
mod pop;
mod push;
mod read;

use std::ops::Range;

use causeway_resp::{Args, Error, Result};
use causeway_store::value::list::End::{self, Left, Right};

pub(crate) use self::push::push_at;
use crate::table::{Command, Flags, Keys, Rule};

const ENDS: &[(&str, End)] = &[("LEFT", Left), ("RIGHT", Right)];

pub const COMMANDS: &[Command] = &[
    Command::write("lpush", -3, |w, a, r| push::push(w, a, r, Left), Rule::Ordered)
        .fast()
        .grows()
        .summary("Adds elements at the head of a list."),
    Command::write("rpush", -3, |w, a, r| push::push(w, a, r, Right), Rule::Ordered)
        .fast()
        .grows()
        .summary("Adds elements at the tail of a list."),
    Command::write("lpushx", -3, |w, a, r| push::push_existing(w, a, r, Left), Rule::Ordered)
        .fast()
        .grows()
        .summary("Adds elements at the head of a list that exists."),
    Command::write("rpushx", -3, |w, a, r| push::push_existing(w, a, r, Right), Rule::Ordered)
        .fast()
        .grows()
        .summary("Adds elements at the tail of a list that exists."),
    Command::write("linsert", 5, edit::linsert, Rule::Element)
        .grows()
        .summary("Adds an element next to the first that equals a pivot."),
    Command::write("lset", 4, edit::lset, Rule::Element)
        .grows()
        .summary("Replaces the element at an index."),
    Command::write("lrem", 4, edit::lrem, Rule::Pop)
        .summary("Removes elements that equal a value."),
    Command::write("ltrim", 4, edit::ltrim, Rule::Pop)
        .summary("Removes the elements outside a range."),
    Command::write("lpop", -2, |w, a, r| pop::pop(w, a, r, Left), Rule::Pop)
        .fast()
        .summary("Takes elements from the head of a list."),
    Command::write("rpop", -2, |w, a, r| pop::pop(w, a, r, Right), Rule::Pop)
        .fast()
        .summary("Takes elements from the tail of a list."),
    Command::write("blpop", -3, |w, a, r| pop::blocking_pop(w, a, r, Left), Rule::Pop)
        .flags(Flags::BLOCKING)
        .keys(Keys::range(1, -2))
        .summary("Takes the head of the first list that has one, or waits."),
    Command::write("brpop", -3, |w, a, r| pop::blocking_pop(w, a, r, Right), Rule::Pop)
        .flags(Flags::BLOCKING)
        .keys(Keys::range(1, -2))
        .summary("Takes the tail of the first list that has one, or waits."),
    Command::write("lmpop", -4, |w, a, r| pop::multi_pop(w, a, r, false), Rule::Pop)
        .keys(Keys::Counted { at: 1, destination: false })
        .summary("Takes elements from the first list that has any."),
    Command::write("blmpop", -5, |w, a, r| pop::multi_pop(w, a, r, true), Rule::Pop)
        .flags(Flags::BLOCKING)
        .keys(Keys::Counted { at: 2, destination: false })
        .summary("Takes elements from the first list that has any, or waits."),
    Command::write("lmove", 5, pop::lmove, Rule::Pop)
        .grows()
        .keys(Keys::TWO)
        .summary("Moves an element from an end of one list to an end of another."),
    Command::write("blmove", 6, pop::lmove, Rule::Pop)
        .grows()
        .flags(Flags::BLOCKING)
        .keys(Keys::TWO)
        .summary("Moves an element from an end of one list to an end of another, or waits."),
    Command::write("rpoplpush", 3, pop::rpoplpush, Rule::Pop)
        .grows()
        .keys(Keys::TWO)
        .summary("Moves the tail of one list to the head of another."),
    Command::write("brpoplpush", 4, pop::rpoplpush, Rule::Pop)
        .grows()
        .flags(Flags::BLOCKING)
        .keys(Keys::TWO)
        .summary("Moves the tail of one list to the head of another, or waits."),
    Command::read("llen", 2, read::llen).fast().summary("Counts the elements of a list."),
    Command::read("lindex", 3, read::lindex).summary("Gets the element at an index."),
    Command::read("lrange", 4, read::lrange).summary("Gets the elements between two indexes."),
    Command::read("lpos", -3, read::lpos).summary("Finds the indexes of an element."),
];

/// Returns the indexes from `start` to `stop`, both included; negative ones count from the end.
pub fn index_range(start: i64, stop: i64, len: usize) -> Range<usize> {
    let resolve = |index: i64| if index < 0 { index + len as i64 } else { index };
    let start = resolve(start).clamp(0, len as i64);
    start as usize..resolve(stop).saturating_add(1).clamp(start, len as i64) as usize
}

/// Reads an integer that can be negated, as its sign gives a direction.
pub(super) fn signed_count(args: &mut Args) -> Result<i64> {
    match args.integer()? {
        i64::MIN => Err(Error::fixed(
            "ERR value is out of range, value must between -9223372036854775807 and \
             9223372036854775807",
        )),
        count => Ok(count),
    }
}

/// A negative `index` counts from the end.
fn resolve_index(index: i64, len: usize) -> Option<usize> {
    usize::try_from(if index < 0 { index + len as i64 } else { index }).ok()
}
