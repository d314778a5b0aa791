//! FCALL and FUNCTION.

use std::collections::{BTreeMap, BTreeSet};

use causeway_rdb as rdb;
use causeway_resp::{Args, Error, Reply, Result, glob};

use crate::arguments::{error_quoting, is_flush_mode};
use crate::caller::{Caller, with_compiled};
use crate::library::{Catalogue, Library, import_library, library_source, library_sources};
use crate::run::Run;
use crate::script_store::ScriptStore;
use crate::shebang;

pub fn fcall(caller: &mut dyn Caller, args: Args, reply: &mut Reply) -> Result {
    call(caller, args, false, reply)
}

pub fn fcall_ro(caller: &mut dyn Caller, args: Args, reply: &mut Reply) -> Result {
    call(caller, args, true, reply)
}

pub fn load(caller: &mut dyn Caller, mut args: Args, reply: &mut Reply) -> Result {
    let mut policy = Policy::Append;
    while args.len() > 1 {
        if !args.flag("REPLACE") {
            return Err(error_quoting("Unknown option given: ", args.word()?, ""));
        }
        policy = Policy::Replace;
    }
    let source = args.word()?;
    let (name, _) = shebang::parse_library(source)?;
    if policy == Policy::Append && library_source(caller.dataset(), &name).is_some() {
        return Err(Error::new(format!("ERR Library '{name}' already exists")));
    }
    install(caller, &[source], policy)?;
    reply.bulk(name);
    Ok(())
}

pub fn delete(caller: &mut dyn Caller, mut args: Args, reply: &mut Reply) -> Result {
    let name = args.word()?;
    let stored = ScriptStore::LIBRARIES.get(caller.dataset(), name);
    stored.ok_or(Error::fixed("ERR Library not found"))?;
    ScriptStore::LIBRARIES.remove(&mut caller.writer(), name);
    with_catalogue(caller, |_, _| reply.ok());
    Ok(())
}

pub fn flush(caller: &mut dyn Caller, args: Args, reply: &mut Reply) -> Result {
    if args.len() > 1 {
        return Err(Error::subcommand_syntax(args.request()));
    } else if !is_flush_mode(args) {
        return Err(Error::fixed("ERR FUNCTION FLUSH only supports SYNC|ASYNC option"));
    }
    ScriptStore::LIBRARIES.clear(&mut caller.writer());
    caller.scripting().libraries = Catalogue::default();
    reply.ok();
    Ok(())
}

pub fn list(caller: &mut dyn Caller, mut args: Args, reply: &mut Reply) -> Result {
    let (mut with_code, mut pattern) = (false, None);
    while !args.is_empty() {
        if !with_code && args.flag("WITHCODE") {
            with_code = true;
        } else if pattern.is_none() && args.flag("LIBRARYNAME") {
            let missing = Error::fixed("ERR library name argument was not given");
            pattern = Some(glob::checked(args.optional().ok_or(missing)?)?);
        } else {
            return Err(error_quoting("Unknown argument ", args.word()?, ""));
        }
    }
    let pattern = pattern.unwrap_or(b"*");
    with_catalogue(caller, |caller, catalogue| {
        let libraries = catalogue.libraries.iter();
        let listed =
            libraries.filter(|(name, _)| glob::matches_ignoring_case(pattern, name.as_bytes()));
        reply.array(listed.clone().count());
        for (name, library) in listed {
            let code = library_source(caller.dataset(), name).filter(|_| with_code);
            describe(name, library, code, reply);
        }
    });
    Ok(())
}

pub fn dump(caller: &mut dyn Caller, _: Args, reply: &mut Reply) -> Result {
    reply.bulk(rdb::dump_functions(library_sources(caller.dataset())));
    Ok(())
}

