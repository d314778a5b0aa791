//! EVAL, EVALSHA and SCRIPT.

use std::collections::BTreeMap;

use causeway_polog::Store;

use super::lua::{Compiled, Interpreter, LazyInterpreter};
use super::run::{Callee, Run};
use super::script_store::ScriptStore;
use super::shebang::{self, Declared};
use super::{is_flush_mode, with_compiled};
use crate::Caller;
use crate::{Args, Error, Reply, Result};

/// How many scripts stay compiled, beyond the number that were loaded.
const SPARE_SCRIPTS: usize = 500;
const NO_SCRIPT: Error = Error::fixed("NOSCRIPT No matching script. Please use EVAL.");

pub fn eval(caller: &mut dyn Caller, args: Args, reply: &mut Reply) -> Result {
    run_source(caller, args, false, reply)
}

pub fn eval_ro(caller: &mut dyn Caller, args: Args, reply: &mut Reply) -> Result {
    run_source(caller, args, true, reply)
}

pub fn evalsha(caller: &mut dyn Caller, args: Args, reply: &mut Reply) -> Result {
    run_digest(caller, args, false, reply)
}

pub fn evalsha_ro(caller: &mut dyn Caller, args: Args, reply: &mut Reply) -> Result {
    run_digest(caller, args, true, reply)
}

pub fn load(caller: &mut dyn Caller, mut args: Args, reply: &mut Reply) -> Result {
    let source = args.word()?;
    let digest = Digest::of(source);
    with_compiled(caller, |caller, compiled| {
        compiled.scripts.compile(caller, digest, source).map(drop)
    })?;
    if ScriptStore::SCRIPTS.get(caller.store(), &digest.0).is_none() {
        ScriptStore::SCRIPTS.set(&mut caller.writer(), &digest.0, source);
    }
    reply.bulk(digest.0);
    Ok(())
}

pub fn exists(caller: &mut dyn Caller, mut args: Args, reply: &mut Reply) -> Result {
    reply.array(args.len());
    with_compiled(caller, |caller, compiled| {
        for digest in args.rest().iter().map(|word| Digest::parse(word)) {
            let store = caller.store();
            reply.flag(digest.is_some_and(|digest| compiled.scripts.source(store, digest).is_ok()));
        }
    });
    Ok(())
}

pub fn flush(caller: &mut dyn Caller, args: Args, reply: &mut Reply) -> Result {
    if !is_flush_mode(args) {
        return Err(Error::fixed("ERR SCRIPT FLUSH only support SYNC|ASYNC option"));
    }
    ScriptStore::SCRIPTS.clear(&mut caller.writer());
    caller.scripting().scripts = Cache::default();
    reply.ok();
    Ok(())
}

pub fn debug(_: &mut dyn Caller, mut args: Args, reply: &mut Reply) -> Result {
    if !args.flag("NO") {
        return Err(Error::fixed("ERR Causeway has no Lua debugger; use redis.log"));
    }
    reply.ok();
    Ok(())
}

/// Does to this member's cache what a request would do, for one that another member runs.
pub fn cache_forwarded(caller: &mut dyn Caller, full_name: &str, words: &[&[u8]]) {
    match (full_name, words) {
        ("eval" | "eval_ro", [_, source, ..]) => with_compiled(caller, |caller, compiled| {
            // The member that runs it reports a script that does not compile.
            if let Ok((_, script)) = compiled.scripts.compile(caller, Digest::of(source), source) {
                script.sent_source.get_or_insert_with(|| source.to_vec());
            }
        }),
        ("evalsha" | "evalsha_ro", [_, digest, ..]) => {
            if let Some(digest) = Digest::parse(digest) {
                caller.scripting().scripts.mark_used(digest);
            }
        }
        ("script|flush", _) if is_flush_mode(Args::new(words, 2)) => {
            caller.scripting().scripts = Cache::default();
        }
        _ => {}
    }
}

/// Whether a reply says that EVALSHA did not find its script.
pub fn is_no_script(reply: &[u8]) -> bool {
    let error = reply.strip_prefix(b"-").and_then(|line| line.strip_suffix(b"\r\n"));
    error == Some(NO_SCRIPT.text().as_bytes())
}

fn run_source(
    caller: &mut dyn Caller,
    mut args: Args,
    read_only: bool,
    reply: &mut Reply,
) -> Result {
    let (source, run) = (args.word()?, Run::parse(args, read_only, Error::NOT_INTEGER)?);
    let digest = Digest::of(source);
    with_compiled(caller, |caller, compiled| {
        let (interpreter, script) = compiled.scripts.compile(caller, digest, source)?;
        script.sent_source.get_or_insert_with(|| source.to_vec());
        run.call(caller, script.callee(interpreter, &digest), reply)
    })
}

