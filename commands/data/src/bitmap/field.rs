//! Single bits, and integers at bit offsets.
//!
//! In a group a write that changes nothing here still travels: it may undo a concurrent one.

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_settings::Settings;
use causeway_store::delta::{BitField, Overflow};
use causeway_store::{Cell, Delta, number};

use crate::string::check_length;
use crate::{View, Writer};

const BAD_OFFSET: Error = Error::fixed("ERR bit offset is not an integer or out of range");
const BAD_TYPE: Error = Error::fixed(
    "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.",
);

pub fn getbit(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, bit) = (args.word()?, parse_bit(args.word()?, view.settings)?);
    reply.integer(bit.read(view.string(key)?.unwrap_or_default()));
    Ok(())
}

pub fn setbit(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, field) = (args.word()?, parse_bit(args.word()?, writer.settings)?);
    let Ok(value @ (0 | 1)) = args.integer() else {
        return Err(Error::fixed("ERR bit is not an integer or out of range"));
    };
    let text = writer.view().string(key)?.unwrap_or_default();
    let before = field.read(text);
    let changes = before != value || text.len() < field.bytes().end;
    if changes || !writer.is_alone() {
        writer.edit(key, Cell::TEXT, Delta::SetBits { field, value })?;
    }
    if changes {
        writer.notify(key, Event::Setbit);
    }
    reply.integer(before);
    Ok(())
}

pub fn bitfield_ro(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, steps) = (args.word()?, parse_steps(args, view.settings)?);
    if steps.iter().any(Step::writes) {
        return Err(Error::fixed("ERR BITFIELD_RO only supports the GET subcommand"));
    }
    let text = view.string(key)?.unwrap_or_default();
    reply.array(steps.len());
    steps.iter().for_each(|step| reply.integer(step.field.read(text)));
    Ok(())
}

pub fn bitfield(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, steps) = (args.word()?, parse_steps(args, writer.settings)?);
    let len = writer.view().string(key)?.unwrap_or_default().len();
    let ends = steps.iter().filter(|step| step.writes()).map(|step| step.field.bytes().end);
    let needed = ends.max().unwrap_or(0);
    let mut changed = needed > len;
    if changed {
        // The string grows even if every write then overflows.
        check_length(needed, writer.settings)?;
        writer.edit(key, Cell::TEXT, Delta::SetRange { offset: needed as u32, bytes: &[] })?;
    }
    reply.array(steps.len());
    for step in steps {
        changed |= step.run(writer, key, reply)?;
    }
    if changed {
        writer.notify(key, Event::Setbit);
    }
    Ok(())
}

struct Step {
    verb: Verb,
    field: BitField,
    operand: i64,
    overflow: Overflow,
}

#[derive(Clone, Copy, PartialEq)]
enum Verb {
    Get,
    Set,
    Add,
}

impl Step {
    fn writes(&self) -> bool {
        self.verb != Verb::Get
    }

    /// Returns whether the string changed.
    fn run(&self, writer: &mut Writer, key: &[u8], reply: &mut Reply) -> Result<bool> {
        let Step { verb, field, operand, overflow } = *self;
        let text = writer.view().peek(key).and_then(|entry| entry.cell(Cell::TEXT));
        let before = field.read(&text.unwrap_or_default());
        let wanted = match verb {
            Verb::Get => before.into(),
            Verb::Set if field.signed => operand.into(),
            // Redis reads a negative value for an unsigned field as a very large one.
            Verb::Set => (operand as u64).into(),
            Verb::Add => i128::from(before) + i128::from(operand),
        };
        let Some(after) = field.fit(wanted, overflow) else {
            reply.nil();
            return Ok(false);
        };
        reply.integer(if verb == Verb::Add { after } else { before });
        let delta = match verb {
            Verb::Get => return Ok(false),
            Verb::Set => Delta::SetBits { field, value: after },
            Verb::Add => Delta::AddBits { field, by: operand, overflow },
        };
        if after != before || !writer.is_alone() {
            writer.edit(key, Cell::TEXT, delta)?;
        }
        Ok(after != before)
    }
}

fn parse_steps(mut args: Args, settings: &Settings) -> Result<Vec<Step>> {
    let modes = [("WRAP", Overflow::Wrap), ("SAT", Overflow::Saturate), ("FAIL", Overflow::Fail)];
    let verbs = [("GET", Verb::Get), ("SET", Verb::Set), ("INCRBY", Verb::Add)];
    let (mut steps, mut overflow) = (Vec::new(), Overflow::Wrap);
    while !args.is_empty() {
        if args.len() > 1 && args.flag("OVERFLOW") {
            let mode = args.choice(&modes);
            overflow = mode.ok_or(Error::fixed("ERR Invalid OVERFLOW type specified"))?;
            continue;
        }
        let verb = args.choice(&verbs).ok_or(Error::SYNTAX)?;
        let mut words = Args::new(args.take(if verb == Verb::Get { 2 } else { 3 })?, 0);
        let field = parse_field(words.word()?, words.word()?, settings)?;
        let operand = if verb == Verb::Get { 0 } else { words.integer()? };
        steps.push(Step { verb, field, operand, overflow });
    }
    Ok(steps)
}

/// `kind` is like `u8` or `i16`. An offset like `#2` counts fields of that width.
fn parse_field(kind: &[u8], offset: &[u8], settings: &Settings) -> Result<BitField> {
    let [sign @ (b'i' | b'u'), width @ ..] = kind else { return Err(BAD_TYPE) };
    let width = number::parse_integer(width).and_then(|n| n.try_into().ok()).ok_or(BAD_TYPE)?;
    let field = BitField { offset: 0, width, signed: *sign == b'i' };
    if !field.has_valid_width() {
        return Err(BAD_TYPE);
    }
    let offset = match offset {
        [b'#', index @ ..] => parse_offset(index, width, settings)?,
        _ => parse_offset(offset, 1, settings)?,
    };
    Ok(BitField { offset, ..field })
}

fn parse_bit(offset: &[u8], settings: &Settings) -> Result<BitField> {
    parse_offset(offset, 1, settings).map(BitField::bit)
}

fn parse_offset(word: &[u8], unit: u8, settings: &Settings) -> Result<u64> {
    let index = number::parse_integer(word).and_then(|index| u64::try_from(index).ok());
    let offset = index.and_then(|index| index.checked_mul(unit.into())).ok_or(BAD_OFFSET)?;
    check_length(BitField::bit(offset).bytes().end, settings).or(Err(BAD_OFFSET))?;
    Ok(offset)
}