pub fn restore(caller: &mut dyn Caller, mut args: Args, reply: &mut Reply) -> Result {
    if args.len() > 2 {
        return Err(Error::subcommand_syntax(args.request()));
    }
    let payload = args.word()?;
    let policies =
        [("APPEND", Policy::Append), ("REPLACE", Policy::Replace), ("FLUSH", Policy::Flush)];
    let policy = args.choice(&policies).unwrap_or(Policy::Append);
    args.end().or(Err(Error::fixed(
        "ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.",
    )))?;
    install(caller, &rdb::restore_functions(payload)?, policy)?;
    reply.ok();
    Ok(())
}

/// This runs only when no script does. While one is overdue, the engine answers without its lock.
pub fn stats(caller: &mut dyn Caller, _: Args, reply: &mut Reply) -> Result {
    reply.map(2);
    reply.name("running_script").nil();
    reply.name("engines").map(1);
    reply.name("LUA").map(2);
    with_catalogue(caller, |_, catalogue| {
        reply.name("libraries_count").count(catalogue.libraries.len());
        reply.name("functions_count").count(catalogue.function_count());
    });
    Ok(())
}

fn call(caller: &mut dyn Caller, mut args: Args, read_only: bool, reply: &mut Reply) -> Result {
    let name = args.word()?;
    with_catalogue(caller, |caller, catalogue| {
        let callee = catalogue.find(name, caller.settings())?;
        let run = Run::parse(args, read_only, Error::fixed("ERR Bad number of keys provided"))?;
        run.call(caller, callee, reply)
    })
}

/// The policy says what becomes of the existing libraries when new ones arrive.
#[derive(Clone, Copy, PartialEq)]
enum Policy {
    Append,
    Replace,
    Flush,
}

/// Stores all the libraries or none.
fn install(caller: &mut dyn Caller, sources: &[impl AsRef<[u8]>], policy: Policy) -> Result {
    with_catalogue(caller, |caller, catalogue| {
        let mut new = BTreeMap::new();
        for source in sources.iter().map(AsRef::as_ref) {
            let (name, _) = shebang::parse_library(source)?;
            let exists = policy == Policy::Append && catalogue.libraries.contains_key(&name);
            if exists || new.contains_key(&name) {
                return Err(Error::new(format!("ERR Library {name} already exists")));
            }
            new.insert(name, catalogue.compile(source, caller.settings())?);
        }

        let stays = |name: &String| policy != Policy::Flush && !new.contains_key(name);
        let staying = catalogue.libraries.iter().filter(|(name, _)| stays(name));
        let mut taken: BTreeSet<_> = staying.flat_map(|(_, old)| old.functions.keys()).collect();
        let mut functions = new.values().flat_map(|library| &library.functions);
        if let Some((_, clash)) = functions.find(|(name, _)| !taken.insert(name)) {
            return Err(Error::new(format!("ERR Function {} already exists", clash.name)));
        }

        let mut writer = caller.writer();
        if policy == Policy::Flush {
            ScriptStore::LIBRARIES.clear(&mut writer);
            catalogue.libraries.clear();
        }
        catalogue.libraries.append(&mut new);
        sources.iter().try_for_each(|source| import_library(&mut writer, source.as_ref()))
    })
}

fn with_catalogue<T>(
    caller: &mut dyn Caller,
    handle: impl FnOnce(&mut dyn Caller, &mut Catalogue) -> T,
) -> T {
    with_compiled(caller, |caller, compiled| {
        compiled.libraries.refresh(&caller.view(), |text| caller.surroundings().log(3, text));
        handle(caller, &mut compiled.libraries)
    })
}

fn describe(name: &str, library: &Library, code: Option<&[u8]>, reply: &mut Reply) {
    reply.map(3 + usize::from(code.is_some()));
    reply.name("library_name").bulk(name);
    reply.name("engine").bulk("LUA");
    reply.name("functions").array(library.functions.len());
    for function in library.functions.values() {
        reply.map(3);
        reply.name("name").bulk(&function.name);
        reply.name("description").bulk_or_nil(function.description.as_ref());
        reply.name("flags").set(function.declared.names().count());
        function.declared.names().for_each(|flag| reply.status(flag));
    }
    if let Some(code) = code {
        reply.name("library_code").bulk(code);
    }
}
