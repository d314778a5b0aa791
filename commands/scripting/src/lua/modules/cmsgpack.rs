//! `cmsgpack`: MessagePack.

use mlua::{Lua, Table, Value};
use rmp::Marker;
use rmp::encode::{self, ByteBuf};

use super::Shape;
use crate::lua::native::{self, Arguments, Native, Outcome, Returned, raise};
use crate::lua::output_limit::OutputLimit;

pub const FUNCTIONS: &[(&str, Native)] = &[
    ("pack", pack),
    ("unpack", unpack),
    ("unpack_one", unpack_one),
    ("unpack_limit", unpack_limit),
];

/// Deeper tables are packed as nil, which also ends cycles.
const MAX_PACK_DEPTH: usize = 16;
const MAX_UNPACK_DEPTH: usize = 200;

fn pack(lua: &Lua, arguments: &Arguments) -> Outcome {
    if arguments.count == 0 {
        return Err(arguments.bad(0, "MessagePack pack needs input."));
    }
    let mut packer = Packer { output: ByteBuf::new(), limit: OutputLimit::of(lua) };
    (1..=arguments.count).try_for_each(|position| packer.value(arguments.get(position), 0))?;
    native::bytes(lua, packer.output)
}

fn unpack(lua: &Lua, arguments: &Arguments) -> Outcome {
    let packed = arguments.string(lua, 1)?;
    let values = lua.create_table()?;
    let count = Unpacker { lua, input: &packed.as_bytes() }.fill(&values, 0, usize::MAX)?;
    Ok(Returned::Many(values, count))
}

fn unpack_one(lua: &Lua, arguments: &Arguments) -> Outcome {
    unpack_from(lua, arguments, 1, arguments.integer_or(lua, 2, 0)?)
}

fn unpack_limit(lua: &Lua, arguments: &Arguments) -> Outcome {
    unpack_from(lua, arguments, arguments.number(lua, 2)? as i64, arguments.integer_or(lua, 3, 0)?)
}

/// Returns the offset to go on from, or -1 at the end, and then the values.
fn unpack_from(lua: &Lua, arguments: &Arguments, limit: i64, offset: i64) -> Outcome {
    let (Ok(most), Ok(start)) = (usize::try_from(limit), usize::try_from(offset)) else {
        return raise(format!(
            "Invalid request to unpack with offset of {offset} and limit of {limit}."
        ));
    };
    let packed = arguments.string(lua, 1)?;
    let packed = packed.as_bytes();
    let Some(input) = packed.get(start..) else {
        return raise(format!("Start offset {offset} greater than input length {}.", packed.len()));
    };
    let (mut unpacker, values) = (Unpacker { lua, input }, lua.create_table()?);
    let count = unpacker.fill(&values, 1, most)?;
    let left = unpacker.input.len();
    values.raw_set(1, if left == 0 { -1 } else { (packed.len() - left) as i64 })?;
    Ok(Returned::Many(values, 1 + count))
}

/// Writing to a `ByteBuf` cannot fail, so the encoder's results are dropped.
struct Packer {
    output: ByteBuf,
    limit: OutputLimit,
}

impl Packer {
    fn value(&mut self, value: Value, depth: usize) -> mlua::Result<()> {
        let output = &mut self.output;
        match value {
            Value::Boolean(truth) => _ = encode::write_bool(output, truth),
            Value::Integer(integer) => _ = encode::write_sint(output, integer),
            Value::Number(n) if f64::from(n as f32) == n => _ = encode::write_f32(output, n as f32),
            Value::Number(number) => _ = encode::write_f64(output, number),
            Value::String(text) => {
                _ = encode::write_str_len(output, text.as_bytes().len() as u32);
                output.as_mut_vec().extend_from_slice(&text.as_bytes());
            }
            Value::Table(table) if depth < MAX_PACK_DEPTH => self.table(&table, depth + 1)?,
            _ => _ = encode::write_nil(output),
        }
        self.limit.check(self.output.as_slice().len())
    }

    fn table(&mut self, table: &Table, depth: usize) -> mlua::Result<()> {
        match Shape::of(table)? {
            Shape::Array { count, highest } if count == highest => {
                _ = encode::write_array_len(&mut self.output, count as u32);
                table.sequence_values().try_for_each(|item| self.value(item?, depth))
            }
            Shape::Array { count, .. } | Shape::Map { count } => {
                _ = encode::write_map_len(&mut self.output, count as u32);
                table.for_each(|key, value| {
                    self.value(key, depth).and_then(|()| self.value(value, depth))
                })
            }
        }
    }
}

struct Unpacker<'a> {
    lua: &'a Lua,
    input: &'a [u8],
}

impl<'a> Unpacker<'a> {
    /// Stores up to `most` values after the first `skip` places, and counts them.
    fn fill(&mut self, values: &Table, skip: usize, most: usize) -> Outcome<usize> {
        let mut count = 0;
        while count < most && !self.input.is_empty() {
            count += 1;
            values.raw_set(skip + count, self.value(0)?)?;
        }
        Ok(count)
    }

    fn value(&mut self, depth: usize) -> Outcome<Value> {
        use Marker::*;
        let marker = Marker::from_u8(self.unsigned(1)? as u8);
        // This number follows the marker or is part of it. It is either a value or a length.
        let number = match marker {
            FixPos(small) | FixStr(small) | FixArray(small) | FixMap(small) => small.into(),
            U8 | I8 | Str8 | Bin8 => self.unsigned(1)?,
            U16 | I16 | Str16 | Bin16 | Array16 | Map16 => self.unsigned(2)?,
            U32 | I32 | F32 | Str32 | Bin32 | Array32 | Map32 => self.unsigned(4)?,
            U64 | I64 | F64 => self.unsigned(8)?,
            _ => 0,
        };
        Ok(match marker {
            Null => Value::Nil,
            True | False => Value::Boolean(marker == True),
            FixPos(_) | U8 | U16 | U32 | U64 => Value::Number(number as f64),
            FixNeg(small) => Value::Number(small.into()),
            I8 => Value::Number((number as i8).into()),
            I16 => Value::Number((number as i16).into()),
            I32 => Value::Number((number as i32).into()),
            I64 => Value::Number(number as i64 as f64),
            F32 => Value::Number(f32::from_bits(number as u32).into()),
            F64 => Value::Number(f64::from_bits(number)),
            FixStr(_) | Str8 | Str16 | Str32 | Bin8 | Bin16 | Bin32 => {
                Value::String(self.lua.create_string(self.take(number as usize)?)?)
            }
            FixArray(_) | Array16 | Array32 => self.table(number, false, depth + 1)?,
            FixMap(_) | Map16 | Map32 => self.table(number, true, depth + 1)?,
            _ => return raise("Bad data format in input."),
        })
    }

    fn table(&mut self, len: u64, has_keys: bool, depth: usize) -> Outcome<Value> {
        if depth > MAX_UNPACK_DEPTH {
            return raise("Too many nested data structures in input.");
        }
        let table = self.lua.create_table()?;
        for index in 1..=len {
            let key = if has_keys { self.value(depth)? } else { Value::Number(index as f64) };
            table.raw_set(key, self.value(depth)?)?;
        }
        Ok(Value::Table(table))
    }

    fn unsigned(&mut self, bytes: usize) -> Outcome<u64> {
        Ok(self.take(bytes)?.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    fn take(&mut self, len: usize) -> Outcome<&'a [u8]> {
        self.input.split_off(..len).map_or_else(|| raise("Missing bytes in input."), Ok)
    }
}
