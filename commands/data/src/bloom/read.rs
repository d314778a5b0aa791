//! Asking a filter about items and about itself.

use causeway_resp::{Args, Error, Reply, Result};

use super::{NOT_FOUND, find};
use crate::View;

// BF.INFO gives the size that the filter has in RedisBloom, where these come on top of the bits.
const FILTER_OVERHEAD_BYTES: u64 = 32;
const LAYER_OVERHEAD_BYTES: u64 = 64;

/// As in RedisBloom, a key of another type holds no item.
pub fn exists(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (filter, item) = (find(view, args.word()?).unwrap_or(None), args.word()?);
    reply.boolean(filter.is_some_and(|filter| filter.contains(item)));
    Ok(())
}

pub fn mexists(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let filter = find(view, args.word()?).unwrap_or(None);
    reply.array(args.len());
    for item in args.rest() {
        reply.boolean(filter.is_some_and(|filter| filter.contains(item)));
    }
    Ok(())
}

pub fn card(view: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.integer(find(view, args.word()?)?.map_or(0, |filter| filter.head.count as i64));
    Ok(())
}

pub fn info(view: View, mut args: Args, reply: &mut Reply) -> Result {
    if args.len() > 2 {
        return Err(Error::arity("bf.info"));
    }
    let filter = find(view, args.word()?)?.ok_or(NOT_FOUND)?;
    let layers = || filter.layers().map(|(layer, _)| layer);
    let capacity = layers().fold(0, |sum: u64, layer| sum.wrapping_add(layer.capacity));
    let size = layers().map(|layer| LAYER_OVERHEAD_BYTES + layer.len).sum::<u64>();
    let expansion = filter.head.scales().then_some(filter.head.expansion.into());
    let figures = [
        ("CAPACITY", ("Capacity", Some(capacity))),
        ("SIZE", ("Size", Some(FILTER_OVERHEAD_BYTES + size))),
        ("FILTERS", ("Number of filters", Some(layers().count() as u64))),
        ("ITEMS", ("Number of items inserted", Some(filter.head.count))),
        ("EXPANSION", ("Expansion rate", expansion)),
    ];
    let shown = match args.is_empty() {
        true => figures.map(|(_, figure)| figure).to_vec(),
        false => vec![args.choice(&figures).ok_or(Error::fixed("Invalid information value"))?],
    };
    let has_names = shown.len() > 1 || reply.is_resp3();
    if has_names {
        reply.map(shown.len())
    } else {
        reply.array(1)
    }
    for (name, figure) in shown {
        if has_names {
            reply.status(name);
        }
        match figure {
            Some(figure) => reply.integer(figure as i64),
            None => reply.nil(),
        }
    }
    Ok(())
}

pub fn debug(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let filter = find(view, args.word()?)?.ok_or(NOT_FOUND)?;
    let hash_width = if filter.head.has_wide_hash() { 64 } else { 32 };
    let mut lines = vec![format!("size:{}", filter.head.count)];
    lines.extend(filter.layers().map(|(layer, _)| {
        format!(
            "bytes:{} bits:{} hashes:{} hashwidth:{hash_width} capacity:{} size:{} ratio:{}",
            layer.len,
            layer.used_bits(),
            layer.hashes,
            layer.capacity,
            layer.count,
            six_digits(layer.error)
        )
    }));
    reply.bulks(lines);
    Ok(())
}

/// Writes a number between 0 and 1 as C's `%g` does.
fn six_digits(rate: f64) -> String {
    let text = format!("{rate:.5e}");
    let (digits, exponent) = text.split_once('e').unwrap_or_default();
    let trim = |digits: &str| digits.trim_end_matches('0').trim_end_matches('.').to_owned();
    match exponent.trim_start_matches('-').parse().unwrap_or(0) {
        zeros @ 0..=4usize => trim(&format!("{rate:.*}", 5 + zeros)),
        zeros => format!("{}e-{zeros:02}", trim(digits)),
    }
}
