//! `bit`: operations on 32-bit integers.

use mlua::Lua;

use crate::lua::native::{self, Arguments, Native, Outcome};

pub const FUNCTIONS: &[(&str, Native)] = &[
    ("tobit", |lua, arguments| unary(lua, arguments, |a| a)),
    ("bnot", |lua, arguments| unary(lua, arguments, |a| !a)),
    ("bswap", |lua, arguments| unary(lua, arguments, u32::swap_bytes)),
    ("band", |lua, arguments| fold(lua, arguments, |a, b| a & b)),
    ("bor", |lua, arguments| fold(lua, arguments, |a, b| a | b)),
    ("bxor", |lua, arguments| fold(lua, arguments, |a, b| a ^ b)),
    ("lshift", |lua, arguments| shift(lua, arguments, u32::wrapping_shl)),
    ("rshift", |lua, arguments| shift(lua, arguments, u32::wrapping_shr)),
    ("arshift", |lua, arguments| shift(lua, arguments, |a, by| (a as i32).wrapping_shr(by) as u32)),
    ("rol", |lua, arguments| shift(lua, arguments, u32::rotate_left)),
    ("ror", |lua, arguments| shift(lua, arguments, u32::rotate_right)),
    ("tohex", tohex),
];

fn unary(lua: &Lua, arguments: &Arguments, operate: fn(u32) -> u32) -> Outcome {
    native::one(lua, operate(word(lua, arguments, 1)?) as i32)
}

fn fold(lua: &Lua, arguments: &Arguments, operate: fn(u32, u32) -> u32) -> Outcome {
    let mut result = word(lua, arguments, 1)?;
    for position in 2..=arguments.count {
        result = operate(result, word(lua, arguments, position)?);
    }
    native::one(lua, result as i32)
}

fn shift(lua: &Lua, arguments: &Arguments, operate: fn(u32, u32) -> u32) -> Outcome {
    native::one(lua, operate(word(lua, arguments, 1)?, word(lua, arguments, 2)?) as i32)
}

/// A negative number of digits asks for capitals.
fn tohex(lua: &Lua, arguments: &Arguments) -> Outcome {
    let digits = if arguments.count < 2 { 8 } else { word(lua, arguments, 2)? as i32 };
    let all = format!("{:08x}", word(lua, arguments, 1)?);
    let shown = &all[8 - digits.unsigned_abs().min(8) as usize..];
    native::one(lua, if digits < 0 { shown.to_uppercase() } else { shown.to_owned() })
}

fn word(lua: &Lua, arguments: &Arguments, position: usize) -> Outcome<u32> {
    Ok(arguments.number(lua, position)?.round_ties_even() as i64 as u32)
}
