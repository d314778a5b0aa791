//! `bit`: operations on 32-bit integers.

use super::Functions;
use crate::lua::native::{Call, Outcome, return_number};
use crate::lua::raw::Returned;

pub const FUNCTIONS: Functions = &[
    ("tobit", |call, _| unary(call, |a| a)),
    ("bnot", |call, _| unary(call, |a| !a)),
    ("bswap", |call, _| unary(call, u32::swap_bytes)),
    ("band", |call, _| fold(call, |a, b| a & b)),
    ("bor", |call, _| fold(call, |a, b| a | b)),
    ("bxor", |call, _| fold(call, |a, b| a ^ b)),
    ("lshift", |call, _| shift(call, u32::wrapping_shl)),
    ("rshift", |call, _| shift(call, u32::wrapping_shr)),
    ("arshift", |call, _| shift(call, |a, by| (a as i32).wrapping_shr(by) as u32)),
    ("rol", |call, _| shift(call, u32::rotate_left)),
    ("ror", |call, _| shift(call, u32::rotate_right)),
    ("tohex", |call, _| tohex(call)),
];

fn unary<'s>(call: &Call, operate: fn(u32) -> u32) -> Outcome<Returned<'s>> {
    return_number(operate(word(call, 1)?) as i32)
}

fn fold<'s>(call: &Call, operate: fn(u32, u32) -> u32) -> Outcome<Returned<'s>> {
    let mut result = word(call, 1)?;
    for position in 2..=call.count {
        result = operate(result, word(call, position)?);
    }
    return_number(result as i32)
}

fn shift<'s>(call: &Call, operate: fn(u32, u32) -> u32) -> Outcome<Returned<'s>> {
    return_number(operate(word(call, 1)?, word(call, 2)?) as i32)
}

/// A negative number of digits asks for capitals.
fn tohex<'s>(call: &mut Call<'_, 's>) -> Outcome<Returned<'s>> {
    let digits = if call.count < 2 { 8 } else { word(call, 2)? as i32 };
    let all = format!("{:08x}", word(call, 1)?);
    let shown = &all[8 - digits.unsigned_abs().min(8) as usize..];
    call.return_string(if digits < 0 { shown.to_uppercase() } else { shown.to_owned() })
}

fn word(call: &Call, position: usize) -> Outcome<u32> {
    Ok(call.number(position)?.round_ties_even() as i64 as u32)
}
