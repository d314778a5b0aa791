//! AUTH and HELLO, which must work without the engine's lock.

use causeway_resp::reply::Protocol;
use causeway_resp::{Args, Error, Reply, Result, excerpt};

use crate::acl::Users;
use crate::client::client_name;
use crate::session::Session;

/// Clients are told that they talk to this version of Redis.
pub const REDIS_VERSION: &str = "8.4.0";

pub(crate) fn auth(users: &Users, session: &mut Session, mut args: Args) -> Result {
    match args.rest() {
        [_] if users.default_user().needs_no_password => Err(Error::fixed(
            "ERR AUTH <password> called without any password configured for the default user. Are \
             you sure your configuration is correct?",
        )),
        [password] => session.authenticate(users, b"default", password),
        [name, password] => session.authenticate(users, name, password),
        _ => Err(Error::SYNTAX),
    }
}

pub(crate) fn hello(
    users: &Users,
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
            name = Some(client_name(args.word()?)?);
        } else {
            let option = excerpt(option);
            return Err(Error::new(format!("ERR Syntax error in HELLO option '{option}'")));
        }
    }
    if let Some((user, password)) = credentials {
        session.authenticate(users, user, password)?;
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
    reply.name("mode").bulk(session.entrance.mode.name());
    reply.name("role").bulk("master");
    reply.name("modules").array(0);
    Ok(())
}
