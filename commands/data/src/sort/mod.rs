//! SORT: orders the elements of a list, set or sorted set, by themselves or by other keys.

mod elements;
mod options;
mod pattern;

use std::cmp::Ordering;

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::number;

use self::elements::{Elements, Iter};
use self::options::{Options, Order};
use crate::table::{Command, Flags, Keys, Rule};
use crate::{View, Writer};

/// Storing an element takes at most this many bytes of a message, beside its content.
const OPERATION_BYTES: usize = 32;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::write("sort", -2, sort, Rule::Key).grows().flags(Flags::DANGEROUS)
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
    for item in output(view, &Elements::of(view, key)?, &options)?.1.map(Option::unwrap_or_default)
    {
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
    let elements = Elements::of(view, key)?;
    let (len, mut found) = output(view, &elements, options)?;
    reply.bounded(|reply| {
        reply.array(len);
        found.try_for_each(|item| {
            reply.bulk_or_nil(item);
            reply.check()
        })
    })
}

/// Returns how many items there are, and what the GET patterns find for each element in range.
fn output<'a>(
    view: View<'a>,
    elements: &'a Elements,
    options: &'a Options,
) -> Result<(usize, impl Iterator<Item = Option<&'a [u8]>>)> {
    let (all, len) = (elements.iter(), elements.len());
    let sorted = match options.order {
        // A set has no order of its own that would be the same on every member.
        Order::Unsorted if elements.is_set() => in_order(all.map(|it| Ok(((), it))), len, options)?,
        Order::Unsorted if !options.descending => all,
        Order::Unsorted => Box::new(Vec::from_iter(all).into_iter().rev()),
        Order::By(weight) if options.alpha => {
            in_order(all.map(|it| Ok((weight.look_up(view, it), it))), len, options)?
        }
        Order::By(weight) => {
            in_order(all.map(|it| Ok((number(weight.look_up(view, it))?, it))), len, options)?
        }
    };
    let count = len.saturating_sub(options.skip).min(options.take);
    let gets = move |element| options.gets.iter().map(move |get| get.look_up(view, element));
    Ok((count * options.gets.len(), sorted.skip(options.skip).take(count).flat_map(gets)))
}

/// Sorts `len` elements by their weights. Equal weights leave the elements in byte order.
fn in_order<'a, Weight: PartialOrd + 'a>(
    mut weighed: impl Iterator<Item = Result<(Weight, &'a [u8])>>,
    len: usize,
    options: &Options,
) -> Result<Iter<'a>> {
    let mut index = Vec::with_capacity(len);
    weighed.try_for_each(|it| it.map(|it| index.push(it)))?;
    index.sort_unstable_by(|a, b| a.partial_cmp(b).unwrap_or(Ordering::Equal));
    if options.descending {
        index.reverse();
    }
    Ok(Box::new(index.into_iter().map(|(_, element)| element)))
}

/// A missing weight counts as zero.
fn number(weight: Option<&[u8]>) -> Result<f64> {
    number::parse_double_leniently(weight.unwrap_or_default())
        .ok_or(Error::fixed("ERR One or more scores can't be converted into double"))
}
