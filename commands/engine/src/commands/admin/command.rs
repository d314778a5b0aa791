//! The COMMAND command shows the command table to clients.

use causeway_data::table::{Access, Categories, Flags, Handler, Keys};
use causeway_resp::{Args, Error, Reply, Result, glob};

use crate::execution::{Command, Context};
use crate::rows::{Row, RowIndex};

const fn subcommand(
    name: &'static str,
    arity: i8,
    run: fn(&mut Context, Args, &mut Reply) -> Result,
) -> Command {
    Command::control(name, arity, run).flags(Flags::LOADING)
}

pub const COMMANDS: &[Command] = &[Command::new("command", -1, Handler::Container(SUBCOMMANDS))
    .flags(Flags::LOADING)
    .summary("Describes the commands.")];

/// INFO comes first, because COMMAND alone means it.
const SUBCOMMANDS: &[Command] = &[
    subcommand("info", -2, info).summary("Gives commands' arity, flags and keys."),
    subcommand("count", 2, count).summary("Counts the commands."),
    subcommand("docs", -2, docs)
        .summary("Gives commands' summaries.")
        .differs("Gives no argument lists, history or complexity."),
    subcommand("getkeys", -3, getkeys).summary("Finds the keys of a request."),
    subcommand("getkeysandflags", -3, getkeysandflags)
        .summary("Finds the keys of a request, and what it does to each."),
    subcommand("list", -2, list).summary("Lists the commands' names."),
];

const FLAG_NAMES: &[(Flags, &str)] = &[
    (Flags::WRITE, "write"),
    (Flags::READONLY, "readonly"),
    (Flags::DENY_OOM, "denyoom"),
    (Flags::ADMIN, "admin"),
    (Flags::PUBSUB, "pubsub"),
    (Flags::NO_SCRIPT, "noscript"),
    (Flags::BLOCKING, "blocking"),
    (Flags::LOADING, "loading"),
    (Flags::FAST, "fast"),
    (Flags::NO_AUTH, "no_auth"),
    (Flags::NO_MULTI, "no_multi"),
    (Flags::ALLOW_BUSY, "allow_busy"),
];

fn top_level(rows: &RowIndex) -> impl Iterator<Item = &'static Row> {
    rows.all().iter().copied().filter(|row| !row.is_subcommand)
}

/// Returns the rows with these names, or all top-level rows if no name is given.
fn named(rows: &RowIndex, names: &[&[u8]]) -> Vec<Option<&'static Row>> {
    match names {
        [] => top_level(rows).map(Some).collect(),
        _ => names.iter().map(|name| rows.find_full(name)).collect(),
    }
}

fn count(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    reply.count(top_level(context.rows()).count());
    Ok(())
}

