//! Turns a command's reply into Lua values.

use std::str::FromStr;

use super::raw::{Fault, Stack, Value};

const MALFORMED: Fault = Fault("the command gave no reply that a script can read");

/// Reads one reply from the front of `input`.
pub fn read<'s>(lua: &mut Stack<'s>, input: &mut &[u8]) -> Result<Value<'s>, Fault> {
    let (marker, line) = line(input).ok_or(MALFORMED)?;
    let (tag, value) = match marker {
        b'$' | b'*' if line == b"-1" => return Ok(Value::Boolean(false)),
        b'$' => return lua.string(blob(input, parse(line)?)?),
        b':' => return Ok(Value::Number(parse::<i64>(line)? as f64)),
        b'_' => return Ok(Value::Nil),
        b'#' => return Ok(Value::Boolean(line == b"t")),
        b'*' => return array(lua, input, parse(line)?),
        b'+' => ("ok", lua.string(line)?),
        b'-' => ("err", lua.string(line)?),
        b',' => ("double", Value::Number(parse(line)?)),
        b'(' => ("big_number", lua.string(line)?),
        b'=' => ("verbatim_string", verbatim(lua, blob(input, parse(line)?)?)?),
        b'%' => ("map", keyed(lua, input, parse(line)?, true)?),
        b'~' => ("set", keyed(lua, input, parse(line)?, false)?),
        _ => return Err(MALFORMED),
    };
    lua.tagged(tag, value)
}

fn array<'s>(lua: &mut Stack<'s>, input: &mut &[u8], len: usize) -> Result<Value<'s>, Fault> {
    let mut array = lua.table(len, 0)?;
    for _ in 0..len {
        lua.scope(|lua| read(lua, input).and_then(|item| lua.append(&mut array, item)))?;
    }
    Ok(array.into())
}

fn keyed<'s>(
    lua: &mut Stack<'s>,
    input: &mut &[u8],
    len: usize,
    has_values: bool,
) -> Result<Value<'s>, Fault> {
    let mut table = lua.table(0, 0)?;
    for _ in 0..len {
        lua.scope(|lua| {
            let key = read(lua, input)?;
            let value = if has_values { read(lua, input)? } else { Value::Boolean(true) };
            lua.set(&mut table, key, value)
        })?;
    }
    Ok(table.into())
}

fn verbatim<'s>(lua: &mut Stack<'s>, content: &[u8]) -> Result<Value<'s>, Fault> {
    let (format, text) = content.split_at_checked(4).ok_or(MALFORMED)?;
    let mut table = lua.table(0, 2)?;
    for (name, bytes) in [("format", &format[..3]), ("string", text)] {
        let value = lua.string(bytes)?;
        lua.set_field(&mut table, name, value)?;
    }
    Ok(table.into())
}

fn line<'a>(input: &mut &'a [u8]) -> Option<(u8, &'a [u8])> {
    let end = input.iter().position(|&byte| byte == b'\r')?;
    let (marker, line) = blob(input, end).ok()?.split_first()?;
    Some((*marker, line))
}

/// Takes `len` bytes and the line break after them.
fn blob<'a>(input: &mut &'a [u8], len: usize) -> Result<&'a [u8], Fault> {
    Ok(&input.split_off(..len + 2).ok_or(MALFORMED)?[..len])
}

fn parse<T: FromStr>(line: &[u8]) -> Result<T, Fault> {
    str::from_utf8(line).ok().and_then(|text| text.parse().ok()).ok_or(MALFORMED)
}
