//! The commands that open, set up and close a connection.

use causeway_data::View;
use causeway_data::keys::db_index;
use causeway_data::table::{Flags, Handler};
use causeway_resp::reply::Protocol;
use causeway_resp::{Args, Error, Reply, Result};

use super::client;
use crate::execution::{Command, Context};
use crate::session::{Next, Replies};
use crate::shared::handshake;

const HANDSHAKE: Flags = Flags::NO_AUTH
    .union(Flags::NO_SCRIPT)
    .union(Flags::LOADING)
    .union(Flags::ALLOW_BUSY)
    .union(Flags::FAST);
const ALWAYS: Flags = HANDSHAKE.union(Flags::IMMEDIATE).union(Flags::SUBSCRIBER);

pub const COMMANDS: &[Command] = &[
    Command::control("auth", -2, auth)
        .flags(HANDSHAKE.union(Flags::SECRET))
        .summary("Logs the connection in."),
    Command::container("client", client::SUBCOMMANDS).summary("Inspects and controls connections."),
    Command::new("echo", 2, Handler::Read(echo))
        .flags(Flags::LOADING)
        .fast()
        .summary("Returns its argument."),
    Command::control("hello", -1, hello)
        .flags(HANDSHAKE.union(Flags::SECRET))
        .summary("Chooses the protocol, logs in and describes the server."),
    Command::new("ping", -1, Handler::Read(ping))
        .flags(Flags::SUBSCRIBER)
        .fast()
        .summary("Answers PONG, or its argument."),
    Command::control("quit", -1, quit).flags(ALWAYS).summary("Closes the connection."),
    Command::control("reset", 1, reset).flags(ALWAYS).summary("Makes the connection as new."),
    Command::control("select", 2, select)
        .flags(Flags::LOADING)
        .fast()
        .summary("Chooses one of the 16 databases."),
];

fn auth(context: &mut Context, args: Args, reply: &mut Reply) -> Result {
    handshake::auth(&context.state.shared.users, context.session, args)?;
    reply.ok();
    Ok(())
}

fn hello(context: &mut Context, args: Args, reply: &mut Reply) -> Result {
    handshake::hello(&context.state.shared.users, context.session, args, reply)
}

fn echo(_: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.bulk(args.word()?);
    Ok(())
}

fn ping(_: View, mut args: Args, reply: &mut Reply) -> Result {
    match args.rest() {
        [] => reply.status("PONG"),
        [text] => reply.bulk(text),
        _ => return Err(Error::arity("ping")),
    }
    Ok(())
}

fn quit(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    context.session.next = Next::Close;
    reply.ok();
    Ok(())
}

fn reset(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let session = &mut *context.session;
    context.state.release(session);
    session.log_out(&context.state.shared.users);
    (session.db, session.transaction, session.replies) = (0, None, Replies::On);
    (session.is_subscribed, session.is_tracking, session.caching) = (false, false, None);
    (session.no_touch, context.call.no_touch) = (false, false);
    session.reads_replicas = false;
    let mut profile = session.client.profile.lock();
    profile.name.clear();
    (profile.is_subscribed, profile.no_evict, profile.no_touch) = (false, false, false);
    reply.protocol = Protocol::Resp2;
    session.client.set_protocol(Protocol::Resp2);
    reply.status("RESET");
    Ok(())
}

fn select(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    context.session.db = db_index(args.integer()?)?;
    reply.ok();
    Ok(())
}
