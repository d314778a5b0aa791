//! FCALL and FUNCTION.

use std::collections::{BTreeMap, BTreeSet};

use super::library::{Catalogue, Library, import_library, library_source, library_sources};
use super::run::Run;
use super::shelf::Shelf;
use super::{error_quoting, is_flush_mode, shebang, with_compiled};
use crate::engine::Context;
use crate::{Args, Error, Reply, Result, glob, rdb};

pub fn fcall(context: &mut Context, args: Args, reply: &mut Reply) -> Result {
    call(context, args, false, reply)
}

pub fn fcall_ro(context: &mut Context, args: Args, reply: &mut Reply) -> Result {
    call(context, args, true, reply)
}

pub fn load(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let mut policy = Policy::Append;
    while args.len() > 1 {
        if !args.flag("REPLACE") {
            return Err(error_quoting("Unknown option given: ", args.word()?, ""));
        }
        policy = Policy::Replace;
    }
    let source = args.word()?;
    let (name, _) = shebang::parse_library(source)?;
    if policy == Policy::Append && library_source(context.replica().store(), &name).is_some() {
        return Err(Error::new(format!("ERR Library '{name}' already exists")));
    }
    install(context, &[source], policy)?;
    reply.bulk(name);
    Ok(())
}

pub fn delete(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let name = args.word()?;
    let stored = Shelf::LIBRARIES.get(context.replica().store(), name);
    stored.ok_or(Error::fixed("ERR Library not found"))?;
    Shelf::LIBRARIES.remove(&mut context.writer(), name);
    with_catalogue(context, |_, _| reply.ok());
    Ok(())
}

pub fn flush(context: &mut Context, args: Args, reply: &mut Reply) -> Result {
    if args.len() > 1 {
        return Err(Error::subcommand_syntax(args.request()));
    } else if !is_flush_mode(args) {
        return Err(Error::fixed("ERR FUNCTION FLUSH only supports SYNC|ASYNC option"));
    }
    Shelf::LIBRARIES.clear(&mut context.writer());
    context.parts().scripting.libraries = Catalogue::default();
    reply.ok();
    Ok(())
}

pub fn list(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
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
    with_catalogue(context, |context, catalogue| {
        let libraries = catalogue.libraries.iter();
        let listed =
            libraries.filter(|(name, _)| glob::matches_ignoring_case(pattern, name.as_bytes()));
        reply.array(listed.clone().count());
        for (name, library) in listed {
            let code = library_source(context.replica().store(), name).filter(|_| with_code);
            describe(name, library, code, reply);
        }
    });
    Ok(())
}

pub fn dump(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    reply.bulk(rdb::dump_functions(library_sources(context.replica().store())));
    Ok(())
}

pub fn restore(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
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
    install(context, &rdb::restore_functions(payload)?, policy)?;
    reply.ok();
    Ok(())
}

/// Nothing is running, or the lobby would have answered.
pub fn stats(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    reply.map(2);
    reply.name("running_script").nil();
    reply.name("engines").map(1);
    reply.name("LUA").map(2);
    with_catalogue(context, |_, catalogue| {
        reply.name("libraries_count").count(catalogue.libraries.len());
        reply.name("functions_count").count(catalogue.function_count());
    });
    Ok(())
}

fn call(context: &mut Context, mut args: Args, read_only: bool, reply: &mut Reply) -> Result {
    let name = args.word()?;
    with_catalogue(context, |context, catalogue| {
        let callee = catalogue.find(name, context.settings())?;
        let run = Run::parse(args, read_only, Error::fixed("ERR Bad number of keys provided"))?;
        run.call(context, callee, reply)
    })
}

/// What becomes of the libraries that exist when new ones arrive.
#[derive(Clone, Copy, PartialEq)]
enum Policy {
    Append,
    Replace,
    Flush,
}

/// Stores all the libraries or none.
fn install(context: &mut Context, sources: &[impl AsRef<[u8]>], policy: Policy) -> Result {
    with_catalogue(context, |context, catalogue| {
        let mut new = BTreeMap::new();
        for source in sources.iter().map(AsRef::as_ref) {
            let (name, _) = shebang::parse_library(source)?;
            let exists = policy == Policy::Append && catalogue.libraries.contains_key(&name);
            if exists || new.contains_key(&name) {
                return Err(Error::new(format!("ERR Library {name} already exists")));
            }
            new.insert(name, catalogue.compile(source, context.settings())?);
        }

        let stays = |name: &String| policy != Policy::Flush && !new.contains_key(name);
        let staying = catalogue.libraries.iter().filter(|(name, _)| stays(name));
        let mut taken: BTreeSet<_> = staying.flat_map(|(_, old)| old.functions.keys()).collect();
        let mut functions = new.values().flat_map(|library| &library.functions);
        if let Some((_, clash)) = functions.find(|(name, _)| !taken.insert(name)) {
            return Err(Error::new(format!("ERR Function {} already exists", clash.name)));
        }

        let mut writer = context.writer();
        if policy == Policy::Flush {
            Shelf::LIBRARIES.clear(&mut writer);
            catalogue.libraries.clear();
        }
        catalogue.libraries.append(&mut new);
        sources.iter().try_for_each(|source| import_library(&mut writer, source.as_ref()))
    })
}

fn with_catalogue<T>(
    context: &mut Context,
    handle: impl FnOnce(&mut Context, &mut Catalogue) -> T,
) -> T {
    with_compiled(context, |context, compiled| {
        compiled.libraries.refresh(context);
        handle(context, &mut compiled.libraries)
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
