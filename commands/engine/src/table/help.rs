//! The HELP subcommand that every container has, written from its rows.

use causeway_data::table::{Command, Flags, Handler};

use crate::{Args, Error, Reply, Result, View};

pub fn command<Control: Copy>() -> Command<Control> {
    Command::new("help", 2, Handler::Read(help)).flags(Flags::LOADING).summary("Prints this help.")
}

fn help(_: View, args: Args, reply: &mut Reply) -> Result {
    let container = super::find(args.request()[0]).ok_or(Error::SYNTAX)?;
    let name = container.name.to_uppercase();
    reply.array(1 + 2 * container.subcommands().len());
    reply.status(&format!("{name} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"));
    for row in container.subcommands() {
        reply.status(&row.name.to_uppercase());
        reply.status(&format!("    {}", row.summary));
    }
    Ok(())
}
