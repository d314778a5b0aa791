//! HyperLogLog. Raised registers travel, so concurrent additions merge into their union.

mod estimate;

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::delta::hyperloglog::{Invalid, REGISTERS, Raise, Run, Sketch};
use causeway_store::keyspace::Entry;
use causeway_store::{Cell, Delta};

use crate::table::{Command, Flags, Handler, Keys, Rule};
use crate::{View, Writer};

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::write("pfadd", -2, pfadd, Rule::Ordered).grows().fast()
        .summary("Adds elements to a HyperLogLog."),
    Command::read("pfcount", -2, pfcount).keys(Keys::ALL)
        .summary("Estimates the number of distinct elements in the union of HyperLogLogs.")
        .differs("Does not cache the count in the string's header."),
    Command::write("pfmerge", -2, pfmerge, Rule::Ordered).grows().keys(Keys::ALL)
        .summary("Adds the elements of other HyperLogLogs to one."),
    Command::write("pfdebug", 3, pfdebug, Rule::Ordered).grows().flags(Flags::ADMIN)
        .keys(Keys::range(2, 2))
        .summary("Shows a HyperLogLog's registers or encoding, or makes it dense."),
    Command::new("pfselftest", 1, Handler::Read(pfselftest)).flags(Flags::ADMIN)
        .summary("Checks the HyperLogLog encodings and their error."),
];

fn pfadd(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let sketch = sketch(writer.view(), key)?;
    let raised = args.rest().iter().map(|element| estimate::observe(element));
    let mut changes = sketch.is_none();
    let mut entries = Vec::with_capacity(3 * raised.len());
    for (index, value) in raised {
        changes = changes || sketch.is_some_and(|sketch| sketch.register(index) < value);
        entries.extend(Raise::entry(index, value));
    }
    // In a group, elements counted here already must still outlive an earlier, concurrent DEL.
    if changes || !writer.is_alone() {
        raise(writer, key, &entries, false)?;
    }
    if changes {
        writer.notify(key, Event::Pfadd);
    }
    reply.flag(changes);
    Ok(())
}

fn pfcount(view: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.integer(match args.rest() {
        [key] => count_one(view, key)?,
        keys => estimate::count(estimate::histogram(&union(view, keys)?.registers)),
    });
    Ok(())
}

/// Redis keeps the count in the string. Here that would be a write, so it is kept beside it.
fn count_one(view: View, key: &[u8]) -> Result<i64> {
    let Some(text) = view.string(key)? else { return Ok(0) };
    let count = || parse(text).map(|sketch| estimate::count(sketch.histogram()));
    view.peek(key).and_then(Entry::memo).map_or_else(count, |memo| memo.get_or_try(count))
}

fn pfmerge(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let keys = args.rest();
    let Union { registers, any_dense } = union(writer.view(), keys)?;
    let raised = (0..).zip(registers).filter(|&(_, value)| value > 0);
    let entries: Vec<u8> = raised.flat_map(|(index, value)| Raise::entry(index, value)).collect();
    raise(writer, keys[0], &entries, any_dense)?;
    writer.notify(keys[0], Event::Pfadd);
    reply.ok();
    Ok(())
}

fn pfdebug(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (action, key) = (args.word()?, args.word()?);
    let sketch = sketch(writer.view(), key)?;
    let sketch = sketch.ok_or(Error::fixed("ERR The specified key does not exist"))?;
    match &action.to_ascii_lowercase()[..] {
        b"encoding" => reply.status(if sketch.is_dense() { "dense" } else { "sparse" }),
        b"decode" => {
            let runs = sketch.runs().ok_or(Error::fixed("ERR HLL encoding is not sparse"))?;
            reply.bulk(runs.map(describe).collect::<Vec<_>>().join(" "));
        }
        b"todense" => {
            reply.flag(!sketch.is_dense());
            raise(writer, key, &[], true)?;
        }
        b"getreg" => {
            reply.array(REGISTERS);
            registers(sketch).into_iter().for_each(|value| reply.integer(value.into()));
            raise(writer, key, &[], true)?;
        }
        _ => {
            let action = String::from_utf8_lossy(action);
            return Err(Error::new(format!("ERR Unknown PFDEBUG subcommand '{action}'")));
        }
    }
    Ok(())
}

/// Fills a sketch of each encoding, and checks at each power of ten that they agree and that the
/// estimate is within six standard errors.
fn pfselftest(view: View, _: Args, reply: &mut Reply) -> Result {
    let salt = view.random().u64(..);
    for count in [1, 10, 100, 1000, 10_000, 100_000] {
        let raised = (0..count).map(|n: u64| estimate::observe(&(n ^ salt).to_le_bytes()));
        let entries: Vec<u8> = raised.flat_map(|(at, value)| Raise::entry(at, value)).collect();
        let [from_sparse, from_dense] = [false, true].map(|dense| {
            let mut text = Vec::new();
            let raise = Raise { entries: &entries, sparse_limit: 1000, dense };
            Delta::Raise(raise).apply(&mut text, false);
            Sketch::parse(&text).map(|sketch| estimate::count(sketch.histogram()))
        });
        let allowed = 2.0 + 6.0 * estimate::STANDARD_ERROR * count as f64;
        let is_close = |estimate: i64| estimate.abs_diff(count as i64) as f64 <= allowed;
        if from_sparse != from_dense || !from_dense.is_ok_and(is_close) {
            return Err(Error::new(format!("TESTFAILED at {count} elements")));
        }
    }
    reply.ok();
    Ok(())
}

fn sketch<'a>(view: View<'a>, key: &[u8]) -> Result<Option<Sketch<'a>>> {
    view.string(key)?.map(parse).transpose()
}

fn parse(text: &[u8]) -> Result<Sketch<'_>> {
    Sketch::parse(text).map_err(|invalid| match invalid {
        Invalid::Header => Error::fixed("WRONGTYPE Key is not a valid HyperLogLog string value."),
        Invalid::Registers => Error::fixed("INVALIDOBJ Corrupted HLL object detected"),
    })
}

struct Union {
    registers: [u8; REGISTERS],
    any_dense: bool,
}

fn union(view: View, keys: &[&[u8]]) -> Result<Union> {
    let mut union = Union { registers: [0; REGISTERS], any_dense: false };
    for key in keys {
        if let Some(sketch) = sketch(view, key)? {
            sketch.merge_into(&mut union.registers);
            union.any_dense |= sketch.is_dense();
        }
    }
    Ok(union)
}

fn registers(sketch: Sketch) -> [u8; REGISTERS] {
    let mut registers = [0; REGISTERS];
    sketch.merge_into(&mut registers);
    registers
}

fn raise(writer: &mut Writer, key: &[u8], entries: &[u8], dense: bool) -> Result {
    let sparse_limit = writer.settings.hll_sparse_max_bytes.try_into().unwrap_or(u16::MAX);
    writer.edit(key, Cell::TEXT, Delta::Raise(Raise { entries, sparse_limit, dense })).map(drop)
}

fn describe(run: Run) -> String {
    match run {
        Run { value: 0, len, bytes: 1 } => format!("z:{len}"),
        Run { value: 0, len, .. } => format!("Z:{len}"),
        Run { value, len, .. } => format!("v:{value},{len}"),
    }
}
