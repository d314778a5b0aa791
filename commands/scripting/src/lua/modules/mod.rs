//! The libraries that Redis adds to Lua.

mod bit;
mod cjson;
mod cmsgpack;
mod packing;
mod random;

use super::native::Native;
use super::raw::{Fault, Stack, Table};

type Functions = &'static [(&'static str, Native<Options>)];

pub const LIBRARIES: [(&str, Functions); 5] = [
    ("bit", bit::FUNCTIONS),
    ("cjson", cjson::FUNCTIONS),
    ("cmsgpack", cmsgpack::FUNCTIONS),
    ("math", random::FUNCTIONS),
    ("struct", packing::FUNCTIONS),
];

/// What the libraries remember during one run.
pub struct Options {
    cjson: cjson::Options,
    generator: random::Generator,
}

impl Options {
    pub fn new(random_seed: u64) -> Self {
        Self { cjson: cjson::Options::default(), generator: random::Generator(random_seed) }
    }
}

/// Describes a table whose keys are all positive integers.
struct Array {
    count: usize,
    highest: usize,
}

impl Array {
    fn of(lua: &mut Stack, table: Table) -> Result<Option<Self>, Fault> {
        let mut array = Self { count: 0, highest: 0 };
        let is_array = lua.all(table, |_, key, _| {
            let index = key.as_integer().and_then(|it| usize::try_from(it).ok()).unwrap_or(0);
            array = Self { count: array.count + 1, highest: array.highest.max(index) };
            Ok::<_, Fault>(index > 0)
        })?;
        Ok(is_array.then_some(array))
    }
}
