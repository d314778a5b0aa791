//! Turns a command's reply into Lua values.

use std::str::FromStr;

use mlua::{Lua, Value};

use super::native::tagged;

/// Reads one reply from the front of `input`.
pub fn read(lua: &Lua, input: &mut &[u8]) -> mlua::Result<Value> {
    let (marker, line) = line(input).ok_or_else(malformed)?;
    let string = |bytes: &[u8]| lua.create_string(bytes).map(Value::String);
    match marker {
        b'$' | b'*' if line == b"-1" => Ok(Value::Boolean(false)),
        b'$' => string(blob(input, parse(line)?)?),
        b':' => Ok(Value::Number(parse::<i64>(line)? as f64)),
        b'+' => tagged(lua, "ok", string(line)?),
        b'-' => tagged(lua, "err", string(line)?),
        b'_' => Ok(Value::Nil),
        b'#' => Ok(Value::Boolean(line == b"t")),
        b',' => tagged(lua, "double", parse::<f64>(line)?),
        b'(' => tagged(lua, "big_number", string(line)?),
        b'=' => {
            let (format, text) =
                blob(input, parse(line)?)?.split_at_checked(4).ok_or_else(malformed)?;
            let fields = [("format", string(&format[..3])?), ("string", string(text)?)];
            tagged(lua, "verbatim_string", lua.create_table_from(fields)?)
        }
        b'*' => {
            let len = parse(line)?;
            let array = lua.create_table_with_capacity(len, 0)?;
            (1..=len).try_for_each(|index| array.raw_set(index, read(lua, input)?))?;
            Ok(Value::Table(array))
        }
        b'%' | b'~' => {
            let table = lua.create_table()?;
            for _ in 0..parse::<usize>(line)? {
                let key = read(lua, input)?;
                let value = if marker == b'%' { read(lua, input)? } else { Value::Boolean(true) };
                table.raw_set(key, value)?;
            }
            tagged(lua, if marker == b'%' { "map" } else { "set" }, table)
        }
        _ => Err(malformed()),
    }
}

fn line<'a>(input: &mut &'a [u8]) -> Option<(u8, &'a [u8])> {
    let (marker, line) = blob(input, memchr::memchr(b'\r', input)?).ok()?.split_first()?;
    Some((*marker, line))
}

/// Takes `len` bytes and the line break after them.
fn blob<'a>(input: &mut &'a [u8], len: usize) -> mlua::Result<&'a [u8]> {
    Ok(&input.split_off(..len + 2).ok_or_else(malformed)?[..len])
}

fn parse<T: FromStr>(line: &[u8]) -> mlua::Result<T> {
    str::from_utf8(line).ok().and_then(|text| text.parse().ok()).ok_or_else(malformed)
}

fn malformed() -> mlua::Error {
    mlua::Error::runtime("the command gave no reply that a script can read")
}
