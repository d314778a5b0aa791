//! `cmsgpack`: MessagePack.

use rmp::Marker;
use rmp::encode::{self, ByteBuf};

use super::{Array, Functions};
use crate::lua::native::{Call, Outcome, raise};
use crate::lua::raw::{Fault, NewTable, Returned, Stack, Table, Value};

pub const FUNCTIONS: Functions = &[
    ("pack", |call, _| pack(call)),
    ("unpack", |call, _| unpack(call)),
    ("unpack_one", |call, _| unpack_from(call, 1, call.integer_or(2, 0)?)),
    ("unpack_limit", |call, _| unpack_from(call, call.number(2)? as i64, call.integer_or(3, 0)?)),
];

/// Deeper tables are packed as nil, which also ends cycles.
const MAX_PACK_DEPTH: usize = 16;
const MAX_UNPACK_DEPTH: usize = 200;

fn pack<'s>(call: &mut Call<'_, 's>) -> Outcome<Returned<'s>> {
    if call.count == 0 {
        return Err(call.bad(0, "MessagePack pack needs input."));
    }
    let mut packer = Packer(ByteBuf::new());
    (1..=call.count).try_for_each(|position| {
        let value = call.get(position);
        packer.value(call.lua, value, 0)
    })?;
    call.return_string(packer.0)
}

fn unpack<'s>(call: &mut Call<'_, 's>) -> Outcome<Returned<'s>> {
    let (input, mut values) = (call.string(1)?, call.lua.table(0, 0)?);
    Unpacker { input }.fill(call.lua, &mut values, usize::MAX)?;
    Ok(Returned::Many(values))
}

/// Returns the offset to go on from, or -1 at the end, and then the values.
fn unpack_from<'s>(call: &mut Call<'_, 's>, limit: i64, offset: i64) -> Outcome<Returned<'s>> {
    let (Ok(most), Ok(start)) = (usize::try_from(limit), usize::try_from(offset)) else {
        return raise(format!(
            "Invalid request to unpack with offset of {offset} and limit of {limit}."
        ));
    };
    let packed = call.string(1)?;
    let Some(input) = packed.get(start..) else {
        return raise(format!("Start offset {offset} greater than input length {}.", packed.len()));
    };
    let (lua, mut unpacker) = (&mut *call.lua, Unpacker { input });
    let (mut values, mut results) = (lua.table(0, 0)?, lua.table(0, 0)?);
    unpacker.fill(lua, &mut values, most)?;
    let left = unpacker.input.len();
    let next = if left == 0 { -1.0 } else { (packed.len() - left) as f64 };
    lua.append(&mut results, Value::Number(next))?;
    for index in 1..=values.len() {
        lua.scope(|lua| {
            lua.item(values.as_table(), index).and_then(|value| lua.append(&mut results, value))
        })?;
    }
    Ok(Returned::Many(results))
}

/// Writing to a `ByteBuf` cannot fail, so the encoder's results are dropped.
struct Packer(ByteBuf);

impl Packer {
    fn value(&mut self, lua: &mut Stack, value: Value, depth: usize) -> Result<(), Fault> {
        let output = &mut self.0;
        match (value, value.as_integer()) {
            (_, Some(integer)) => _ = encode::write_sint(output, integer),
            (Value::Boolean(truth), _) => _ = encode::write_bool(output, truth),
            (Value::Number(n), _) if f64::from(n as f32) == n => {
                _ = encode::write_f32(output, n as f32);
            }
            (Value::Number(number), _) => _ = encode::write_f64(output, number),
            (Value::String(text), _) => {
                _ = encode::write_str_len(output, text.len() as u32);
                output.as_mut_vec().extend_from_slice(&text);
            }
            (Value::Table(table), _) if depth < MAX_PACK_DEPTH => {
                self.table(lua, table, depth + 1)?;
            }
            _ => _ = encode::write_nil(output),
        }
        lua.check_output(self.0.as_slice().len())
    }

    fn table(&mut self, lua: &mut Stack, table: Table, depth: usize) -> Result<(), Fault> {
        if let Some(Array { count, .. }) =
            Array::of(lua, table)?.filter(|it| it.count == it.highest)
        {
            _ = encode::write_array_len(&mut self.0, count as u32);
            return (1..=count).try_for_each(|index| {
                lua.scope(|lua| lua.item(table, index).and_then(|it| self.value(lua, it, depth)))
            });
        }
        _ = encode::write_map_len(&mut self.0, lua.entry_count(table)? as u32);
        let written = lua.all(table, |lua, key, value| {
            self.value(lua, key, depth)?;
            self.value(lua, value, depth).and(Ok(true))
        });
        written.map(drop)
    }
}

struct Unpacker<'a> {
    input: &'a [u8],
}

impl<'a> Unpacker<'a> {
    fn fill(&mut self, lua: &mut Stack, values: &mut NewTable, most: usize) -> Outcome<()> {
        while values.len() < most && !self.input.is_empty() {
            lua.scope(|lua| self.value(lua, 0).and_then(|value| Ok(lua.append(values, value)?)))?;
        }
        Ok(())
    }

    fn value<'s>(&mut self, lua: &mut Stack<'s>, depth: usize) -> Outcome<Value<'s>> {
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
                lua.string(self.take(number as usize)?)?
            }
            FixArray(_) | Array16 | Array32 => self.table(lua, number, false, depth + 1)?,
            FixMap(_) | Map16 | Map32 => self.table(lua, number, true, depth + 1)?,
            _ => return raise("Bad data format in input."),
        })
    }

    fn table<'s>(
        &mut self,
        lua: &mut Stack<'s>,
        len: u64,
        has_keys: bool,
        depth: usize,
    ) -> Outcome<Value<'s>> {
        if depth > MAX_UNPACK_DEPTH {
            return raise("Too many nested data structures in input.");
        }
        let mut table = lua.table(0, 0)?;
        for index in 1..=len {
            lua.scope(|lua| {
                let key =
                    if has_keys { self.value(lua, depth)? } else { Value::Number(index as f64) };
                self.value(lua, depth).and_then(|value| Ok(lua.set(&mut table, key, value)?))
            })?;
        }
        Ok(table.into())
    }

    fn unsigned(&mut self, bytes: usize) -> Outcome<u64> {
        Ok(self.take(bytes)?.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    fn take(&mut self, len: usize) -> Outcome<&'a [u8]> {
        self.input.split_off(..len).map_or_else(|| raise("Missing bytes in input."), Ok)
    }
}
