//! Turns what a script returns into its reply.

use causeway_resp::{Error, Reply, Result};
use mlua::{Lua, Table, Value};

use super::native::as_number;
use super::output_limit::OutputLimit;
use causeway_resp::reply::Protocol;

/// Deeper values, as in a table that contains itself, become errors.
const MAX_DEPTH: usize = 100;

/// `chosen` is the protocol that the script set for itself, which decides what a boolean means.
pub fn write(lua: &Lua, value: Value, chosen: Protocol, reply: &mut Reply) -> Result {
    if let Some(error) = value.as_table().and_then(as_error) {
        return Err(error);
    }
    let start = reply.bytes.len();
    Converter { reply, start, chosen, limit: OutputLimit::of(lua) }
        .value(value, 0)
        .map_err(super::errors::as_reply)
}

struct Converter<'a> {
    reply: &'a mut Reply,
    start: usize,
    chosen: Protocol,
    limit: OutputLimit,
}

impl Converter<'_> {
    fn value(&mut self, value: Value, depth: usize) -> mlua::Result<()> {
        let reply = &mut *self.reply;
        match value {
            Value::String(text) => reply.bulk(text.as_bytes()),
            Value::Integer(integer) => reply.integer(integer),
            Value::Number(number) => reply.integer(number as i64),
            Value::Boolean(false) if self.chosen == Protocol::Resp2 => reply.nil(),
            Value::Boolean(truth) if self.chosen == Protocol::Resp3 && reply.is_resp3() => {
                reply.bytes.extend_from_slice(if truth { b"#t\r\n" } else { b"#f\r\n" });
            }
            Value::Boolean(truth) => reply.flag(truth),
            Value::Table(_) if depth >= MAX_DEPTH => {
                reply.error(&Error::fixed("ERR reached lua stack limit"));
            }
            Value::Table(table) if !write_scalar(&table, reply) => {
                self.collection(&table, depth + 1)?
            }
            Value::Table(_) => {}
            _ => reply.nil(),
        }
        self.limit.check(self.reply.bytes.len() - self.start)
    }

    fn collection(&mut self, table: &Table, depth: usize) -> mlua::Result<()> {
        let size = |table: &Table| table.pairs::<Value, Value>().count();
        if let Value::Table(map) = field(table, "map") {
            self.reply.map(size(&map));
            map.for_each(|key, value| {
                self.value(key, depth).and_then(|()| self.value(value, depth))
            })
        } else if let Value::Table(set) = field(table, "set") {
            self.reply.set(size(&set));
            set.for_each(|member, _: Value| self.value(member, depth))
        } else {
            self.reply.array(table.sequence_values::<Value>().count());
            table.sequence_values().try_for_each(|item| self.value(item?, depth))
        }
    }
}

/// Writes a table that stands for one value, and returns whether it was one.
fn write_scalar(table: &Table, reply: &mut Reply) -> bool {
    if let Value::String(error) = field(table, "err") {
        reply.binary_error(&error.as_bytes());
    } else if let Some(status) = text(table, "ok") {
        reply.status(&status);
    } else if let Some(number) = as_number(&field(table, "double")) {
        reply.double(number);
    } else if let Some(digits) = text(table, "big_number") {
        match (digits.replace(['\r', '\n'], " "), reply.protocol) {
            (digits, Protocol::Resp2) => reply.bulk(digits),
            (digits, Protocol::Resp3) => reply.bytes.extend(format!("({digits}\r\n").bytes()),
        }
    } else if let Value::Table(verbatim) = field(table, "verbatim_string")
        && let Value::String(format) = field(&verbatim, "format")
        && let Value::String(text) = field(&verbatim, "string")
    {
        write_verbatim(&format.as_bytes(), &text.as_bytes(), reply);
    } else {
        return false;
    }
    true
}

fn write_verbatim(format: &[u8], text: &[u8], reply: &mut Reply) {
    if !reply.is_resp3() {
        return reply.bulk(text);
    }
    reply.bytes.extend(format!("={}\r\n", text.len() + 4).bytes());
    reply.bytes.extend(format.iter().chain(b"   ").take(3).chain(b":").chain(text).chain(b"\r\n"));
}

/// An error that is not UTF-8 is left to be written like any other value.
fn as_error(table: &Table) -> Option<Error> {
    Some(Error::new(field(table, "err").as_string()?.to_str().ok()?.to_owned()))
}

fn text(table: &Table, name: &str) -> Option<String> {
    field(table, name).as_string().map(mlua::String::to_string_lossy)
}

fn field(table: &Table, name: &str) -> Value {
    table.raw_get(name).unwrap_or(Value::Nil)
}