fn run_digest(
    caller: &mut dyn Caller,
    mut args: Args,
    read_only: bool,
    reply: &mut Reply,
) -> Result {
    let digest = Digest::parse(args.word()?).ok_or(NO_SCRIPT)?;
    let run = Run::parse(args, read_only, Error::NOT_INTEGER)?;
    with_compiled(caller, |caller, compiled| {
        let source = compiled.scripts.source(caller.store(), digest)?;
        let (interpreter, script) = compiled.scripts.compile(caller, digest, source)?;
        run.call(caller, script.callee(interpreter, &digest), reply)
    })
}

/// SHA-1, in lower-case hexadecimal.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Digest([u8; 40]);

impl Digest {
    pub fn of(source: &[u8]) -> Self {
        let bytes = sha1_smol::Sha1::from(source).digest().bytes();
        let nibble = |at: usize| bytes[at / 2] >> (4 - at % 2 * 4) & 0xf;
        Self(std::array::from_fn(|at| b"0123456789abcdef"[usize::from(nibble(at))]))
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default()
    }

    pub fn parse(word: &[u8]) -> Option<Self> {
        <[u8; 40]>::try_from(word).ok().map(|text| Self(text.map(|b| b.to_ascii_lowercase())))
    }
}

/// The scripts compiled on this member. The one used longest ago makes room for a new one.
#[derive(Default)]
pub struct Cache {
    interpreter: LazyInterpreter,
    scripts: BTreeMap<Digest, Script>,
    uses: u64,
}

struct Script {
    code: Compiled,
    declared: Option<Declared>,
    /// The source is kept if EVAL sent it, so that EVALSHA works even if it was never loaded.
    sent_source: Option<Vec<u8>>,
    last_use: u64,
}

impl Cache {
    /// The number of scripts that EVALSHA would find.
    pub fn len(&self, store: &Store) -> usize {
        let only_here = |(digest, script): &(&Digest, &Script)| {
            script.sent_source.is_some() && ScriptStore::SCRIPTS.get(store, &digest.0).is_none()
        };
        ScriptStore::SCRIPTS.len(store) + self.scripts.iter().filter(only_here).count()
    }

    pub fn used_memory(&self) -> usize {
        self.interpreter.used_memory()
    }

    pub fn sent_source(&self, digest: Digest) -> Option<&[u8]> {
        self.scripts.get(&digest)?.sent_source.as_deref()
    }

    /// Empty for a script that EVAL has cached, which is compiled already.
    fn source<'a>(&self, store: &'a Store, digest: Digest) -> Result<&'a [u8]> {
        match self.sent_source(digest) {
            Some(_) => Ok(&[]),
            None => ScriptStore::SCRIPTS.get(store, &digest.0).ok_or(NO_SCRIPT),
        }
    }

    fn mark_used(&mut self, digest: Digest) {
        if let Some(script) = self.scripts.get_mut(&digest) {
            self.uses += 1;
            script.last_use = self.uses;
        }
    }

    /// Reads `source` only if the script is not compiled yet.
    fn compile(
        &mut self,
        caller: &dyn Caller,
        digest: Digest,
        source: &[u8],
    ) -> Result<(&Interpreter, &mut Script)> {
        let interpreter = self.interpreter.get(caller.settings())?;
        if !self.scripts.contains_key(&digest) {
            let (declared, code) = shebang::parse_script(source)?;
            let code = interpreter.compile_script(code)?;
            let room = SPARE_SCRIPTS + ScriptStore::SCRIPTS.len(caller.store());
            if self.scripts.len() >= room {
                let oldest = self.scripts.iter().min_by_key(|(_, script)| script.last_use);
                oldest.map(|(&digest, _)| digest).and_then(|digest| self.scripts.remove(&digest));
            }
            self.scripts.insert(digest, Script { code, declared, sent_source: None, last_use: 0 });
        }
        let script = self.scripts.get_mut(&digest).ok_or(NO_SCRIPT)?;
        self.uses += 1;
        script.last_use = self.uses;
        Ok((interpreter, script))
    }
}

impl Script {
    fn callee<'a>(&'a self, interpreter: &'a Interpreter, digest: &'a Digest) -> Callee<'a> {
        let (code, declared) = (&self.code, self.declared);
        Callee { interpreter, code, name: digest.as_str(), is_function: false, declared }
    }
}
