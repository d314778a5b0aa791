//! `cjson`: JSON, with strings as bytes and `cjson.null` for null.

mod decode;
mod encode;

use std::ops::RangeInclusive;

use super::Functions;
use crate::lua::native::{Call, Outcome};
use crate::lua::raw::{Returned, Value};

pub const FUNCTIONS: Functions = &[
    ("encode", |call, options| encode::encode(call, &options.cjson)),
    ("decode", |call, options| decode::decode(call, &options.cjson)),
    ("encode_sparse_array", |call, options| encode_sparse_array(call, &mut options.cjson)),
    ("encode_max_depth", |call, options| {
        count(call, 1, &mut options.cjson.encode_max_depth, DEPTHS).map(Returned::One)
    }),
    ("decode_max_depth", |call, options| {
        count(call, 1, &mut options.cjson.decode_max_depth, DEPTHS).map(Returned::One)
    }),
    ("encode_number_precision", |call, options| {
        count(call, 1, &mut options.cjson.precision, 1..=14).map(Returned::One)
    }),
    ("encode_keep_buffer", |call, options| {
        switch(call, &mut options.cjson.keep_buffer).map(Returned::One)
    }),
    ("encode_invalid_numbers", |call, options| {
        switch(call, &mut options.cjson.encode_invalid_numbers).map(Returned::One)
    }),
    ("decode_invalid_numbers", |call, options| {
        switch(call, &mut options.cjson.decode_invalid_numbers).map(Returned::One)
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

fn encode_sparse_array<'s>(
    call: &mut Call<'_, 's>,
    options: &mut Options,
) -> Outcome<Returned<'s>> {
    let (mut changed, mut values) = (*options, call.lua.table(3, 0)?);
    for value in [
        switch(call, &mut changed.sparse_as_object)?,
        count(call, 2, &mut changed.sparse_ratio, 0..=MAX_OPTION)?,
        count(call, 3, &mut changed.sparse_safe, 0..=MAX_OPTION)?,
    ] {
        call.lua.append(&mut values, value)?;
    }
    *options = changed;
    Ok(Returned::Many(values))
}

/// Sets an option if the argument is given, and returns its value.
fn count<'s>(
    call: &Call,
    position: usize,
    option: &mut usize,
    allowed: RangeInclusive<usize>,
) -> Outcome<Value<'s>> {
    let given = usize::try_from(call.integer_or(position, *option as i64)?).ok();
    let complaint = format!("expected integer between {} and {}", allowed.start(), allowed.end());
    *option = given.filter(|n| allowed.contains(n)).ok_or_else(|| call.bad(position, complaint))?;
    Ok(Value::Number(*option as f64))
}

/// Does what [`count`] does, for a switch in the first argument.
fn switch<'s>(call: &mut Call<'_, 's>, option: &mut Switch) -> Outcome<Value<'s>> {
    *option = match (call.get(1), call.get(1).as_bytes()) {
        (Value::Nil, _) => *option,
        (Value::Boolean(true), _) | (_, Some(b"on")) => Switch::On,
        (Value::Boolean(false), _) | (_, Some(b"off")) => Switch::Off,
        (_, Some(b"null")) => Switch::Null,
        _ => return Err(call.bad(1, "invalid option")),
    };
    Ok(match *option {
        Switch::Null => call.lua.string("null")?,
        other => Value::Boolean(other == Switch::On),
    })
}

fn only_argument<'s>(call: &Call<'_, 's>) -> Outcome<Value<'s>> {
    if call.count != 1 {
        return Err(call.bad(1, "expected 1 argument"));
    }
    Ok(call.get(1))
}