fn list(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let mut rows: Vec<_> = context.rows().all().to_vec();
    if args.len() == 3 && args.flag("filterby") {
        let (filter, value) = (args.word()?.to_ascii_lowercase(), args.word()?);
        match filter.as_slice() {
            b"module" => rows.clear(),
            b"aclcat" => {
                let category = Categories::named(value).unwrap_or(Categories::empty());
                rows.retain(|row| row.categories.intersects(category));
            }
            b"pattern" => {
                rows.retain(|row| glob::matches_ignoring_case(value, row.full_name.as_bytes()))
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    args.end()?;
    reply.bulks(rows.iter().map(|row| &row.full_name));
    Ok(())
}

fn info(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let rows = named(context.rows(), args.rest());
    reply.array(rows.len());
    for row in rows {
        match row {
            Some(row) => write_info(row, reply),
            None => reply.nil(),
        }
    }
    Ok(())
}

fn write_info(row: &Row, reply: &mut Reply) {
    let (first, last, step) = match row.keys {
        Keys::Range { first, last, step } => (first, last, step),
        Keys::Counted { destination: true, .. } => (1, 1, 1),
        _ => (0, 0, 0),
    };
    let flags = FLAG_NAMES.iter().filter(|(flag, _)| row.has(*flag)).map(|(_, name)| *name);
    let is_movable = matches!(row.keys, Keys::Counted { .. } | Keys::Found(_));
    reply.array(10);
    reply.bulk(&row.full_name);
    reply.integer(row.arity.into());
    write_names(flags.chain(is_movable.then_some("movablekeys")), reply);
    reply.count(first);
    reply.integer(last as i64);
    reply.count(step);
    write_names(row.categories.names().iter().map(|name| format!("@{name}")), reply);
    reply.set(0);
    write_key_specs(row, reply);
    reply.array(row.subcommands().len());
    row.subcommands().iter().for_each(|row| write_info(row, reply));
}

fn write_key_specs(row: &Row, reply: &mut Reply) {
    let range = |last, step| vec![("lastkey", last), ("keystep", step), ("limit", 0)];
    let mut specs = Vec::new();
    match row.keys {
        Keys::None => {}
        Keys::Range { first, last, step } => {
            let last = if last < 0 { last } else { last - first as isize };
            specs.push((Some(first), "range", range(last as i64, step as i64)));
        }
        Keys::Counted { at, destination } => {
            specs.extend(destination.then(|| (Some(1), "range", range(0, 1))));
            specs.push((
                Some(at),
                "keynum",
                vec![("keynumidx", 0), ("firstkey", 1), ("keystep", 1)],
            ));
        }
        Keys::Found(_) => specs.push((None, "unknown", Vec::new())),
    }
    reply.array(specs.len());
    for (nth, (start, method, fields)) in specs.into_iter().enumerate() {
        reply.map(3);
        write_access(row.access(&[], nth), reply.name("flags"));
        match start {
            Some(at) => write_search("index", &[("index", at as i64)], reply.name("begin_search")),
            None => write_search("unknown", &[], reply.name("begin_search")),
        }
        write_search(method, &fields, reply.name("find_keys"));
    }
}

fn write_search(method: &str, fields: &[(&str, i64)], reply: &mut Reply) {
    reply.map(2);
    reply.name("type").bulk(method);
    reply.name("spec").map(fields.len());
    fields.iter().for_each(|&(name, value)| reply.name(name).integer(value));
}

fn write_access(access: Access, reply: &mut Reply) {
    let names: &[&str] = match access {
        Access::READ => &["RO", "access"],
        Access::WRITE => &["OW", "update"],
        _ if access.is_empty() => &["RO"],
        _ => &["RW", "access", "update"],
    };
    write_names(names.iter(), reply);
}

fn write_names(names: impl Iterator<Item: AsRef<str>>, reply: &mut Reply) {
    let names: Vec<_> = names.collect();
    reply.set(names.len());
    names.iter().for_each(|name| reply.status(name.as_ref()));
}

fn docs(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    write_docs(
        &named(context.rows(), args.rest()).into_iter().flatten().collect::<Vec<_>>(),
        reply,
    );
    Ok(())
}

fn write_docs(rows: &[&Row], reply: &mut Reply) {
    reply.map(rows.len());
    for row in rows {
        let subcommands: Vec<_> = row.subcommands().iter().collect();
        reply.name(&row.full_name).map(2 + usize::from(!subcommands.is_empty()));
        reply.name("summary").bulk(row.summary);
        reply.name("group").bulk(row.group);
        if !subcommands.is_empty() {
            write_docs(&subcommands, reply.name("subcommands"));
        }
    }
}

fn getkeys(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    reply.bulks(find_keys(context.rows(), args.rest())?.iter().map(|(key, _)| key));
    Ok(())
}

fn getkeysandflags(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let keys = find_keys(context.rows(), args.rest())?;
    reply.array(keys.len());
    for (key, access) in keys {
        reply.array(2);
        reply.bulk(key);
        write_access(access, reply);
    }
    Ok(())
}

fn find_keys<'a>(rows: &RowIndex, words: &[&'a [u8]]) -> Result<Vec<(&'a [u8], Access)>> {
    let row = rows.resolve(words).ok_or(Error::fixed("ERR Invalid command specified"))?;
    if matches!(row.keys, Keys::None) {
        return Err(Error::fixed("ERR The command has no key arguments"));
    }
    if !row.accepts(words.len()) {
        return Err(Error::fixed("ERR Invalid number of arguments specified for command"));
    }
    let keys: Vec<_> =
        row.keys_of(words).zip(0..).map(|(key, nth)| (key, row.access(words, nth))).collect();
    if keys.is_empty() && !row.categories.contains(Categories::SCRIPTING) {
        return Err(Error::fixed("ERR Invalid arguments specified for command"));
    }
    Ok(keys)
}
