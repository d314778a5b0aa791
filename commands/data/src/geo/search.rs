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

struct Place<'a> {
    member: &'a [u8],
    score: f64,
    /// The distance is in the query's unit.
    distance: f64,
}

pub fn show(view: View, mut args: Args, reply: &mut Reply, form: Form) -> Result {
    let set = view.sorted_set(args.word()?)?;
    let query = Query::parse(args, set, form, false)?;
    write_places(&find(set, &query), &query, reply);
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
    let places = find(set, &query);
    let Some(destination) = destination.or(query.destination) else {
        return reply.bounded(|reply| {
            write_places(&places, &query, reply);
            Ok(())
        });
    };
    let score = |place: &Place| if query.stores_distance { place.distance } else { place.score };
    let cells = cells_of(places.into_iter().map(|place| (place.member, score(&place))));
    reply.count(cells.cell_count());
    writer.store(destination, cells, event);
    Ok(())
}

fn find<'a>(set: Option<&'a SortedSet>, query: &Query) -> Vec<Place<'a>> {
    let Some((set, area)) = set.zip(query.area()) else { return Vec::new() };
    let rank = |limit: f64| set.count_while(|_, score| score < limit);
    let count = query.count.unwrap_or(usize::MAX);
    let mut places: Vec<_> = (area.cover().into_iter())
        .flat_map(|scores| set.range(rank(scores.start)..rank(scores.end), Direction::Forward))
        .filter_map(|(member, score)| {
            let distance = area.distance_m(Point::from_score(score))? / query.unit_m;
            Some(Place { member, score, distance })
        })
        .take(if query.any { count } else { usize::MAX })
        .collect();
    let nearest = (query.count.is_some() && !query.any).then_some(Direction::Forward);
    match query.order.or(nearest) {
        Some(Direction::Forward) => places.sort_by(|a, b| a.distance.total_cmp(&b.distance)),
        Some(Direction::Backward) => places.sort_by(|a, b| b.distance.total_cmp(&a.distance)),
        None => {}
    }
    places.truncate(count);
    places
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
