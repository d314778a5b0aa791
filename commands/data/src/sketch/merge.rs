//! CMS.MERGE.

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::sketches::count_min::{CountMin, Dimensions, Edit};
use causeway_store::value::Sketch;
use causeway_store::{Delta, number};

use super::find;
use crate::{View, Writer};

const OVERFLOW: Error = Error::fixed("CMS: MERGE overflow");

#[derive(Clone, Copy)]
struct Source<'a> {
    key: &'a [u8],
    sketch: CountMin<'a>,
    weight: i64,
}

/// A merge that only adds other sketches to its destination travels as what it adds, so that it
/// adds up with concurrent writes. Any other sets the counters.
pub fn merge(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let dimensions = find(writer.view(), key)?.dimensions;
    let sources = parse_sources(writer.view(), args, dimensions)?;
    let sum = weighted_sum(dimensions, &sources).ok_or(OVERFLOW)?;
    let (own, others): (Vec<Source>, Vec<Source>) = sources.iter().partition(|it| it.key == key);
    if matches!(own[..], [Source { weight: 1, .. }]) && others.iter().all(|it| it.weight >= 0) {
        let added = weighted_sum(dimensions, &others).ok_or(OVERFLOW)?;
        writer.edit(key, Sketch::CELL, Delta::Sketch(Edit::Sum(&added)))?;
    } else {
        writer.set(key, Sketch::CELL, &sum)?;
    }
    writer.notify(key, Event::Unpublished);
    reply.ok();
    Ok(())
}

/// Reads `count key... [WEIGHTS weight...]`.
fn parse_sources<'a>(
    view: View<'a>,
    mut args: Args<'a>,
    dimensions: Dimensions,
) -> Result<Vec<Source<'a>>> {
    let count = args.integer().or(Err(Error::fixed("CMS: invalid numkeys")))?;
    let count = usize::try_from(count).ok().filter(|&count| count > 0);
    let count = count.ok_or(Error::fixed("CMS: Number of keys must be positive"))?;
    let words = args.rest();
    let weights = match words.iter().position(|word| word.eq_ignore_ascii_case(b"WEIGHTS")) {
        None if words.len() == count => &[],
        None => return Err(Error::fixed("CMS: wrong number of keys")),
        Some(at) if at == count && words.len() == 2 * count + 1 => &words[at + 1..],
        Some(_) => return Err(Error::fixed("CMS: wrong number of keys/weights")),
    };
    let sources = words[..count].iter().enumerate().map(|(at, &key)| {
        let weight = weights.get(at).map_or(Some(1), |word| number::parse_integer(word));
        let weight = weight.ok_or(Error::fixed("CMS: invalid weight value"))?;
        let sketch = find(view, key)?;
        if sketch.dimensions != dimensions {
            return Err(Error::fixed("CMS: width/depth is not equal"));
        }
        Ok(Source { key, sketch, weight })
    });
    sources.collect()
}

/// Returns the content of the sum, or `None` if a counter or the total is out of range.
fn weighted_sum(dimensions: Dimensions, sources: &[Source]) -> Option<Vec<u8>> {
    let add = |sum: i64, count: u64, weight: i64| {
        sum.checked_add((i128::from(count) * i128::from(weight)).try_into().ok()?)
    };
    let total = sources.iter().try_fold(0, |sum, it| add(sum, it.sketch.total, it.weight))?;
    let mut content = dimensions.to_content(total.try_into().ok()?, &[])?;
    let start = content.len() - dimensions.counter_bytes()?;
    let mut columns = Vec::from_iter(sources.iter().map(|it| (it.sketch.counters(), it.weight)));
    for counter in content[start..].as_chunks_mut().0 {
        let sum = (columns.iter_mut())
            .try_fold(0, |sum, (counters, weight)| add(sum, counters.next()?.into(), *weight))?;
        *counter = u32::try_from(sum).ok()?.to_le_bytes();
    }
    Some(content)
}
