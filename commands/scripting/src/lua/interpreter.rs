//! Compiles and runs Lua code in the sandbox.

use std::ffi::CStr;

use causeway_resp::reply::Protocol;
use causeway_resp::{Error, Reply, Result};
use causeway_settings::Settings;

use super::code::Compiled;
use super::modules::Options;
use super::natives::{self, Natives, Role};
use super::raw::{Fault, Kept, Stack, State, Value};
use super::redis::{Client, Commands};
use super::register::Functions;
use super::to_reply;
use super::watchdog::Watchdog;
use crate::surroundings::Surroundings;

/// A buffer that one large reply has grown beyond this is not kept.
const MAX_SPARE_BYTES: usize = 1 << 16;

/// An invocation holds the inputs of one run of a script or function.
pub struct Invocation<'a> {
    /// Error messages call the script by this name.
    pub name: &'a str,
    pub keys: &'a [&'a [u8]],
    pub arguments: &'a [&'a [u8]],
    /// The command that runs the script began at this time.
    pub started_ms: u64,
    pub random_seed: u64,
    pub surroundings: &'a dyn Surroundings,
    pub watchdog: Watchdog<'a>,
    pub commands: &'a mut dyn Commands,
}

/// Creates its interpreter on first use, and costs nothing until then.
#[derive(Default)]
pub struct LazyInterpreter(Option<Box<Interpreter>>);

impl LazyInterpreter {
    pub fn get(&mut self, settings: &Settings) -> Result<&mut Interpreter> {
        let mut interpreter = self.0.take().map_or_else(|| Interpreter::new().map(Box::new), Ok)?;
        interpreter.state.set_memory_limit(settings.lua_memory_limit);
        Ok(self.0.insert(interpreter))
    }

    pub fn used_memory(&self) -> usize {
        self.0.as_ref().map_or(0, |interpreter| interpreter.state.used_memory())
    }
}

pub struct Interpreter {
    state: State,
    /// `sandbox.lua` returns these three values.
    environment: Kept,
    run: Kept,
    load: Kept,
    /// The replies to a script's commands pass through here.
    command_reply: Reply,
}

impl Interpreter {
    fn new() -> Result<Self> {
        let mut state = State::new(usize::MAX);
        let (environment, run, load) = state.enter(|lua| {
            let broken = |error| Error::new(format!("ERR {}", text_of(error)));
            let sandbox = lua.compile(include_bytes!("sandbox.lua"), c"=sandbox", None)?;
            let (sandbox, libraries) = (sandbox.map_err(broken)?, natives::libraries(lua)?);
            let [environment, run, load] = lua
                .call(sandbox, &[libraries], &mut Natives::for_loading(&mut Functions::new()))?
                .map_err(broken)?;
            Ok::<_, Error>((lua.keep(environment)?, lua.keep(run)?, lua.keep(load)?))
        })?;
        Ok(Self { state, environment, run, load, command_reply: Reply::new(Protocol::Resp2) })
    }

    pub fn compile_script(&mut self, code: &[u8]) -> Result<Compiled> {
        let function = self.compile(code, c"@user_script", "script (new function)")?;
        Ok(Compiled { function, is_script: true })
    }

    /// Runs a library's code, which may only register functions.
    pub fn load_library(&mut self, code: &[u8]) -> Result<Functions> {
        let (chunk, mut functions) =
            (self.compile(code, c"@user_function", "function")?, Functions::new());
        let loaded = self.state.enter(|lua| {
            let chunk = lua.fetch(&chunk)?;
            enter(lua, &self.load, &[chunk], &mut Natives::for_loading(&mut functions)).map(drop)
        });
        loaded.map(|()| functions).map_err(|Failure { text, .. }| {
            self.state.collect_if_short();
            Error::new(format!("ERR Error registering functions: {text}"))
        })
    }

    pub fn run(&mut self, code: &Compiled, invocation: Invocation, reply: &mut Reply) -> Result {
        let Invocation { name, keys, arguments, started_ms, surroundings, commands, .. } =
            invocation;
        self.command_reply.protocol = Protocol::Resp2;
        let result = self.state.enter(|lua| {
            let client =
                Client { commands, surroundings, started_ms, reply: &mut self.command_reply };
            let natives = &mut Natives {
                role: Role::Script(client),
                options: Options::new(invocation.random_seed),
                watchdog: invocation.watchdog,
            };
            let (function, is_script) =
                (lua.fetch(&code.function)?, Value::Boolean(code.is_script));
            let inputs = [function, is_script, strings(lua, keys)?, strings(lua, arguments)?];
            match enter(lua, &self.run, &inputs, natives) {
                Ok(value) => to_reply::write(lua, value, self.command_reply.protocol, reply),
                Err(Failure { text, place: None }) => Err(Error::new(text)),
                Err(Failure { text, place: Some(place) }) => {
                    Err(Error::new(format!("{text} script: {name}, on @{place}.")))
                }
            }
        });
        if self.command_reply.bytes.capacity() > MAX_SPARE_BYTES {
            self.command_reply = Reply::new(Protocol::Resp2);
        }
        result.inspect_err(|_| self.state.collect_if_short())
    }

    fn compile(&mut self, code: &[u8], name: &CStr, what: &str) -> Result<Kept> {
        let compiled = self.state.enter(|lua| {
            let environment = lua.fetch(&self.environment)?;
            match lua.compile(code, name, Some(environment))? {
                Ok(function) => Ok(lua.keep(function)?),
                Err(error) => {
                    Err(Error::new(format!("ERR Error compiling {what}: {}", text_of(error))))
                }
            }
        });
        compiled.inspect_err(|_| self.state.collect_if_short())
    }
}

struct Failure {
    /// The text starts with an error code.
    text: String,
    /// The place has the form `user_script:3`.
    place: Option<String>,
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self { text: format!("ERR {}", fault.0), place: None }
    }
}

/// Calls an entry point of the sandbox.
fn enter<'s>(
    lua: &mut Stack<'s>,
    entry: &Kept,
    inputs: &[Value],
    natives: &mut Natives,
) -> std::result::Result<Value<'s>, Failure> {
    let entry = lua.fetch(entry)?;
    let (error, place) = match lua.call(entry, inputs, natives)? {
        Ok([Value::Boolean(true), value, _]) => return Ok(value),
        Ok([_, error, place]) => (error, place),
        Err(error) => (error, Value::Nil),
    };
    let text = match error {
        Value::Table(table) => Some(lua.field(table, "err")?).filter(is_string).map(text_of),
        other => is_string(&other).then(|| format!("ERR {}", text_of(other))),
    };
    let text = text.unwrap_or_else(|| "ERR unknown error".to_owned());
    Err(Failure { text, place: Some(place).filter(is_string).map(text_of) })
}

fn strings<'s>(lua: &mut Stack<'s>, words: &[&[u8]]) -> std::result::Result<Value<'s>, Fault> {
    let mut table = lua.table(words.len(), 0)?;
    for word in words {
        lua.scope(|lua| lua.string(word).and_then(|word| lua.append(&mut table, word)))?;
    }
    Ok(table.into())
}

fn is_string(value: &Value) -> bool {
    matches!(value, Value::String(_))
}

fn text_of(value: Value) -> String {
    String::from_utf8_lossy(value.as_bytes().unwrap_or_default()).into_owned()
}
