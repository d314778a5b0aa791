//! `redis.register_function`, which a library calls while it loads.

use std::collections::BTreeMap;

use causeway_resp::Error;

use super::code::Compiled;
use super::native::{Call, Outcome, refuse};
use super::raw::{Kept, Returned, Stack, Table, Value};
use crate::shebang::{self, Declared};

/// A library's functions are keyed by their names in lower case.
pub type Functions = BTreeMap<String, Function>;

pub struct Function {
    pub name: String,
    pub description: Option<Vec<u8>>,
    pub declared: Declared,
    pub code: Compiled,
}

pub fn register<'s>(call: &mut Call<'_, 's>, functions: &mut Functions) -> Outcome<Returned<'s>> {
    let lua = &mut *call.lua;
    let given = match (call.count, lua.argument(1)) {
        (1, Value::Table(table)) => Given::named(lua, table)?,
        (1, _) => {
            return refuse(
                "ERR calling redis.register_function with a single argument is only applicable to \
                 Lua table (representing named arguments).",
            );
        }
        (2, name) => Given {
            name: Some(text(lua, name, "first argument")?),
            callback: Some(callback(lua, lua.argument(2), "second argument")?),
            ..Given::default()
        },
        _ => return refuse("ERR wrong number of arguments to redis.register_function"),
    };
    let Some(name) = given.name else {
        return refuse("ERR redis.register_function must get a function name argument");
    };
    let Some(callback) = given.callback else {
        return refuse("ERR redis.register_function must get a callback argument");
    };
    let name = shebang::check_name(&name)?;
    let code = Compiled { function: callback, is_script: false };
    let function =
        Function { name, description: given.description, declared: given.declared, code };
    match functions.insert(function.name.to_ascii_lowercase(), function) {
        Some(_) => refuse("ERR Function already exists in the library"),
        None => Ok(Returned::Nothing),
    }
}

#[derive(Default)]
struct Given {
    name: Option<Vec<u8>>,
    callback: Option<Kept>,
    description: Option<Vec<u8>>,
    declared: Declared,
}

impl Given {
    fn named(lua: &mut Stack, table: Table) -> Outcome<Self> {
        let mut given = Self::default();
        lua.all(table, |lua, key, value| given.take(lua, key, value).and(Ok(true)))?;
        Ok(given)
    }

    fn take<'s>(&mut self, lua: &mut Stack<'s>, key: Value<'s>, value: Value<'s>) -> Outcome<()> {
        let Some(key) = lua.text_of(key)? else {
            return refuse(
                "ERR named argument key given to redis.register_function is not a string",
            );
        };
        match &key.to_ascii_lowercase()[..] {
            b"function_name" => self.name = Some(text(lua, value, "function_name argument given")?),
            b"description" => {
                self.description = Some(text(lua, value, "description argument given")?);
            }
            b"callback" => self.callback = Some(callback(lua, value, "callback argument given")?),
            b"flags" => self.declared = flags(lua, value)?,
            _ => return refuse("ERR unknown argument given to redis.register_function"),
        }
        Ok(())
    }
}

fn text<'s>(lua: &mut Stack<'s>, value: Value<'s>, which: &str) -> Outcome<Vec<u8>> {
    Ok(lua.text_of(value)?.ok_or_else(|| mistyped(which, "a string"))?.to_vec())
}

fn callback(lua: &mut Stack, value: Value, which: &str) -> Outcome<Kept> {
    match value {
        Value::Function(_) => Ok(lua.keep(value)?),
        _ => Err(mistyped(which, "a function").into()),
    }
}

fn flags(lua: &mut Stack, value: Value) -> Outcome<Declared> {
    let Value::Table(table) = value else {
        return Err(mistyped("flags argument", "a table representing function flags").into());
    };
    let declared = (1..=lua.sequence_len(table)?).try_fold(Declared::default(), |all, index| {
        lua.scope(|lua| all.with(lua.item(table, index).ok()?.as_bytes()?))
    });
    declared.map_or(refuse("ERR unknown flag given"), Ok)
}

fn mistyped(which: &str, expected: &str) -> Error {
    Error::new(format!("ERR {which} to redis.register_function must be {expected}"))
}
