//! `redis.register_function`, which a library calls while it loads.

use std::collections::BTreeMap;

use causeway_resp::Error;
use mlua::{Lua, Table, Value};

use super::code::Compiled;
use super::native::{Arguments, Outcome, Returned, refuse};
use crate::shebang::{self, Declared};

/// A library's functions are keyed by their names in lower case.
pub type Functions = BTreeMap<String, Function>;

pub struct Function {
    pub name: String,
    pub description: Option<Vec<u8>>,
    pub declared: Declared,
    pub code: Compiled,
}

pub fn register(lua: &Lua, arguments: &Arguments, functions: &mut Functions) -> Outcome {
    let given = match (arguments.count, arguments.get(1)) {
        (1, Value::Table(table)) => Given::named(lua, &table)?,
        (1, _) => {
            return refuse(
                "ERR calling redis.register_function with a single argument is only applicable to \
                 Lua table (representing named arguments).",
            );
        }
        (2, name) => Given {
            name: Some(text(lua, name, "first argument")?),
            callback: Some(callback(arguments.get(2), "second argument")?),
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
    let code = Compiled { function: lua.create_registry_value(callback)?, is_script: false };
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
    callback: Option<mlua::Function>,
    description: Option<Vec<u8>>,
    declared: Declared,
}

impl Given {
    fn named(lua: &Lua, table: &Table) -> Outcome<Self> {
        let mut given = Self::default();
        for pair in table.pairs::<Value, Value>() {
            let (key, value) = pair?;
            let Some(key) = lua.coerce_string(key)? else {
                return refuse(
                    "ERR named argument key given to redis.register_function is not a string",
                );
            };
            match &key.as_bytes().to_ascii_lowercase()[..] {
                b"function_name" => {
                    given.name = Some(text(lua, value, "function_name argument given")?);
                }
                b"description" => {
                    given.description = Some(text(lua, value, "description argument given")?);
                }
                b"callback" => given.callback = Some(callback(value, "callback argument given")?),
                b"flags" => given.declared = flags(value)?,
                _ => return refuse("ERR unknown argument given to redis.register_function"),
            }
        }
        Ok(given)
    }
}

fn text(lua: &Lua, value: Value, which: &str) -> Outcome<Vec<u8>> {
    let text = lua.coerce_string(value)?.ok_or_else(|| mistyped(which, "a string"))?;
    Ok(text.as_bytes().to_vec())
}

fn callback(value: Value, which: &str) -> Outcome<mlua::Function> {
    Ok(value.as_function().cloned().ok_or_else(|| mistyped(which, "a function"))?)
}

fn flags(value: Value) -> Outcome<Declared> {
    let table = value.as_table();
    let table =
        table.ok_or_else(|| mistyped("flags argument", "a table representing function flags"))?;
    let declared = table
        .sequence_values::<mlua::String>()
        .try_fold(Declared::default(), |all, flag| all.with(&flag.ok()?.as_bytes()));
    declared.map_or(refuse("ERR unknown flag given"), Ok)
}

fn mistyped(which: &str, expected: &str) -> Error {
    Error::new(format!("ERR {which} to redis.register_function must be {expected}"))
}
