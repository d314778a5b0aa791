//! The count-min sketch commands, with RedisBloom's syntax and replies. docs/sketches.md says how
//! they behave in a group.

mod merge;

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::sketches::count_min::{CountMin, Dimensions, Edit};
use causeway_store::value::Sketch;
use causeway_store::{Delta, Kind, number};

use crate::table::{Command, Keys, Rule};
use crate::{View, Writer};

const TOO_LARGE: Error =
    Error::fixed("CMS: invalid init arguments: the limits are 512 MB and a depth of 65536");

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::write("cms.initbydim", 4, initbydim, Rule::Ordered).grows().fast()
        .summary("Creates a count-min sketch with a width and a depth.")
        .differs("A sketch takes 512 MB at most, and its depth is at most 65,536."),
    Command::write("cms.initbyprob", 4, initbyprob, Rule::Ordered).grows().fast()
        .summary("Creates a count-min sketch with an error and the chance of exceeding it."),
    Command::write("cms.incrby", -4, incrby, Rule::Ordered).grows()
        .summary("Adds to the counts of items."),
    Command::write("cms.merge", -4, merge::merge, Rule::Ordered).grows()
        .keys(Keys::Counted { at: 2, destination: true })
        .summary("Sets a sketch to the weighted sum of sketches."),
    Command::read("cms.query", -3, query)
        .summary("Returns the counts of items, which may be too high."),
    Command::read("cms.info", 2, info).fast()
        .summary("Describes a count-min sketch."),
];

fn initbydim(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = absent_key(writer.view(), &mut args)?;
    let width = args.count(1, Error::fixed("CMS: invalid width"))?;
    let depth = args.count(1, Error::fixed("CMS: invalid depth"))?;
    create(writer, key, Dimensions::new(width as u64, depth as u64), reply)
}

fn initbyprob(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = absent_key(writer.view(), &mut args)?;
    let mut fraction =
        |error| args.double().ok().filter(|&it| it > 0.0 && it < 1.0).ok_or(Error::fixed(error));
    let error = fraction("CMS: invalid overestimation value")?;
    let chance = fraction("CMS: invalid prob value")?;
    // RedisBloom finds the depth in single precision.
    let depth = ((chance as f32).log10() / 0.5f32.log10()).ceil().max(1.0);
    create(writer, key, Dimensions::new((2.0 / error).ceil() as u64, depth as u64), reply)
}

fn incrby(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, pairs) = (args.word()?, args.pairs()?);
    let dimensions = find(writer.view(), key)?.dimensions;
    let amounts = pairs.iter().map(|[_, amount]| {
        let amount =
            number::parse_integer(amount).ok_or(Error::fixed("CMS: Cannot parse number"))?;
        u64::try_from(amount).or(Err(Error::fixed("CMS: Number cannot be negative")))
    });
    let amounts = amounts.collect::<Result<Vec<_>>>()?;
    reply.array(pairs.len());
    for ([item, _], by) in pairs.iter().zip(amounts) {
        writer.edit(key, Sketch::CELL, Delta::Sketch(Edit::Count(dimensions, by, item)))?;
        match find(writer.view(), key)?.estimate(item) {
            u32::MAX => reply.error(&Error::fixed("CMS: INCRBY overflow")),
            count => reply.unsigned(count.into()),
        }
    }
    writer.notify(key, Event::Unpublished);
    Ok(())
}

fn query(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let sketch = find(view, args.word()?)?;
    reply.array(args.len());
    args.rest().iter().for_each(|item| reply.unsigned(sketch.estimate(item).into()));
    Ok(())
}

fn info(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let CountMin { total, dimensions: Dimensions { width, depth }, .. } = find(view, args.word()?)?;
    reply.map(3);
    for (name, figure) in [("width", width.into()), ("depth", depth.into()), ("count", total)] {
        reply.status(name);
        reply.integer(figure as i64);
    }
    Ok(())
}

fn absent_key<'a>(view: View, args: &mut Args<'a>) -> Result<&'a [u8]> {
    let key = args.word()?;
    view.peek(key).map_or(Ok(key), |_| Err(Error::fixed("CMS: key already exists")))
}

fn create(
    writer: &mut Writer,
    key: &[u8],
    dimensions: Option<Dimensions>,
    reply: &mut Reply,
) -> Result {
    let edit = Edit::Create(dimensions.ok_or(TOO_LARGE)?);
    writer.require(Kind::Sketch)?;
    writer.edit(key, Sketch::CELL, Delta::Sketch(edit))?;
    writer.notify(key, Event::Unpublished);
    reply.ok();
    Ok(())
}

fn find<'a>(view: View<'a>, key: &[u8]) -> Result<CountMin<'a>> {
    view.sketch(key)?.map(Sketch::view).ok_or(Error::fixed("CMS: key does not exist"))
}
