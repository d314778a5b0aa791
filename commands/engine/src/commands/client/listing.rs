//! CLIENT LIST, INFO and KILL describe clients and pick them out.

use std::sync::Arc;

use causeway_resp::{Args, Error, Reply, Result, excerpt};

use crate::client::{Client, ClientId, RequestSize, describe};
use crate::execution::Context;
use crate::session::Next;
use crate::state::LockedState;

#[derive(Clone, Copy, PartialEq, Eq)]
enum ClientType {
    Normal,
    Pubsub,
    Replica,
    /// Neither a peer nor the source of REPLICAOF is a client, so no client has this type.
    Master,
}

pub(super) fn info(context: &mut Context, args: Args, reply: &mut Reply) -> Result {
    show(context, std::slice::from_ref(&context.session.client), args.request(), reply);
    Ok(())
}

pub(super) fn list(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let connected = &context.state.shared.clients;
    let mut clients = Vec::new();
    if args.len() > 1 && args.flag("id") {
        while !args.is_empty() {
            let id = args.integer().map_err(|_| Error::fixed("ERR Invalid client ID"))?;
            clients.extend(connected.get(id as ClientId));
        }
    } else {
        clients = connected.all();
        if args.len() == 2 && args.flag("type") {
            let wanted = parse_type(args.word()?)?;
            clients.retain(|client| type_of(context.state, client) == wanted);
        }
        args.end()?;
    }
    show(context, &clients, args.request(), reply);
    Ok(())
}

fn show(context: &Context, clients: &[Arc<Client>], request: &[&[u8]], reply: &mut Reply) {
    let (state, now_ms) = (&*context.state, context.now_ms());
    context.session.show_activity(now_ms);
    let waiting = state.waiting_clients();
    let line = |client: &Client| {
        let mut interests = state.observers().interests(client.id, waiting.contains(&client.id));
        interests.is_replica = state.replicas.has(client.id);
        if client.id == context.session.client.id {
            interests.running = RequestSize::of(request);
        }
        describe(client, &interests, context.rows(), now_ms) + "\n"
    };
    reply.verbatim(&clients.iter().map(|client| line(client)).collect::<String>());
}

pub(super) fn kill(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let (state, now_ms) = (&*context.state, context.now_ms());
    let mut victims = state.shared.clients.all();
    let is_old_form = args.len() == 1;
    let mut spares_caller = !is_old_form;
    if is_old_form {
        let addr = args.word()?;
        victims.retain(|client| client.endpoints.addr.as_bytes() == addr);
    }
    while !args.is_empty() {
        if args.len() < 2 {
            return Err(Error::SYNTAX);
        } else if args.flag("id") {
            let id = args.count(1, Error::fixed("ERR client-id should be greater than 0"))?;
            victims.retain(|client| client.id == id as ClientId);
        } else if args.flag("maxage") {
            let not_integer = Error::fixed("ERR maxage is not an integer or out of range");
            let age @ 1.. = args.integer().map_err(|_| not_integer)? else {
                return Err(Error::fixed("ERR maxage should be greater than 0"));
            };
            victims.retain(|client| client.age_seconds(now_ms) >= age as u64);
        } else if args.flag("type") {
            let wanted = parse_type(args.word()?)?;
            victims.retain(|client| type_of(state, client) == wanted);
        } else if args.flag("addr") {
            let addr = args.word()?;
            victims.retain(|client| client.endpoints.addr.as_bytes() == addr);
        } else if args.flag("laddr") {
            let addr = args.word()?;
            victims.retain(|client| client.endpoints.local_addr.as_bytes() == addr);
        } else if args.flag("user") {
            let name = args.word()?;
            let unknown = || Error::new(format!("ERR No such user '{}'", excerpt(name)));
            let user = state.shared.users.get(name).ok_or_else(unknown)?;
            victims.retain(|client| client.profile.lock().user == user.name);
        } else if args.flag("skipme") {
            spares_caller = args.choice(&[("yes", true), ("no", false)]).ok_or(Error::SYNTAX)?;
        } else {
            return Err(Error::SYNTAX);
        }
    }

    let caller = context.session.client.id;
    victims.retain(|client| client.id != caller || !spares_caller);
    for client in &victims {
        if client.id == caller {
            context.session.next = Next::Close;
        } else {
            context.state.kill(client);
        }
    }
    match (is_old_form, victims.len()) {
        (true, 0) => return Err(Error::fixed("ERR No such client")),
        (true, _) => reply.ok(),
        (false, count) => reply.count(count),
    }
    Ok(())
}

fn parse_type(name: &[u8]) -> Result<ClientType> {
    match name.to_ascii_lowercase().as_slice() {
        b"normal" => Ok(ClientType::Normal),
        b"pubsub" => Ok(ClientType::Pubsub),
        b"replica" | b"slave" => Ok(ClientType::Replica),
        b"master" => Ok(ClientType::Master),
        _ => Err(Error::new(format!("ERR Unknown client type '{}'", excerpt(name)))),
    }
}

fn type_of(state: &LockedState, client: &Client) -> ClientType {
    if state.replicas.has(client.id) {
        ClientType::Replica
    } else if state.observers().channels.has_subscriber(client.id) {
        ClientType::Pubsub
    } else {
        ClientType::Normal
    }
}
