//! Turns Lua values into JSON.

use std::io::Write;

use super::{MAX_DEPTH, Options, Switch, only_argument};
use crate::lua::modules::Array;
use crate::lua::native::{Call, Outcome, raise};
use crate::lua::raw::{Returned, Stack, Table, Value};

pub fn encode<'s>(call: &mut Call<'_, 's>, options: &Options) -> Outcome<Returned<'s>> {
    let value = only_argument(call)?;
    let mut encoder = Encoder { json: Vec::with_capacity(512), options, depth: 0 };
    encoder.value(call.lua, value)?;
    call.return_string(encoder.json)
}

struct Encoder<'a> {
    json: Vec<u8>,
    options: &'a Options,
    depth: usize,
}

impl Encoder<'_> {
    fn value(&mut self, lua: &mut Stack, value: Value) -> Outcome<()> {
        match value {
            Value::Table(table) => self.table(lua, table)?,
            scalar => self.scalar(scalar)?,
        }
        Ok(lua.check_output(self.json.len())?)
    }

    fn table(&mut self, lua: &mut Stack, table: Table) -> Outcome<()> {
        self.depth += 1;
        match self.array_len(lua, table)? {
            Some(len) => self.array(lua, table, len)?,
            None => self.object(lua, table)?,
        }
        self.depth -= 1;
        Ok(())
    }

    /// Returns `None` if the table is written as an object, as an empty one is.
    fn array_len(&self, lua: &mut Stack, table: Table) -> Outcome<Option<usize>> {
        let Options { sparse_as_object, sparse_ratio, sparse_safe, .. } = *self.options;
        if self.depth > self.options.encode_max_depth.min(MAX_DEPTH) {
            return raise(format!("Cannot serialise, excessive nesting ({})", self.depth));
        }
        let Some(Array { count: count @ 1.., highest }) = Array::of(lua, table)? else {
            return Ok(None);
        };
        let too_sparse = sparse_ratio > 0 && highest > sparse_safe.max(count * sparse_ratio);
        if too_sparse && sparse_as_object == Switch::Off {
            return raise("Cannot serialise table: excessively sparse array");
        }
        Ok((!too_sparse).then_some(highest))
    }

    fn array(&mut self, lua: &mut Stack, table: Table, len: usize) -> Outcome<()> {
        for index in 1..=len {
            self.json.push(if index == 1 { b'[' } else { b',' });
            lua.scope(|lua| {
                let item = lua.item(table, index)?;
                self.value(lua, item)
            })?;
        }
        self.json.push(b']');
        Ok(())
    }

    fn object(&mut self, lua: &mut Stack, table: Table) -> Outcome<()> {
        self.json.push(b'{');
        lua.all(table, |lua, key, value| {
            self.key(key)?;
            self.value(lua, value)?;
            self.json.push(b',');
            Outcome::Ok(true)
        })?;
        self.json.pop_if(|last| *last == b',');
        self.json.push(b'}');
        Ok(())
    }

    fn key(&mut self, key: Value) -> Outcome<()> {
        match key {
            Value::String(text) => self.string(&text),
            Value::Number(number) => {
                self.json.push(b'"');
                self.number(number)?;
                self.json.push(b'"');
            }
            _ => return cannot_serialise(key, "table key must be a number or string"),
        }
        self.json.push(b':');
        Ok(())
    }

    fn scalar(&mut self, value: Value) -> Outcome<()> {
        match value {
            Value::Number(number) => self.number(number)?,
            Value::String(text) => self.string(&text),
            Value::Boolean(true) => self.json.extend(b"true"),
            Value::Boolean(false) => self.json.extend(b"false"),
            Value::Nil | Value::Null => self.json.extend(b"null"),
            _ => return cannot_serialise(value, "type not supported"),
        }
        Ok(())
    }

    fn number(&mut self, number: f64) -> Outcome<()> {
        match self.options.encode_invalid_numbers {
            _ if number.is_finite() => {
                write_general(number, self.options.precision, &mut self.json)
            }
            Switch::On => self.json.extend(number.to_string().to_lowercase().bytes()),
            Switch::Null => self.json.extend(b"null"),
            Switch::Off => return raise("Cannot serialise number: must not be NaN or Inf"),
        }
        Ok(())
    }

    fn string(&mut self, mut text: &[u8]) {
        let is_escaped = |byte: &u8| matches!(byte, ..0x20 | 0x7f | b'"' | b'\\' | b'/');
        self.json.push(b'"');
        while let Some(at) = text.iter().position(is_escaped) {
            self.json.extend_from_slice(&text[..at]);
            match text[at] {
                b'\x08' => self.json.extend(b"\\b"),
                b'\x0c' => self.json.extend(b"\\f"),
                b'\n' => self.json.extend(b"\\n"),
                b'\r' => self.json.extend(b"\\r"),
                b'\t' => self.json.extend(b"\\t"),
                byte @ (..0x20 | 0x7f) => _ = write!(self.json, "\\u{byte:04x}"),
                byte => self.json.extend([b'\\', byte]),
            }
            text = &text[at + 1..];
        }
        self.json.extend_from_slice(text);
        self.json.push(b'"');
    }
}

fn cannot_serialise(value: Value, why: &str) -> Outcome<()> {
    raise(format!("Cannot serialise {}: {why}", value.type_name()))
}

/// Writes a number as C's `%.{digits}g` does. That is its shortest form, if that is short enough.
fn write_general(number: f64, digits: usize, json: &mut Vec<u8>) {
    let start = json.len();
    match Value::Number(number).as_integer() {
        Some(integer) => json.extend(itoa::Buffer::new().format(integer).bytes()),
        None if (1e-4..1e14).contains(&number.abs()) => _ = write!(json, "{number}"),
        None => {}
    }
    if !(1..=digits).contains(&(json.len() - start)) {
        json.truncate(start);
        json.extend(format_general(number, digits).bytes());
    }
}

fn format_general(number: f64, digits: usize) -> String {
    let scientific = format!("{number:.*e}", digits - 1);
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or_default();
    let exponent: i32 = exponent.parse().unwrap_or_default();
    let shortest = |text: &str| text.parse::<f64>().unwrap_or_default().to_string();
    if (-4..digits as i32).contains(&exponent) {
        shortest(&scientific)
    } else {
        format!("{}e{exponent:+03}", shortest(mantissa))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn the_short_cuts_change_no_number(
            (mantissa, exponent) in (-99_999..99_999, -9..16),
            digits in 1..=14usize,
        ) {
            let number: f64 = format!("{mantissa}e{exponent}").parse().unwrap();
            let mut json = Vec::new();
            write_general(number, digits, &mut json);
            prop_assert_eq!(String::from_utf8(json).unwrap(), format_general(number, digits));
        }
    }
}
