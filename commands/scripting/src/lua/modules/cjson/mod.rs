//! `cjson`: JSON, with strings as bytes and `cjson.null` for null.

mod decode;
mod encode;

use std::ops::RangeInclusive;

use mlua::{Lua, Value};

use crate::lua::native::{Arguments, Native, Outcome, Returned};

pub const FUNCTIONS: &[(&str, Native)] = &[
    ("encode", encode::encode),
    ("decode", decode::decode),
    ("encode_sparse_array", encode_sparse_array),
    ("encode_max_depth", |lua, arguments| {
        configure(lua, |options| count(lua, arguments, 1, &mut options.encode_max_depth, DEPTHS))
    }),
    ("decode_max_depth", |lua, arguments| {
        configure(lua, |options| count(lua, arguments, 1, &mut options.decode_max_depth, DEPTHS))
    }),
    ("encode_number_precision", |lua, arguments| {
        configure(lua, |options| count(lua, arguments, 1, &mut options.precision, 1..=14))
    }),
    ("encode_keep_buffer", |lua, arguments| {
        configure(lua, |options| switch(lua, arguments, &mut options.keep_buffer))
    }),
    ("encode_invalid_numbers", |lua, arguments| {
        configure(lua, |options| switch(lua, arguments, &mut options.encode_invalid_numbers))
    }),
    ("decode_invalid_numbers", |lua, arguments| {
        configure(lua, |options| switch(lua, arguments, &mut options.decode_invalid_numbers))
    }),
];

/// Both directions recurse, so no option raises the depth past this.
const MAX_DEPTH: usize = 1000;
const MAX_OPTION: usize = i32::MAX as usize;
const DEPTHS: RangeInclusive<usize> = 1..=MAX_OPTION;

#[derive(Clone, Copy)]
pub struct Options {
    /// This decides whether an array that is too sparse becomes an object or an error.
    sparse_as_object: Switch,
    /// An array is too sparse if its highest index is over this many times its number of items.
    sparse_ratio: usize,
    /// An array whose highest index is at most this is never too sparse.
    sparse_safe: usize,
    encode_max_depth: usize,
    decode_max_depth: usize,
    precision: usize,
    /// This option has no effect.
    keep_buffer: Switch,
    encode_invalid_numbers: Switch,
    decode_invalid_numbers: Switch,
}

#[derive(Clone, Copy, PartialEq)]
enum Switch {
    Off,
    On,
    /// Infinities and NaN are written as null.
    Null,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            sparse_as_object: Switch::Off,
            sparse_ratio: 2,
            sparse_safe: 10,
            encode_max_depth: MAX_DEPTH,
            decode_max_depth: MAX_DEPTH,
            precision: 14,
            keep_buffer: Switch::On,
            encode_invalid_numbers: Switch::Off,
            decode_invalid_numbers: Switch::On,
        }
    }
}

impl Options {
    fn of(lua: &Lua) -> Self {
        lua.app_data_ref().map_or_else(Self::default, |options| *options)
    }
}

fn encode_sparse_array(lua: &Lua, arguments: &Arguments) -> Outcome {
    let mut options = Options::of(lua);
    let values = [
        switch(lua, arguments, &mut options.sparse_as_object)?,
        count(lua, arguments, 2, &mut options.sparse_ratio, 0..=MAX_OPTION)?,
        count(lua, arguments, 3, &mut options.sparse_safe, 0..=MAX_OPTION)?,
    ];
    lua.set_app_data(options);
    Ok(Returned::Many(lua.create_sequence_from(values)?, 3))
}

fn configure(lua: &Lua, change: impl FnOnce(&mut Options) -> Outcome<Value>) -> Outcome {
    let mut options = Options::of(lua);
    let value = change(&mut options)?;
    lua.set_app_data(options);
    Ok(Returned::One(value))
}

/// Sets an option if the argument is given, and returns its value.
fn count(
    lua: &Lua,
    arguments: &Arguments,
    position: usize,
    option: &mut usize,
    allowed: RangeInclusive<usize>,
) -> Outcome<Value> {
    let given = usize::try_from(arguments.integer_or(lua, position, *option as i64)?).ok();
    let complaint = format!("expected integer between {} and {}", allowed.start(), allowed.end());
    *option =
        given.filter(|n| allowed.contains(n)).ok_or_else(|| arguments.bad(position, complaint))?;
    Ok(Value::Number(*option as f64))
}

/// Does what [`count`] does, for a switch in the first argument.
fn switch(lua: &Lua, arguments: &Arguments, option: &mut Switch) -> Outcome<Value> {
    *option = match arguments.get(1) {
        Value::Nil => *option,
        Value::Boolean(true) => Switch::On,
        Value::Boolean(false) => Switch::Off,
        Value::String(word) if word == "on" => Switch::On,
        Value::String(word) if word == "off" => Switch::Off,
        Value::String(word) if word == "null" => Switch::Null,
        _ => return Err(arguments.bad(1, "invalid option")),
    };
    Ok(match *option {
        Switch::Null => Value::String(lua.create_string("null")?),
        other => Value::Boolean(other == Switch::On),
    })
}

fn only_argument(arguments: &Arguments) -> Outcome<Value> {
    if arguments.count != 1 {
        return Err(arguments.bad(1, "expected 1 argument"));
    }
    Ok(arguments.get(1))
}
