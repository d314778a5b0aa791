//! The libraries that Redis adds to Lua.

mod bit;
mod cjson;
mod cmsgpack;
mod packing;
mod random;

use mlua::{Lua, Table, Value};

use super::native::{self, Native};

const LIBRARIES: [(&str, &[(&str, Native)]); 5] = [
    ("bit", bit::FUNCTIONS),
    ("cjson", cjson::FUNCTIONS),
    ("cmsgpack", cmsgpack::FUNCTIONS),
    ("math", random::FUNCTIONS),
    ("struct", packing::FUNCTIONS),
];

/// Returns a table of libraries, each a table of functions for the sandbox to wrap.
pub fn natives(lua: &Lua) -> mlua::Result<Table> {
    let libraries = lua.create_table()?;
    for (library_name, functions) in LIBRARIES {
        let library = lua.create_table()?;
        for &(name, function) in functions {
            let call = move |lua: &Lua, arguments| native::finish(lua, function(lua, &arguments));
            library.set(name, lua.create_function(call)?)?;
        }
        libraries.set(library_name, library)?;
    }
    libraries.get::<Table>("cjson")?.set("null", Value::NULL)?;
    Ok(libraries)
}

/// Gives a run fresh state, so that it does not matter what ran on this member before.
pub fn reset(lua: &Lua, random_seed: u64) {
    lua.set_app_data(cjson::Options::default());
    lua.set_app_data(random::Generator(random_seed));
}

/// A table's shape tells what its keys are.
enum Shape {
    /// All keys are positive integers.
    Array {
        count: usize,
        highest: usize,
    },
    Map {
        count: usize,
    },
}

impl Shape {
    fn of(table: &Table) -> mlua::Result<Self> {
        let (mut count, mut highest) = (0, Some(0));
        table.for_each(|key: Value, _: Value| {
            let index = key.as_usize().filter(|&index| index > 0);
            (count, highest) = (count + 1, highest.zip(index).map(|(a, b)| a.max(b)));
            Ok(())
        })?;
        Ok(highest.map_or(Self::Map { count }, |highest| Self::Array { count, highest }))
    }
}
