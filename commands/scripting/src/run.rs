//! What scripts and functions share: their arguments, their flags, and being watched.

use super::lua::{Compiled, Interpreter, Invocation};
use super::shebang::Declared;
use crate::{Args, Error, Reply, Result};
use crate::{Caller, RunningScript, ScriptRules};

/// One call of a script or function.
pub struct Run<'a> {
    request: &'a [&'a [u8]],
    keys: &'a [&'a [u8]],
    arguments: &'a [&'a [u8]],
    read_only: bool,
}

/// What a [`Run`] calls.
pub struct Callee<'a> {
    pub interpreter: &'a Interpreter,
    pub code: &'a Compiled,
    /// A script's digest or a function's name.
    pub name: &'a str,
    pub is_function: bool,
    /// `None` for a script without a shebang, which is checked command by command.
    pub declared: Option<Declared>,
}

impl<'a> Run<'a> {
    /// `args` is placed at the number of keys; `bad_count` is the error if that is no number.
    pub fn parse(mut args: Args<'a>, read_only: bool, bad_count: Error) -> Result<Self> {
        let count = usize::try_from(args.integer().or(Err(bad_count))?);
        let count = count.or(Err(Error::fixed("ERR Number of keys can't be negative")))?;
        let too_many = Error::fixed("ERR Number of keys can't be greater than number of args");
        let keys = args.take(count).or(Err(too_many))?;
        Ok(Self { request: args.request(), keys, arguments: args.rest(), read_only })
    }

    pub fn call(&self, caller: &mut dyn Caller, callee: Callee, reply: &mut Reply) -> Result {
        let Callee { interpreter, code, name, is_function, declared } = callee;
        let rules = self.rules(caller, declared)?;
        let (watch, db) = (caller.script_watch(), caller.db());
        let shown = if is_function { self.request } else { &[] };
        watch.begin(RunningScript {
            function: is_function.then(|| name.to_owned()),
            request: shown.iter().map(|word| word.to_vec()).collect(),
            started_ms: caller.surroundings().now_us() / 1000,
        });
        let invocation = Invocation { name, keys: self.keys, arguments: self.arguments, rules };
        let result = interpreter.run(code, invocation, caller, reply);
        watch.end();
        caller.set_db(db);
        result
    }

    /// A script with flags is refused at the start, so that it cannot fail halfway.
    fn rules(&self, caller: &mut dyn Caller, declared: Option<Declared>) -> Result<ScriptRules> {
        let Some(declared) = declared else {
            return Ok(ScriptRules { read_only: self.read_only, allow_oom: false });
        };
        if declared.has("no-writes") {
            return Ok(ScriptRules { read_only: true, allow_oom: true });
        } else if self.read_only {
            return Err(Error::fixed(
                "ERR Can not execute a script with write flag using *_ro command.",
            ));
        } else if let Some(refusal) = caller.write_refusal() {
            return Err(refusal);
        } else if !declared.has("allow-oom") && caller.is_out_of_memory() {
            return Err(Error::OUT_OF_MEMORY);
        }
        Ok(ScriptRules { read_only: false, allow_oom: true })
    }
}
