//! The commands that open, set up and close a connection.

use super::{Replies, Session, client_command};
use crate::admin::info::REDIS_VERSION;
use crate::engine::{Context, Next, SharedState};
use crate::table::{Command, Flags, Handler};
use crate::{Args, Error, Reply, Result, View};
use causeway_data::keys::db_index;
use causeway_resp::excerpt;
use causeway_resp::reply::Protocol;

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
    Command::container("client", client_command::SUBCOMMANDS)
        .summary("Inspects and controls connections."),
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
    log_in(&context.engine.lobby, context.session, args)?;
    reply.ok();
    Ok(())
}

pub(crate) fn log_in(lobby: &SharedState, session: &mut Session, mut args: Args) -> Result {
    match args.rest() {
        [_] if lobby.users.default_user().needs_no_password => Err(Error::fixed(
            "ERR AUTH <password> called without any password configured for the default user. Are \
             you sure your configuration is correct?",
        )),
        [password] => lobby.authenticate(session, b"default", password),
        [name, password] => lobby.authenticate(session, name, password),
        _ => Err(Error::SYNTAX),
    }
}

fn hello(context: &mut Context, args: Args, reply: &mut Reply) -> Result {
    greet(&context.engine.lobby, context.session, args, reply)
}

pub(crate) fn greet(
    lobby: &SharedState,
    session: &mut Session,
    mut args: Args,
    reply: &mut Reply,
) -> Result {
    let protocol = match args.peek().map(|_| args.integer()) {
        None => reply.protocol,
        Some(Ok(2)) => Protocol::Resp2,
        Some(Ok(3)) => Protocol::Resp3,
        Some(Ok(_)) => return Err(Error::fixed("NOPROTO unsupported protocol version")),
        Some(Err(_)) => {
            return Err(Error::fixed("ERR Protocol version is not an integer or out of range"));
        }
    };
    let (mut credentials, mut name) = (None, None);
    while let Some(option) = args.peek() {
        if args.len() >= 3 && args.flag("auth") {
            credentials = Some((args.word()?, args.word()?));
        } else if args.len() >= 2 && args.flag("setname") {
            name = Some(client_command::client_name(args.word()?)?);
        } else {
            let option = excerpt(option);
            return Err(Error::new(format!("ERR Syntax error in HELLO option '{option}'")));
        }
    }
    if let Some((user, password)) = credentials {
        lobby.authenticate(session, user, password)?;
    }
    if !session.is_authenticated() {
        return Err(Error::fixed(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the \
             HELLO <proto> AUTH <user> <pass> option can be used to authenticate the client and \
             select the RESP protocol version at the same time",
        ));
    }
    if let Some(name) = name {
        session.client.profile.lock().name = name;
    }
    reply.protocol = protocol;
    session.client.set_protocol(protocol);

    reply.map(7);
    reply.name("server").bulk("redis");
    reply.name("version").bulk(REDIS_VERSION);
    reply.name("proto").integer(if protocol == Protocol::Resp3 { 3 } else { 2 });
    reply.name("id").unsigned(session.client.id);
    reply.name("mode").bulk("standalone");
    reply.name("role").bulk("master");
    reply.name("modules").array(0);
    Ok(())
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

/// A RESP2 subscriber reads only arrays.
pub(crate) fn ping_subscribed(mut args: Args, reply: &mut Reply) -> Result {
    reply.bulks([b"pong", args.optional().unwrap_or_default()]);
    args.end().map_err(|_| Error::arity("ping"))
}

fn quit(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    context.session.next = Next::Close;
    reply.ok();
    Ok(())
}

fn reset(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let session = &mut *context.session;
    context.engine.release(session);
    session.log_out(&context.engine.lobby);
    (session.db, session.transaction, session.replies) = (0, None, Replies::On);
    (session.is_subscribed, session.is_tracking, session.caching) = (false, false, None);
    (session.no_touch, context.frame.no_touch) = (false, false);
    let mut profile = session.client.profile.lock();
    profile.name.clear();
    (profile.is_subscribed, profile.no_evict, profile.no_touch) = (false, false, false);
    reply.protocol = Protocol::Resp2;
    session.client.set_protocol(Protocol::Resp2);
    reply.status("RESET");
    Ok(())
}

fn select(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    context.set_db(db_index(args.integer()?)?);
    reply.ok();
    Ok(())
}
