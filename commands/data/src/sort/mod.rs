//! SORT: orders the elements of a list, set or sorted set, by themselves or by other keys.

mod options;
mod pattern;

use std::borrow::Cow;
use std::cmp::Ordering;

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::keyspace::Entry;
use causeway_store::number;
use causeway_store::value::Value;

use self::options::{Options, Order};
use crate::table::{Command, Flags, Keys, Rule};
use crate::{View, Writer};

/// Storing an element takes at most this many bytes of a message, beside its content.
const OPERATION_BYTES: usize = 32;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::write("sort", -2, sort, Rule::Key).grows().flags(Flags::DANGEROUS.union(Flags::COPIES))
        .keys(Keys::Found(options::key_positions))
        .summary("Sorts the elements of a list, set or sorted set, and may store the result.")
        .differs("ALPHA compares bytes, whatever the locale."),
    Command::read("sort_ro", -2, sort_ro).flags(Flags::DANGEROUS)
        .summary("Sorts the elements of a list, set or sorted set.")
        .differs("ALPHA compares bytes, whatever the locale."),
];

fn sort(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, options) = (args.word()?, Options::parse(args, true)?);
    let Some(destination) = options.store else {
        return show(writer.view(), key, &options, reply);
    };
    let mut list = writer.new_list();
    let view = writer.view();
    let mut bytes = 0;
    for item in output(view, &elements(view, key)?, &options)?.1.map(Option::unwrap_or_default) {
        // What the patterns find cannot be foreseen from outside.
        bytes += item.len() + OPERATION_BYTES;
        crate::access::check_room(writer.replica, bytes)?;
        list.push(item);
    }
    reply.count(list.cells.cell_count());
    writer.store(destination, list.cells, Event::Sortstore);
    Ok(())
}

fn sort_ro(view: View, mut args: Args, reply: &mut Reply) -> Result {
    show(view, args.word()?, &Options::parse(args, false)?, reply)
}

fn show(view: View, key: &[u8], options: &Options, reply: &mut Reply) -> Result {
    let elements = elements(view, key)?;
    let (len, mut found) = output(view, &elements, options)?;
    reply.bounded(|reply| {
        reply.array(len);
        found.try_for_each(|item| {
            reply.bulk_or_nil(item);
            reply.check()
        })
    })
}

fn elements<'a>(view: View<'a>, key: &[u8]) -> Result<Vec<Cow<'a, [u8]>>> {
    Ok(match view.entry(key).map(Entry::value) {
        None => Vec::new(),
        Some(Value::List(list)) => list.iter().map(Cow::from).collect(),
        Some(Value::SortedSet(set)) => set.iter().map(|(member, _)| member.into()).collect(),
        Some(Value::Set(set)) => {
            // A set has no order of its own that would be the same on every member.
            let mut members: Vec<_> = set.iter().collect();
            members.sort_unstable();
            members
        }
        Some(_) => return Err(Error::WRONG_TYPE),
    })
}

/// Returns how many items there are, and what the GET patterns find for each element in range.
fn output<'a>(
    view: View<'a>,
    elements: &'a [Cow<[u8]>],
    options: &'a Options,
) -> Result<(usize, impl Iterator<Item = Option<&'a [u8]>>)> {
    let mut elements: Vec<&[u8]> = elements.iter().map(AsRef::as_ref).collect();
    match options.order {
        Order::Unsorted => {}
        Order::By(weight) if options.alpha => {
            elements.sort_by_cached_key(|element| (weight.look_up(view, element), *element));
        }
        Order::By(weight) => {
            sort_by_number(&mut elements, |element| weight.look_up(view, element))?
        }
    }
    if options.descending {
        elements.reverse();
    }
    let in_range = elements.into_iter().skip(options.skip).take(options.take);
    let gets = move |element| options.gets.iter().map(move |get| get.look_up(view, element));
    Ok((in_range.len() * options.gets.len(), in_range.flat_map(gets)))
}

/// A missing weight counts as zero. Equal weights leave the elements in byte order.
fn sort_by_number<'a>(
    elements: &mut [&'a [u8]],
    weight: impl Fn(&'a [u8]) -> Option<&'a [u8]>,
) -> Result {
    let weigh = |&element: &&'a [u8]| {
        Some((number::parse_double_leniently(weight(element).unwrap_or_default())?, element))
    };
    let weighed: Option<Vec<_>> = elements.iter().map(weigh).collect();
    let mut weighed =
        weighed.ok_or(Error::fixed("ERR One or more scores can't be converted into double"))?;
    weighed.sort_unstable_by(|a, b| a.partial_cmp(b).unwrap_or(Ordering::Equal));
    elements.iter_mut().zip(weighed).for_each(|(slot, (_, element))| *slot = element);
    Ok(())
}
