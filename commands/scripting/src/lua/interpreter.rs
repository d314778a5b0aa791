//! Compiles and runs Lua code in the sandbox.

use causeway_resp::reply::Protocol;
use causeway_resp::{Error, Reply, Result};
use causeway_settings::Settings;
use mlua::{ChunkMode, Function, Lua, LuaOptions, StdLib, Table, Value};

use super::code::Compiled;
use super::errors::{as_reply, describe};
use super::native::{self, Outcome};
use super::output_limit::OutputLimit;
use super::redis::{self, Commands};
use super::register::{self, Functions};
use super::watchdog::Watchdog;
use super::{builtin, modules, to_reply};
use crate::surroundings::Surroundings;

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
    pub watchdog: Watchdog,
}

/// Creates its interpreter on first use, and costs nothing until then.
#[derive(Default)]
pub struct LazyInterpreter(Option<Box<Interpreter>>);

impl LazyInterpreter {
    pub fn get(&mut self, settings: &Settings) -> Result<&Interpreter> {
        let interpreter =
            self.0.take().map_or_else(|| Interpreter::new().map(Box::new), Ok).map_err(as_reply)?;
        let interpreter = self.0.insert(interpreter);
        interpreter.lua.set_memory_limit(settings.lua_memory_limit).map_err(as_reply)?;
        interpreter.lua.set_app_data(OutputLimit(settings.lua_memory_limit));
        Ok(interpreter)
    }

    pub fn used_memory(&self) -> usize {
        self.0.as_ref().map_or(0, |interpreter| interpreter.lua.used_memory())
    }
}

pub struct Interpreter {
    lua: Lua,
    /// `sandbox.lua` returns these three values.
    environment: Table,
    run: Function,
    load: Function,
}

impl Interpreter {
    fn new() -> mlua::Result<Self> {
        let lua = Lua::new_with(StdLib::STRING | StdLib::TABLE | StdLib::MATH, LuaOptions::new())?;
        let tools = lua.create_table_from([
            ("as_builtin", lua.create_function(builtin::wrap)?),
            ("locate", lua.create_function(|lua, ()| Ok(locate(lua)))?),
            ("check", lua.create_function(|lua, ()| Watchdog::check(lua))?),
        ])?;
        let sandbox = lua.load(include_str!("sandbox.lua")).set_name("=sandbox");
        let (environment, run, load) = sandbox.call((tools, modules::natives(&lua)?))?;
        Watchdog::install(&lua)?;
        Ok(Self { lua, environment, run, load })
    }

    pub fn compile_script(&self, code: &[u8]) -> Result<Compiled> {
        let function = self.compile(code, "@user_script", "script (new function)")?;
        Ok(Compiled {
            function: self.lua.create_registry_value(function).map_err(as_reply)?,
            is_script: true,
        })
    }

    /// Runs a library's code, which may only register functions.
    pub fn load_library(&self, code: &[u8]) -> Result<Functions> {
        let chunk = self.compile(code, "@user_function", "function")?;
        let mut functions = Functions::new();
        self.lua.set_app_data(Watchdog::loading());
        let serve = |lua: &Lua, arguments: &native::Arguments| match &*arguments.name() {
            "register_function" => register::register(lua, arguments, &mut functions),
            // Each member loads a library at a time of its own, so nothing is logged.
            _ => Ok(native::Returned::Nothing),
        };
        match self.call(&self.load, serve, chunk) {
            Ok(_) => Ok(functions),
            Err(Failure { text, .. }) => {
                Err(Error::new(format!("ERR Error registering functions: {text}")))
            }
        }
    }

    pub fn run(
        &self,
        code: &Compiled,
        invocation: Invocation,
        commands: impl Commands,
        reply: &mut Reply,
    ) -> Result {
        let Invocation { name, keys, arguments, started_ms, random_seed, surroundings, watchdog } =
            invocation;
        let lua = &self.lua;
        lua.set_app_data(watchdog);
        modules::reset(lua, random_seed);
        let strings = |words: &[&[u8]]| {
            let table = lua.create_table_with_capacity(words.len(), 0)?;
            words.iter().try_for_each(|word| table.raw_push(lua.create_string(word)?))?;
            Ok(table)
        };
        let inputs = strings(keys).and_then(|keys| Ok((keys, strings(arguments)?)));
        let (keys, arguments) =
            inputs.inspect_err(|_: &mlua::Error| self.collect_after_failure()).map_err(as_reply)?;

        let mut client = redis::Client {
            commands,
            surroundings,
            started_ms,
            reply: Reply::new(Protocol::Resp2),
        };
        let serve = |lua: &Lua, arguments: &native::Arguments| client.serve(lua, arguments);
        match self.call(&self.run, serve, (&code.function, code.is_script, keys, arguments)) {
            Ok(value) => to_reply::write(lua, value, client.reply.protocol, reply),
            Err(Failure { text, place: None }) => Err(Error::new(text)),
            Err(Failure { text, place: Some(place) }) => {
                Err(Error::new(format!("{text} script: {name}, on @{place}.")))
            }
        }
    }

    fn compile(&self, code: &[u8], name: &str, what: &str) -> Result<Function> {
        self.lua.expire_registry_values();
        let chunk = self.lua.load(code).set_name(name).set_mode(ChunkMode::Text);
        chunk.set_environment(self.environment.clone()).into_function().map_err(|error| {
            self.collect_after_failure();
            Error::new(format!("ERR Error compiling {what}: {}", describe(&error)))
        })
    }

    /// Calls an entry point of the sandbox, with `serve` behind the `redis` table meanwhile.
    fn call(
        &self,
        entry: &Function,
        mut serve: impl FnMut(&Lua, &native::Arguments) -> Outcome,
        arguments: impl mlua::IntoLuaMulti,
    ) -> std::result::Result<Value, Failure> {
        let ended = self.lua.scope(|scope| {
            let server = scope.create_function_mut(|lua, arguments| {
                native::finish(lua, serve(lua, &arguments))
            })?;
            entry.call::<(bool, Value, Option<String>)>((server, arguments))
        });
        let (error, place) = match ended {
            Ok((true, value, _)) => return Ok(value),
            Ok((false, error, place)) => (error, place),
            Err(error) => (Value::Error(error.into()), None),
        };
        let text = match error {
            Value::Table(table) => match table.raw_get("err") {
                Ok(Value::String(text)) => text.to_string_lossy(),
                _ => "ERR unknown error".to_owned(),
            },
            Value::String(text) => format!("ERR {}", text.to_string_lossy()),
            Value::Error(error) => format!("ERR {}", describe(&error)),
            _ => "ERR unknown error".to_owned(),
        };
        self.collect_after_failure();
        Err(Failure { text, place })
    }

    /// Lua 5.1 does not collect garbage when it runs out of memory, so one failure could cause the
    /// next.
    fn collect_after_failure(&self) {
        if self.lua.used_memory() > OutputLimit::of(&self.lua).0 / 4 {
            _ = self.lua.gc_collect();
        }
    }
}

struct Failure {
    /// The text starts with an error code.
    text: String,
    /// The place has the form `user_script:3`.
    place: Option<String>,
}

/// Returns the innermost line of the user's code that is running.
fn locate(lua: &Lua) -> Option<String> {
    let place = |frame: &mlua::Debug| {
        let source = frame.source().short_src.filter(|source| source != "sandbox")?;
        Some(format!("{source}:{}", frame.current_line()?))
    };
    (1..20).map_while(|level| lua.inspect_stack(level, place)).flatten().next()
}
