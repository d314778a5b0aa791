//! EVAL, EVALSHA and SCRIPT.

use causeway_resp::{Args, Error, Reply, Result};

use crate::arguments::is_flush_mode;
use crate::caller::{Caller, with_compiled};
use crate::digest::Digest;
use crate::run::Run;
use crate::script_cache::{NO_SCRIPT, ScriptCache};
use crate::script_store::ScriptStore;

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
        compiled.scripts.compile(&caller.view(), digest, source).map(drop)
    })?;
    if ScriptStore::SCRIPTS.get(caller.dataset(), digest.as_bytes()).is_none() {
        ScriptStore::SCRIPTS.set(&mut caller.writer(), digest.as_bytes(), source);
    }
    reply.bulk(digest.as_bytes());
    Ok(())
}

pub fn exists(caller: &mut dyn Caller, mut args: Args, reply: &mut Reply) -> Result {
    reply.array(args.len());
    with_compiled(caller, |caller, compiled| {
        for digest in args.rest().iter().map(|word| Digest::parse(word)) {
            let dataset = caller.dataset();
            reply.flag(
                digest.is_some_and(|digest| compiled.scripts.source(dataset, digest).is_ok()),
            );
        }
    });
    Ok(())
}

pub fn flush(caller: &mut dyn Caller, args: Args, reply: &mut Reply) -> Result {
    if !is_flush_mode(args) {
        return Err(Error::fixed("ERR SCRIPT FLUSH only support SYNC|ASYNC option"));
    }
    ScriptStore::SCRIPTS.clear(&mut caller.writer());
    caller.scripting().scripts = ScriptCache::default();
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
            if let Ok((_, script)) =
                compiled.scripts.compile(&caller.view(), Digest::of(source), source)
            {
                script.keep_source(source);
            }
        }),
        ("evalsha" | "evalsha_ro", [_, digest, ..]) => {
            if let Some(digest) = Digest::parse(digest) {
                caller.scripting().scripts.mark_used(digest);
            }
        }
        ("script|flush", _) if is_flush_mode(Args::new(words, 2)) => {
            caller.scripting().scripts = ScriptCache::default();
        }
        _ => {}
    }
}

/// Tells whether a reply says that EVALSHA did not find its script.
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
    with_compiled(caller, |caller, compiled| {
        let digest = compiled.scripts.digest_of(source);
        let (interpreter, script) = compiled.scripts.compile(&caller.view(), digest, source)?;
        script.keep_source(source);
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
        let source = compiled.scripts.source(caller.dataset(), digest)?;
        let (interpreter, script) = compiled.scripts.compile(&caller.view(), digest, source)?;
        run.call(caller, script.callee(interpreter, &digest), reply)
    })
}
