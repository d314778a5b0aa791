//! The COMMAND command shows the command table to clients.

mod docs;
mod info;
mod key_specs;
mod syntax;
mod tips;

use causeway_data::table::{Categories, Flags, Handler, KeyUse, Keys};
use causeway_resp::{Args, Error, Reply, Result, glob};

use self::docs::write_docs;
use self::info::write_info;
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
        .summary("Gives commands' summaries and arguments.")
        .differs("Gives no history or complexity."),
    subcommand("getkeys", -3, getkeys).summary("Finds the keys of a request."),
    subcommand("getkeysandflags", -3, getkeysandflags)
        .summary("Finds the keys of a request, and what it does to each."),
    subcommand("list", -2, list).summary("Lists the commands' names."),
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

fn docs(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    write_docs(
        &named(context.rows(), args.rest()).into_iter().flatten().collect::<Vec<_>>(),
        reply,
    );
    Ok(())
}

fn getkeys(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    reply.bulks(find_keys(context.rows(), args.rest())?.iter().map(|(key, _)| key));
    Ok(())
}

fn getkeysandflags(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let keys = find_keys(context.rows(), args.rest())?;
    reply.array(keys.len());
    for (key, usage) in keys {
        reply.array(2);
        reply.bulk(key);
        key_specs::write_use(usage, reply);
    }
    Ok(())
}

fn find_keys<'a>(rows: &RowIndex, words: &[&'a [u8]]) -> Result<Vec<(&'a [u8], KeyUse)>> {
    let row = rows.resolve(words).ok_or(Error::fixed("ERR Invalid command specified"))?;
    if matches!(row.keys, Keys::None) {
        return Err(Error::fixed("ERR The command has no key arguments"));
    }
    if !row.accepts(words.len()) {
        return Err(Error::fixed("ERR Invalid number of arguments specified for command"));
    }
    let keys: Vec<_> = row.used_keys(words).map(|(at, usage)| (words[at], usage)).collect();
    if keys.is_empty() && !row.categories.contains(Categories::SCRIPTING) {
        return Err(Error::fixed("ERR Invalid arguments specified for command"));
    }
    Ok(keys)
}
