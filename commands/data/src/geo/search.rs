//! Finding the members in an area.

use causeway_replica::Event;
use causeway_resp::{Args, Reply, Result};
use causeway_store::value::SortedSet;
use causeway_store::value::sorted_set::Direction;

use super::format_distance;
use super::point::Point;
use super::query::{Form, Query};
use crate::sorted_set::cells_of;
use crate::{View, Writer};

/// A search with COUNT gathers at least this many more places before it drops the worst.
const SPARE_PLACES: usize = 1024;

type Places<'a> = Box<dyn Iterator<Item = Place<'a>> + 'a>;

struct Place<'a> {
    member: &'a [u8],
    score: f64,
    /// The distance is in the query's unit.
    distance: f64,
}

pub fn show(view: View, mut args: Args, reply: &mut Reply, form: Form) -> Result {
    let set = view.sorted_set(args.word()?)?;
    let query = Query::parse(args, set, form, false)?;
    write_places(&Vec::from_iter(find(set, &query)), &query, reply);
    Ok(())
}

/// Runs GEOSEARCHSTORE, or a GEORADIUS command, which stores only if asked to.
pub fn keep(writer: &mut Writer, mut args: Args, reply: &mut Reply, form: Form) -> Result {
    let (destination, event) = match form {
        Form::Search => (args.optional(), Event::Geosearchstore),
        Form::Radius | Form::Member => (None, Event::Georadiusstore),
    };
    let set = writer.view().sorted_set(args.word()?)?;
    let query = Query::parse(args, set, form, true)?;
    let Some(destination) = destination.or(query.destination) else {
        return reply.bounded(|reply| {
            write_places(&Vec::from_iter(find(set, &query)), &query, reply);
            Ok(())
        });
    };
    let score = |place: &Place| if query.stores_distance { place.distance } else { place.score };
    // A sorted set has its own order, so the query's matters only for choosing among the places.
    let places = if query.count.is_some() { find(set, &query) } else { within(set, &query) };
    let cells = cells_of(places.map(|place| (place.member, score(&place))));
    reply.count(cells.cell_count());
    writer.store(destination, cells, event);
    Ok(())
}

fn find<'a>(set: Option<&'a SortedSet>, query: &Query) -> Places<'a> {
    let count = query.count.unwrap_or(usize::MAX);
    let found = within(set, query).take(if query.any { count } else { usize::MAX });
    let nearest = (query.count.is_some() && !query.any).then_some(Direction::Forward);
    let Some(direction) = query.order.or(nearest) else { return Box::new(found) };
    let keep_best = |places: &mut Vec<Place>| {
        match direction {
            Direction::Forward => places.sort_by(|a, b| a.distance.total_cmp(&b.distance)),
            Direction::Backward => places.sort_by(|a, b| b.distance.total_cmp(&a.distance)),
        }
        places.truncate(count);
    };
    let mut places = Vec::new();
    for place in found {
        places.push(place);
        if places.len() > count.saturating_add(count.max(SPARE_PLACES)) {
            keep_best(&mut places);
        }
    }
    keep_best(&mut places);
    Box::new(places.into_iter())
}

fn within<'a>(set: Option<&'a SortedSet>, query: &Query) -> Places<'a> {
    let Some((set, area)) = set.zip(query.area()) else { return Box::new(std::iter::empty()) };
    let (rank, unit_m) = (|limit: f64| set.count_while(|_, score| score < limit), query.unit_m);
    let sieve = area.sieve();
    let places = (area.cover().into_iter())
        .flat_map(move |it| set.range(rank(it.start)..rank(it.end), Direction::Forward))
        .filter_map(move |(member, score)| {
            let point = Some(Point::from_score(score)).filter(|&point| sieve(point))?;
            let distance = area.distance_m(point)? / unit_m;
            Some(Place { member, score, distance })
        });
    Box::new(places)
}

fn write_places(places: &[Place], query: &Query, reply: &mut Reply) {
    reply.array(places.len());
    for place in places {
        if query.details() > 0 {
            reply.array(1 + query.details());
        }
        reply.bulk(place.member);
        if query.with_distance {
            reply.bulk(format_distance(place.distance));
        }
        if query.with_hash {
            reply.integer(place.score as i64);
        }
        if query.with_coordinates {
            Point::from_score(place.score).write(reply);
        }
    }
}
