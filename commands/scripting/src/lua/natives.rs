//! Lists the functions that Rust gives to scripts, and runs them for one piece of code.

use std::sync::LazyLock;

use super::modules::{self, Options};
use super::native::{Call, Native, Outcome, refuse};
use super::raw::{Fault, Host, Raised, Returned, Stack, Value};
use super::redis::{self, Client};
use super::register::{self, Functions};
use super::watchdog::Watchdog;

#[derive(Clone, Copy)]
enum Code {
    Module(Native<Options>),
    Redis(redis::Function),
    Register,
    Check,
}

/// Each has its library, its name and its code. Lua knows it by its place in this list.
static NATIVES: LazyLock<Vec<(&str, &str, Code)>> = LazyLock::new(|| {
    let mut all = vec![
        ("loading", "register_function", Code::Register),
        ("os", "clock", Code::Redis(redis::clock)),
        ("tools", "check", Code::Check),
        ("tools", "as_builtin", Code::Module(as_builtin)),
        ("tools", "locate", Code::Module(locate)),
    ];
    all.extend(redis::FUNCTIONS.iter().map(|&(name, code)| ("redis", name, Code::Redis(code))));
    for (library, functions) in modules::LIBRARIES {
        all.extend(functions.iter().map(|&(name, code)| (library, name, Code::Module(code))));
    }
    all
});

/// Returns a table of libraries for the sandbox, each a table of functions.
pub fn libraries<'s>(lua: &mut Stack<'s>) -> Result<Value<'s>, Fault> {
    let (mut libraries, mut numbers) = (lua.table(0, 0)?, 0..);
    for functions in NATIVES.chunk_by(|one, next| one.0 == next.0) {
        let (name, mut library) = (functions[0].0, lua.table(0, 0)?);
        for ((_, name, _), number) in functions.iter().zip(&mut numbers) {
            let function = lua.native(number)?;
            lua.set_field(&mut library, name, function)?;
        }
        if name == "cjson" {
            lua.set_field(&mut library, "null", Value::Null)?;
        }
        lua.set_field(&mut libraries, name, library.into())?;
    }
    Ok(libraries.into())
}

/// What the natives act on while one piece of code runs. Each run starts afresh, so that it does not
/// matter what ran on this member before.
pub struct Natives<'a> {
    pub role: Role<'a>,
    pub options: Options,
    pub watchdog: Watchdog<'a>,
}

pub enum Role<'a> {
    Script(Client<'a>),
    Library(&'a mut Functions),
}

impl<'a> Natives<'a> {
    pub fn for_loading(functions: &'a mut Functions) -> Self {
        let (options, watchdog) = (Options::new(0), Watchdog::loading());
        Self { role: Role::Library(functions), options, watchdog }
    }
}

impl Host for Natives<'_> {
    fn call<'s>(&mut self, number: usize, lua: &mut Stack<'s>) -> Outcome<Returned<'s>> {
        let (_, name, code) = NATIVES[number];
        let call = &mut Call { count: lua.argument_count(), lua, name };
        match (code, &mut self.role) {
            (Code::Module(code), _) => code(call, &mut self.options),
            (Code::Redis(code), Role::Script(client)) => code(call, client),
            // Each member loads a library at a time of its own, so nothing is logged.
            (Code::Redis(_), Role::Library(_)) => Ok(Returned::Nothing),
            (Code::Register, Role::Library(functions)) => register::register(call, functions),
            (Code::Register, Role::Script(_)) => {
                refuse("ERR redis.register_function can only be called on FUNCTION LOAD command")
            }
            (Code::Check, _) => {
                self.objection().map_or(Ok(Returned::Nothing), |it| Err(Raised::Objection(it)))
            }
        }
    }

    fn objection(&mut self) -> Option<&'static str> {
        self.watchdog.objection()
    }
}

fn as_builtin<'s>(call: &mut Call<'_, 's>, _: &mut Options) -> Outcome<Returned<'s>> {
    Ok(Returned::One(call.lua.builtin(call.get(1))?))
}

fn locate<'s>(call: &mut Call<'_, 's>, _: &mut Options) -> Outcome<Returned<'s>> {
    let place = call.lua.place().map(|place| call.lua.message(place.as_bytes()));
    Ok(Returned::One(place.transpose()?.unwrap_or(Value::Nil)))
}
