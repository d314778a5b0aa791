//! The ACL command manages users and shows their denied requests.

use causeway_data::table::{Categories, Flags};
use causeway_resp::{Args, Error, Reply, Result, excerpt};

use crate::acl::{DEFAULT_USER, Denial, User};
use crate::execution::{Command, Context};
use crate::host::NO_ACL_FILE;

const OPEN: Flags = Flags::NO_SCRIPT.union(Flags::LOADING);
const ADMIN: Flags = OPEN.union(Flags::ADMIN);
const SECRET: Flags = ADMIN.union(Flags::SECRET);

pub const COMMANDS: &[Command] = &[Command::container("acl", SUBCOMMANDS)
    .summary("Manages users and their permissions.")
    .differs("It acts on one member; MESH ACL acts on the group.")];

const SUBCOMMANDS: &[Command] = &[
    Command::control("cat", -2, cat)
        .flags(OPEN)
        .summary("Lists categories, or the commands in one."),
    Command::control("deluser", -3, deluser)
        .flags(SECRET)
        .summary("Deletes users and closes their connections."),
    Command::control("dryrun", -4, dryrun)
        .flags(SECRET)
        .summary("Says whether a user may run a command."),
    Command::control("genpass", -2, genpass).flags(OPEN).summary("Makes up a password."),
    Command::control("getuser", 3, getuser).flags(SECRET).summary("Describes a user."),
    Command::control("list", 2, list).flags(ADMIN).summary("Lists users with their rules."),
    Command::control("load", 2, load).flags(ADMIN).summary("Reads the ACL file again."),
    Command::control("log", -2, log).flags(ADMIN).summary("Lists or clears the latest refusals."),
    Command::control("save", 2, save).flags(ADMIN).summary("Writes the ACL file."),
    Command::control("setuser", -3, setuser).flags(SECRET).summary("Creates or changes a user."),
    Command::control("users", 2, users).flags(ADMIN).summary("Lists the users' names."),
    Command::control("whoami", 2, whoami).flags(OPEN).summary("Returns the connection's user."),
];

fn setuser(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let (name, settings) = (args.word()?, context.settings());
    let user = match context.state.shared.users.get(name) {
        Some(user) => User::clone(&user),
        None => User::new(name, context.rows(), settings)
            .map_err(|why| Error::new(format!("ERR {why}")))?,
    };
    let user = user.with_rules(args.rest(), settings)?;
    context.state.shared.users.install(user);
    context.state.enforce_users();
    context.session.refresh_user(&context.state.shared.users);
    reply.ok();
    Ok(())
}

fn deluser(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let names = args.rest();
    if names.contains(&DEFAULT_USER.as_bytes()) {
        return Err(Error::fixed("ERR The 'default' user cannot be removed"));
    }
    reply.count(context.state.shared.users.remove(names));
    context.state.enforce_users();
    Ok(())
}

fn getuser(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let Some(user) = context.state.shared.users.get(args.word()?) else {
        reply.nil();
        return Ok(());
    };
    user.write_details(reply);
    Ok(())
}

fn list(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    reply.bulks(context.state.shared.users.all().iter().map(|user| user.describe()));
    Ok(())
}

fn users(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    reply.bulks(context.state.shared.users.all().iter().map(|user| &user.name));
    Ok(())
}

fn whoami(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    reply.bulk(&context.session.user.name);
    Ok(())
}

fn load(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let text = context.host().read_acl_file()?.ok_or(NO_ACL_FILE)?;
    context.state.shared.users.load(Some(&text), context.settings())?;
    context.state.enforce_users();
    context.session.refresh_user(&context.state.shared.users);
    reply.ok();
    Ok(())
}

fn save(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let users = context.state.shared.users.all();
    let text: String = users.iter().map(|user| user.describe() + "\n").collect();
    context.host().write_acl_file(&text)?;
    reply.ok();
    Ok(())
}

fn cat(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    match args.rest() {
        [] => reply.bulks(Categories::all().names()),
        [name] => {
            let unknown = || Error::new(format!("ERR Unknown category '{}'", excerpt(name)));
            let category = Categories::named(name).ok_or_else(unknown)?;
            let rows = context.rows().all().iter().filter(|row| row.categories.contains(category));
            reply.bulks(rows.map(|row| &row.full_name).collect::<Vec<_>>());
        }
        _ => return Err(Error::subcommand_syntax(args.request())),
    }
    Ok(())
}

fn genpass(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let bits = if args.is_empty() { 256 } else { args.integer()? };
    args.end().map_err(|_| Error::subcommand_syntax(args.request()))?;
    let bits @ 1..=4096 = bits as usize else {
        return Err(Error::fixed(
            "ERR ACL GENPASS argument must be the number of bits for the output password, a \
             positive number up to 4096",
        ));
    };
    let mut bytes = vec![0; bits.div_ceil(8)];
    context.host().random_bytes(&mut bytes)?;
    reply.bulk(&hex::encode(bytes)[..bits.div_ceil(4)]);
    Ok(())
}

fn log(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    if args.len() > 1 {
        return Err(Error::subcommand_syntax(args.request()));
    }
    let mut log = context.state.shared.users.log().lock();
    if args.flag("reset") {
        log.clear();
        reply.ok();
    } else {
        let count = if args.is_empty() { 10 } else { args.integer()?.max(0) as usize };
        log.write(count, context.now_ms(), reply);
    }
    Ok(())
}

fn dryrun(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let (name, words) = (args.word()?, args.rest());
    let missing = |what, name| Error::new(format!("ERR {what} '{}' not found", excerpt(name)));
    let user = context.state.shared.users.get(name).ok_or_else(|| missing("User", name))?;
    let row = context.rows().resolve(words).ok_or_else(|| missing("Command", words[0]))?;
    if !row.accepts(words.len()) {
        return Err(Error::arity(&row.full_name));
    }
    match user.permits(row, words) {
        Ok(()) | Err(Denial::SortLookup(_)) => reply.ok(),
        Err(denial) => reply.bulk(denial.explain(&user.name, row)),
    }
    Ok(())
}
