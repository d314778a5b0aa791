//! The geo commands. A place is a member of a sorted set whose score is its [geohash](point).

mod area;
mod point;
mod query;
mod search;

use causeway_resp::{Args, Error, Reply, Result};
use point::Point;
use query::Form;
use smallvec::SmallVec;

use super::sorted_set::{Conditions, add_all};
use crate::table::{Command, Keys, Rule};
use crate::{View, Writer};

pub const COMMANDS: &[Command] = &[
    Command::write("geoadd", -5, geoadd, Rule::Element)
        .grows()
        .summary("Gives members their places."),
    Command::read("geopos", -2, geopos).summary("Gets the coordinates of members."),
    Command::read("geohash", -2, geohash).summary("Gets the standard geohashes of members."),
    Command::read("geodist", -4, geodist).summary("Measures the distance between two members."),
    Command::read("geosearch", -7, |v, a, r| search::show(v, a, r, Form::Search))
        .summary("Finds the members in a circle or a box."),
    Command::write("geosearchstore", -8, |w, a, r| search::keep(w, a, r, Form::Search), Rule::Key)
        .grows()
        .keys(Keys::TWO)
        .summary("Stores the members in a circle or a box."),
    Command::write("georadius", -6, |w, a, r| search::keep(w, a, r, Form::Radius), Rule::Key)
        .grows()
        .keys(Keys::Found(|words| radius_keys(words, 6)))
        .summary("Finds or stores the members near a point."),
    Command::read("georadius_ro", -6, |v, a, r| search::show(v, a, r, Form::Radius))
        .summary("Finds the members near a point."),
    Command::write(
        "georadiusbymember",
        -5,
        |w, a, r| search::keep(w, a, r, Form::Member),
        Rule::Key,
    )
    .grows()
    .keys(Keys::Found(|words| radius_keys(words, 5)))
    .summary("Finds or stores the members near a member."),
    Command::read("georadiusbymember_ro", -5, |v, a, r| search::show(v, a, r, Form::Member))
        .summary("Finds the members near a member."),
];

/// Returns the source, and the key after the last STORE or STOREDIST among the options.
fn radius_keys(words: &[&[u8]], options_at: usize) -> Vec<usize> {
    let (mut options, mut destination) = (Args::new(words, options_at), None);
    while options.len() > 1 {
        if options.flag("STORE") || options.flag("STOREDIST") {
            destination = Some(words.len() - options.len());
        }
        options.optional();
    }
    std::iter::once(1).chain(destination).collect()
}

fn geoadd(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let mut conditions = Conditions::default();
    while conditions.parse_common(&mut args) {}
    let contradicts = conditions.only_new && conditions.only_existing;
    if contradicts || args.is_empty() || !args.len().is_multiple_of(3) {
        return Err(Error::SYNTAX);
    }
    let mut members = Vec::with_capacity(args.len() / 3);
    while !args.is_empty() {
        let score = Point::parse(&mut args)?.score();
        members.push((args.word()?, score));
    }
    add_all(writer, key, &members, conditions, reply)
}

fn geopos(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let set = view.sorted_set(args.word()?)?;
    reply.array(args.len());
    for member in args.rest() {
        match set.and_then(|set| Point::of(set, member)) {
            Some(point) => point.write(reply),
            None => reply.nil_array(),
        }
    }
    Ok(())
}

fn geohash(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let set = view.sorted_set(args.word()?)?;
    reply.array(args.len());
    for member in args.rest() {
        reply.bulk_or_nil(set.and_then(|set| Point::of(set, member)).map(Point::geohash));
    }
    Ok(())
}

fn geodist(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, from, to) = (args.word()?, args.word()?, args.word()?);
    let unit_m = match args.len() {
        0 => 1.0,
        1 => parse_unit(&mut args)?,
        _ => return Err(Error::SYNTAX),
    };
    let ends = view.sorted_set(key)?.and_then(|set| Point::of(set, from).zip(Point::of(set, to)));
    reply.bulk_or_nil(ends.map(|(from, to)| format_distance(from.distance_m(to) / unit_m)));
    Ok(())
}

/// Returns the length of a unit in metres.
fn parse_unit(args: &mut Args) -> Result<f64> {
    args.choice(&[("M", 1.0), ("KM", 1000.0), ("FT", 0.3048), ("MI", 1609.34)])
        .ok_or(Error::fixed("ERR unsupported unit provided. please use M, KM, FT, MI"))
}

/// Writes four decimals. No distance on the Earth is too long for this, in any unit.
fn format_distance(distance: f64) -> SmallVec<[u8; 24]> {
    let parts = (distance * 1e4).round_ties_even() as u64;
    let mut text = SmallVec::from_slice(itoa::Buffer::new().format(parts / 10_000).as_bytes());
    text.push(b'.');
    text.extend([1000, 100, 10, 1].map(|unit| b'0' + (parts / unit % 10) as u8));
    text
}
