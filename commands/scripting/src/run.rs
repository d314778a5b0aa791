//! Runs a script or a function: parses the arguments, applies the flags, and lets others watch.

use causeway_resp::{Args, Error, Reply, Result};

use crate::callee::Callee;
use crate::caller::{Caller, ScriptRules};
use crate::lua::{Commands, Invocation, Watchdog};
use crate::shebang::Declared;

/// A run is one call of a script or function.
pub struct Run<'a> {
    request: &'a [&'a [u8]],
    keys: &'a [&'a [u8]],
    arguments: &'a [&'a [u8]],
    read_only: bool,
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
        let (watch, surroundings) = (caller.script_watch(), caller.surroundings());
        watch.begin(is_function.then_some((name, self.request)), surroundings.now_us() / 1000);
        let view = caller.view();
        let (db, busy_after_ms) = (view.db, view.settings.busy_reply_threshold_ms);
        let (started_ms, random_seed) = (view.now_ms(), view.random().u64(..));
        let invocation = Invocation {
            name,
            keys: self.keys,
            arguments: self.arguments,
            started_ms,
            random_seed,
            surroundings: &*surroundings,
            watchdog: Watchdog::Running {
                surroundings: &*surroundings,
                watch: &watch,
                busy_after_ms,
            },
            commands: &mut RestrictedCaller { caller, rules },
        };
        let result = interpreter.run(code, invocation, reply);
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

/// A caller whose commands are held to the rules of one run.
struct RestrictedCaller<'a> {
    caller: &'a mut dyn Caller,
    rules: ScriptRules,
}

impl Commands for RestrictedCaller<'_> {
    fn call(&mut self, words: &[&[u8]], reply: &mut Reply) -> Result {
        self.caller.call(words, self.rules, reply)
    }

    fn permits(&self, words: &[&[u8]]) -> Result<bool> {
        self.caller.permits(words)
    }
}
