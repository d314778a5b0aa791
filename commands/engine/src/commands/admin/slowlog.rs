//! The SLOWLOG command shows and clears the log of slow commands.

use causeway_data::table::Flags;
use causeway_resp::{Args, Error, Reply, Result};

use crate::execution::{Command, Context};

const FLAGS: Flags = Flags::ADMIN.union(Flags::LOADING);

pub(super) const SUBCOMMANDS: &[Command] = &[
    Command::control("get", -2, get).flags(FLAGS).summary("Lists the latest slow commands."),
    Command::control("len", 2, len).flags(FLAGS).summary("Counts the entries."),
    Command::control("reset", 2, reset).flags(FLAGS).summary("Drops the entries."),
];

fn get(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let count = if args.is_empty() { Ok(10) } else { args.integer() };
    args.end().map_err(|_| Error::subcommand_syntax(args.request()))?;
    let Ok(count @ -1..) = count else {
        return Err(Error::fixed("ERR count should be greater than or equal to -1"));
    };
    context.state.timings.slow_log().write(usize::try_from(count).unwrap_or(usize::MAX), reply);
    Ok(())
}

fn len(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    reply.count(context.state.timings.slow_log().count());
    Ok(())
}

fn reset(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    context.state.timings.slow_log().clear();
    reply.ok();
    Ok(())
}
