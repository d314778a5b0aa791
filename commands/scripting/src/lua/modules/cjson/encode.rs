//! Turns Lua values into JSON.

use mlua::{Lua, Table, Value};

use super::{MAX_DEPTH, Options, Switch, only_argument};
use crate::lua::modules::Shape;
use crate::lua::native::{self, Arguments, Outcome, as_number, raise, type_name};
use crate::lua::output_limit::OutputLimit;

pub fn encode(lua: &Lua, arguments: &Arguments) -> Outcome {
    let (options, limit) = (Options::of(lua), OutputLimit::of(lua));
    let mut encoder = Encoder { json: Vec::new(), options, limit, depth: 0 };
    encoder.value(&only_argument(arguments)?)?;
    native::bytes(lua, encoder.json)
}

struct Encoder {
    json: Vec<u8>,
    options: Options,
    limit: OutputLimit,
    depth: usize,
}

impl Encoder {
    fn value(&mut self, value: &Value) -> Outcome<()> {
        match value {
            Value::Table(table) => self.table(table),
            scalar => self.scalar(scalar),
        }
    }

    fn table(&mut self, table: &Table) -> Outcome<()> {
        self.depth += 1;
        match self.array_len(table)? {
            Some(len) => self.array(table, len)?,
            None => self.object(table)?,
        }
        self.depth -= 1;
        Ok(self.limit.check(self.json.len())?)
    }

    /// Returns `None` if the table is written as an object, as an empty one is.
    fn array_len(&self, table: &Table) -> Outcome<Option<usize>> {
        let Options { sparse_as_object, sparse_ratio, sparse_safe, .. } = self.options;
        if self.depth > self.options.encode_max_depth.min(MAX_DEPTH) {
            return raise(format!("Cannot serialise, excessive nesting ({})", self.depth));
        }
        let Shape::Array { count: count @ 1.., highest } = Shape::of(table)? else {
            return Ok(None);
        };
        let too_sparse = sparse_ratio > 0 && highest > sparse_safe.max(count * sparse_ratio);
        if too_sparse && sparse_as_object == Switch::Off {
            return raise("Cannot serialise table: excessively sparse array");
        }
        Ok((!too_sparse).then_some(highest))
    }

    fn array(&mut self, table: &Table, len: usize) -> Outcome<()> {
        for index in 1..=len {
            self.json.push(if index == 1 { b'[' } else { b',' });
            self.value(&table.raw_get(index)?)?;
        }
        self.json.push(b']');
        Ok(())
    }

    fn object(&mut self, table: &Table) -> Outcome<()> {
        self.json.push(b'{');
        for pair in table.pairs() {
            let (key, value) = pair?;
            self.key(&key)?;
            self.value(&value)?;
            self.json.push(b',');
        }
        self.json.pop_if(|last| *last == b',');
        self.json.push(b'}');
        Ok(())
    }

    fn key(&mut self, key: &Value) -> Outcome<()> {
        if let Value::String(text) = key {
            self.string(&text.as_bytes());
        } else if let Some(number) = as_number(key) {
            self.string(self.number(number)?.as_bytes());
        } else {
            return cannot_serialise(key, "table key must be a number or string");
        }
        self.json.push(b':');
        Ok(())
    }

    fn scalar(&mut self, value: &Value) -> Outcome<()> {
        match (value, as_number(value)) {
            (_, Some(number)) => self.json.extend(self.number(number)?.bytes()),
            (Value::String(text), _) => self.string(&text.as_bytes()),
            (Value::Boolean(truth), _) => self.json.extend(truth.to_string().bytes()),
            _ if value.is_nil() || value.is_null() => self.json.extend(b"null"),
            _ => return cannot_serialise(value, "type not supported"),
        }
        Ok(self.limit.check(self.json.len())?)
    }

    fn number(&self, number: f64) -> Outcome<String> {
        match self.options.encode_invalid_numbers {
            _ if number.is_finite() => Ok(format_general(number, self.options.precision)),
            Switch::On => Ok(number.to_string().to_lowercase()),
            Switch::Null => Ok("null".to_owned()),
            Switch::Off => raise("Cannot serialise number: must not be NaN or Inf"),
        }
    }

    fn string(&mut self, text: &[u8]) {
        self.json.push(b'"');
        for &byte in text {
            match byte {
                b'"' | b'\\' | b'/' => self.json.extend([b'\\', byte]),
                b'\x08' => self.json.extend(b"\\b"),
                b'\x0c' => self.json.extend(b"\\f"),
                b'\n' => self.json.extend(b"\\n"),
                b'\r' => self.json.extend(b"\\r"),
                b'\t' => self.json.extend(b"\\t"),
                ..0x20 | 0x7f => self.json.extend(format!("\\u{byte:04x}").bytes()),
                _ => self.json.push(byte),
            }
        }
        self.json.push(b'"');
    }
}

fn cannot_serialise(value: &Value, why: &str) -> Outcome<()> {
    raise(format!("Cannot serialise {}: {why}", type_name(value)))
}

/// Formats a number as C's `%.{digits}g` does.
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
