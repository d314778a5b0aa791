//! Turns what a script returns into its reply.

use causeway_resp::reply::Protocol;
use causeway_resp::{Error, Reply};

use super::raw::{Fault, Stack, Table, Value};

/// Deeper values, as in a table that contains itself, become errors.
const MAX_DEPTH: usize = 100;

type Result<T = ()> = std::result::Result<T, Fault>;

/// `chosen` is the protocol that the script set for itself, which decides what a boolean means.
pub fn write(
    lua: &mut Stack,
    value: Value,
    chosen: Protocol,
    reply: &mut Reply,
) -> causeway_resp::Result {
    // An error that is not UTF-8 is left to be written like any other value.
    if let Value::Table(table) = value
        && let Some(Ok(text)) = lua.field(table, "err")?.as_bytes().map(str::from_utf8)
    {
        return Err(Error::new(text.to_owned()));
    }
    let start = reply.bytes.len();
    Ok(Converter { reply, start, chosen }.value(lua, value, 0)?)
}

struct Converter<'a> {
    reply: &'a mut Reply,
    start: usize,
    chosen: Protocol,
}

impl Converter<'_> {
    fn value(&mut self, lua: &mut Stack, value: Value, depth: usize) -> Result {
        let reply = &mut *self.reply;
        match value {
            Value::String(text) => reply.bulk(text.bytes),
            Value::Number(number) => reply.integer(number as i64),
            Value::Boolean(false) if self.chosen == Protocol::Resp2 => reply.nil(),
            Value::Boolean(truth) if self.chosen == Protocol::Resp3 && reply.is_resp3() => {
                reply.bytes.extend_from_slice(if truth { b"#t\r\n" } else { b"#f\r\n" });
            }
            Value::Boolean(truth) => reply.flag(truth),
            Value::Table(_) if depth >= MAX_DEPTH => {
                reply.error(&Error::fixed("ERR reached lua stack limit"));
            }
            Value::Table(table) if !lua.scope(|lua| write_scalar(lua, table, reply))? => {
                lua.scope(|lua| self.collection(lua, table, depth + 1))?;
            }
            Value::Table(_) => {}
            _ => reply.nil(),
        }
        lua.check_output(self.reply.bytes.len() - self.start)
    }

    fn collection(&mut self, lua: &mut Stack, table: Table, depth: usize) -> Result {
        if let Value::Table(map) = lua.field(table, "map")? {
            return self.keyed(lua, map, true, depth);
        } else if let Value::Table(set) = lua.field(table, "set")? {
            return self.keyed(lua, set, false, depth);
        }
        let len = lua.sequence_len(table)?;
        self.reply.array(len);
        (1..=len).try_for_each(|index| {
            lua.scope(|lua| lua.item(table, index).and_then(|item| self.value(lua, item, depth)))
        })
    }

    fn keyed(&mut self, lua: &mut Stack, table: Table, has_values: bool, depth: usize) -> Result {
        let len = lua.entry_count(table)?;
        if has_values {
            self.reply.map(len)
        } else {
            self.reply.set(len)
        }
        let written = lua.all(table, |lua, key, value| {
            self.value(lua, key, depth)?;
            has_values.then(|| self.value(lua, value, depth)).transpose().and(Ok(true))
        });
        written.map(drop)
    }
}

/// Writes a table that stands for one value, and returns whether it was one.
fn write_scalar(lua: &mut Stack, table: Table, reply: &mut Reply) -> Result<bool> {
    if let Value::String(error) = lua.field(table, "err")? {
        reply.binary_error(&error);
    } else if let Value::String(status) = lua.field(table, "ok")? {
        reply.status(&String::from_utf8_lossy(&status));
    } else if let Value::Number(number) = lua.field(table, "double")? {
        reply.double(number);
    } else if let Value::String(digits) = lua.field(table, "big_number")? {
        match (String::from_utf8_lossy(&digits).replace(['\r', '\n'], " "), reply.protocol) {
            (digits, Protocol::Resp2) => reply.bulk(digits),
            (digits, Protocol::Resp3) => reply.bytes.extend(format!("({digits}\r\n").bytes()),
        }
    } else if let Value::Table(verbatim) = lua.field(table, "verbatim_string")?
        && let Value::String(format) = lua.field(verbatim, "format")?
        && let Value::String(text) = lua.field(verbatim, "string")?
    {
        write_verbatim(&format, &text, reply);
    } else {
        return Ok(false);
    }
    Ok(true)
}

fn write_verbatim(format: &[u8], text: &[u8], reply: &mut Reply) {
    if !reply.is_resp3() {
        return reply.bulk(text);
    }
    reply.bytes.extend(format!("={}\r\n", text.len() + 4).bytes());
    reply.bytes.extend(format.iter().chain(b"   ").take(3).chain(b":").chain(text).chain(b"\r\n"));
}
