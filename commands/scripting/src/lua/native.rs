//! The calling convention of the functions that Rust gives to scripts.
//!
//! Many values travel in a table, not on the stack: mlua aborts past a few thousand live handles,
//! and a script chooses how many arguments it passes. Errors are returned for the sandbox to raise,
//! so that scripts catch plain strings and tables.

use std::fmt::Display;

use mlua::{FromLuaMulti, IntoLua, Lua, MultiValue, Table, Value};

pub type Native = fn(&Lua, &Arguments) -> Outcome;
pub type Outcome<T = Returned> = Result<T, Raised>;

pub enum Returned {
    Nothing,
    One(Value),
    /// Several values come as a table and their number.
    Many(Table, usize),
}

pub enum Raised {
    /// The message is raised as a string, after the script's line.
    Message(String),
    /// An error reply, with its code, is raised as a table.
    Reply(causeway_resp::Error),
    Lua(Box<mlua::Error>),
}

pub fn one(lua: &Lua, value: impl IntoLua) -> Outcome {
    Ok(Returned::One(value.into_lua(lua)?))
}

pub fn bytes(lua: &Lua, bytes: impl AsRef<[u8]>) -> Outcome {
    one(lua, lua.create_string(bytes)?)
}

pub fn raise<T>(message: impl Display) -> Outcome<T> {
    Err(Raised::Message(message.to_string()))
}

/// `text` starts with its code.
pub fn refuse<T>(text: &'static str) -> Outcome<T> {
    Err(Raised::Reply(causeway_resp::Error::fixed(text)))
}

/// Returns a table with one field, as scripts see error, status and RESP3 replies.
pub fn tagged(lua: &Lua, tag: &str, value: impl IntoLua) -> mlua::Result<Value> {
    lua.create_table_from([(tag, value)]).map(Value::Table)
}

/// Returns what the sandbox expects: an error or nil, and then either a value or a table of values
/// and their number.
pub fn finish(lua: &Lua, outcome: Outcome) -> mlua::Result<(Value, Value, Option<usize>)> {
    Ok(match outcome {
        Ok(Returned::Nothing) => (Value::Nil, Value::Nil, Some(0)),
        Ok(Returned::One(value)) => (Value::Nil, value, None),
        Ok(Returned::Many(values, count)) => (Value::Nil, Value::Table(values), Some(count)),
        Err(Raised::Message(text)) => (text.into_lua(lua)?, Value::Nil, None),
        Err(Raised::Reply(error)) => (tagged(lua, "err", error.text())?, Value::Nil, None),
        Err(Raised::Lua(error)) => {
            (super::errors::describe(&error).into_lua(lua)?, Value::Nil, None)
        }
    })
}

/// Positions count from 1, as in Lua.
pub struct Arguments {
    name: mlua::String,
    values: Table,
    pub count: usize,
}

impl Arguments {
    /// Returns the name of the function called.
    pub fn name(&self) -> String {
        self.name.to_string_lossy()
    }

    pub fn get(&self, position: usize) -> Value {
        self.values.raw_get(position).unwrap_or(Value::Nil)
    }

    pub fn number(&self, lua: &Lua, position: usize) -> Outcome<f64> {
        lua.coerce_number(self.get(position))?.ok_or_else(|| self.mistyped(position, "number"))
    }

    pub fn integer_or(&self, lua: &Lua, position: usize, default: i64) -> Outcome<i64> {
        if self.get(position).is_nil() {
            Ok(default)
        } else {
            Ok(self.number(lua, position)? as i64)
        }
    }

    pub fn string(&self, lua: &Lua, position: usize) -> Outcome<mlua::String> {
        lua.coerce_string(self.get(position))?.ok_or_else(|| self.mistyped(position, "string"))
    }

    pub fn bad(&self, position: usize, why: impl Display) -> Raised {
        Raised::Message(format!("bad argument #{position} to '{}' ({why})", self.name()))
    }

    fn mistyped(&self, position: usize, expected: &str) -> Raised {
        let found = if position > self.count { "no value" } else { type_name(&self.get(position)) };
        self.bad(position, format_args!("{expected} expected, got {found}"))
    }
}

impl FromLuaMulti for Arguments {
    fn from_lua_multi(values: MultiValue, lua: &Lua) -> mlua::Result<Self> {
        let (name, values, count) = FromLuaMulti::from_lua_multi(values, lua)?;
        Ok(Self { name, values, count })
    }
}

/// Lua 5.1 has one type of number, which mlua shows as two.
pub fn as_number(value: &Value) -> Option<f64> {
    match *value {
        Value::Integer(integer) => Some(integer as f64),
        Value::Number(number) => Some(number),
        _ => None,
    }
}

/// Returns the name that Lua's `type` gives.
pub fn type_name(value: &Value) -> &'static str {
    match value {
        Value::Integer(_) => "number",
        Value::LightUserData(_) | Value::Error(_) => "userdata",
        other => other.type_name(),
    }
}

impl From<mlua::Error> for Raised {
    fn from(error: mlua::Error) -> Self {
        Raised::Lua(error.into())
    }
}

impl From<causeway_resp::Error> for Raised {
    fn from(error: causeway_resp::Error) -> Self {
        Raised::Reply(error)
    }
}
