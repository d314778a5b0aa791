//! What the functions that Rust gives to scripts have in common.

use std::fmt::Display;

use super::raw::{Raised, Returned, Stack, Value};

pub type Outcome<T> = Result<T, Raised>;
/// A native gets its call, and what its library remembers.
pub type Native<Memory> = for<'s> fn(&mut Call<'_, 's>, &mut Memory) -> Outcome<Returned<'s>>;

/// One call of a native. Positions count from 1, as in Lua.
pub struct Call<'a, 's> {
    pub lua: &'a mut Stack<'s>,
    pub name: &'static str,
    pub count: usize,
}

impl<'s> Call<'_, 's> {
    #[inline]
    pub fn get(&self, position: usize) -> Value<'s> {
        self.lua.argument(position)
    }

    pub fn number(&self, position: usize) -> Outcome<f64> {
        self.lua.to_number(self.get(position)).ok_or_else(|| self.mistyped(position, "number"))
    }

    pub fn integer_or(&self, position: usize, default: i64) -> Outcome<i64> {
        if self.get(position).is_nil() { Ok(default) } else { Ok(self.number(position)? as i64) }
    }

    pub fn string(&mut self, position: usize) -> Outcome<&'s [u8]> {
        self.lua.text_of(self.get(position))?.ok_or_else(|| self.mistyped(position, "string"))
    }

    pub fn bad(&self, position: usize, why: impl Display) -> Raised {
        Raised::Message(format!("bad argument #{position} to '{}' ({why})", self.name))
    }

    pub fn return_string(&mut self, bytes: impl AsRef<[u8]>) -> Outcome<Returned<'s>> {
        Ok(Returned::One(self.lua.string(bytes)?))
    }

    fn mistyped(&self, position: usize, expected: &str) -> Raised {
        let found = if position > self.count { "no value" } else { self.get(position).type_name() };
        self.bad(position, format_args!("{expected} expected, got {found}"))
    }
}

pub fn return_number<'s>(number: impl Into<f64>) -> Outcome<Returned<'s>> {
    Ok(Returned::One(Value::Number(number.into())))
}

pub fn raise<T>(message: impl Display) -> Outcome<T> {
    Err(Raised::Message(message.to_string()))
}

/// `text` starts with its code.
pub fn refuse<T>(text: &'static str) -> Outcome<T> {
    Err(Raised::Reply(causeway_resp::Error::fixed(text)))
}
