//! SORT: orders the elements of a list, set or sorted set, by themselves or by other keys.

mod options;
mod pattern;

use std::borrow::Cow;
use std::cmp::Ordering;

use causeway_polog::delta::number;
use causeway_polog::keyspace::Entry;
use causeway_polog::value::Value;

use self::options::{Options, Order};
use crate::data::list;
use crate::table::{Command, Flags, Keys, Rule};
use crate::{Args, Error, Event, Reply, Result, View, Writer};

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
    let elements = elements(writer.view(), key)?;
    let found = output(writer.view(), &elements, &options)?;
    let Some(destination) = options.store else {
        write_all(&found, reply);
        return Ok(());
    };
    let items: Vec<_> = found.into_iter().map(|item| item.unwrap_or_default().to_vec()).collect();
    if !items.is_empty() {
        writer.clear(destination);
        list::push_all(writer, destination, &items)?;
        writer.notify(destination, Event::Sortstore);
    } else if writer.delete(destination) {
        writer.notify(destination, Event::Del);
    }
    reply.count(items.len());
    Ok(())
}

fn sort_ro(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, options) = (args.word()?, Options::parse(args, false)?);
    write_all(&output(view, &elements(view, key)?, &options)?, reply);
    Ok(())
}

fn write_all(found: &[Option<&[u8]>], reply: &mut Reply) {
    reply.array(found.len());
    found.iter().for_each(|item| reply.bulk_or_nil(*item));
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

/// What the GET patterns find for each element in range.
fn output<'a>(
    view: View<'a>,
    elements: &'a [Cow<[u8]>],
    options: &Options,
) -> Result<Vec<Option<&'a [u8]>>> {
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
    let gets = |element| options.gets.iter().map(move |get| get.look_up(view, element));
    Ok(in_range.flat_map(gets).collect())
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
