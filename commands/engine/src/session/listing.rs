//! CLIENT LIST, INFO and KILL: describing clients and picking them out.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::{Client, ClientId};
use crate::audience::Scope;
use crate::engine::{Context, Engine, Next};
use crate::{Args, Error, Reply, Result, table};
use causeway_resp::excerpt;
use causeway_resp::reply::Protocol;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Type {
    Normal,
    Pubsub,
    /// Redis's masters and replicas. Peers are not clients, so none has this type.
    Replication,
}

pub(super) fn info(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    show(context, std::slice::from_ref(&context.session.client), reply);
    Ok(())
}

pub(super) fn list(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let lobby = &context.engine.lobby;
    let mut clients = Vec::new();
    if args.len() > 1 && args.flag("id") {
        while !args.is_empty() {
            let id = args.integer().map_err(|_| Error::fixed("ERR Invalid client ID"))?;
            clients.extend(lobby.client(id as ClientId));
        }
    } else {
        clients = lobby.clients();
        if args.len() == 2 && args.flag("type") {
            let wanted = parse_type(args.word()?)?;
            clients.retain(|client| type_of(context.engine, client) == wanted);
        }
        args.end()?;
    }
    show(context, &clients, reply);
    Ok(())
}

fn show(context: &Context, clients: &[Arc<Client>], reply: &mut Reply) {
    let (engine, now_ms) = (&*context.engine, context.now_ms());
    context.session.show_activity(now_ms);
    let waiting = engine.waiting_clients();
    let line = |client: &Client| {
        describe(client, now_ms, Some((engine, waiting.contains(&client.id)))) + "\n"
    };
    reply.verbatim(&clients.iter().map(|client| line(client)).collect::<String>());
}

/// A line of CLIENT LIST. `known` is the engine and whether the client waits; without it, the
/// client shows as neither subscribed, tracking nor blocked.
pub(crate) fn describe(client: &Client, now_ms: u64, known: Option<(&Engine, bool)>) -> String {
    let Client { id, endpoints, .. } = client;
    let audience = known.map(|(engine, _)| &engine.audience);
    let [sub, psub, ssub] = Scope::ALL
        .map(|scope| audience.map_or(0, |audience| audience.channels.names(*id, scope).count()));
    let tracker = audience.and_then(|audience| audience.tracking.tracker(*id));
    let queued = client.queued.get().cast_signed();
    let profile = client.profile.lock();
    let flags = [
        ('O', audience.is_some_and(|audience| audience.monitors.contains(*id))),
        ('P', sub + psub + ssub > 0),
        ('x', queued >= 0),
        ('b', known.is_some_and(|(_, is_waiting)| is_waiting)),
        ('t', tracker.is_some()),
        ('R', tracker.is_some_and(|tracker| tracker.is_redirect_broken())),
        ('B', tracker.is_some_and(|tracker| tracker.is_broadcast())),
        ('d', client.is_watch_broken.load(Ordering::Relaxed)),
        ('e', profile.no_evict),
        ('T', profile.no_touch),
    ];
    let flags: String = flags.iter().filter(|(_, is_set)| *is_set).map(|(flag, _)| flag).collect();
    let (input, output) = (client.query_bytes.get(), client.mailbox.backlog_bytes() as u64);
    let last_row = table::rows().get(client.last_row.get() as usize);
    format!(
        "id={id} addr={} laddr={} fd={} name={} age={} idle={} flags={} db={} sub={sub} \
         psub={psub} ssub={ssub} multi={queued} watch={} qbuf={input} qbuf-free=0 argv-mem=0 \
         multi-mem=0 rbs=0 rbp=0 obl=0 oll=0 omem={output} tot-mem={} events=r cmd={} user={} \
         redir={} resp={} lib-name={} lib-ver={}",
        endpoints.addr,
        endpoints.local_addr,
        endpoints.fd,
        profile.name,
        client.age_seconds(now_ms),
        client.idle_seconds(now_ms),
        if flags.is_empty() { "N" } else { &flags },
        client.db.get(),
        profile.watched_keys,
        input + output,
        last_row.map_or("NULL", |row| &row.full_name),
        profile.user,
        tracker.map_or(-1, |tracker| tracker.redirect_id().cast_signed()),
        if client.protocol() == Protocol::Resp3 { 3 } else { 2 },
        profile.library_name,
        profile.library_version,
    )
}

pub(super) fn kill(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let (engine, now_ms) = (&*context.engine, context.now_ms());
    let mut victims = engine.lobby.clients();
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
            let age = args.count(1, Error::fixed("ERR maxage should be greater than 0"))?;
            victims.retain(|client| client.age_seconds(now_ms) >= age as u64);
        } else if args.flag("type") {
            let wanted = parse_type(args.word()?)?;
            victims.retain(|client| type_of(engine, client) == wanted);
        } else if args.flag("addr") {
            let addr = args.word()?;
            victims.retain(|client| client.endpoints.addr.as_bytes() == addr);
        } else if args.flag("laddr") {
            let addr = args.word()?;
            victims.retain(|client| client.endpoints.local_addr.as_bytes() == addr);
        } else if args.flag("user") {
            let name = args.word()?;
            let unknown = || Error::new(format!("ERR No such user '{}'", excerpt(name)));
            let user = engine.lobby.users.get(name).ok_or_else(unknown)?;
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
            context.engine.kill(client);
        }
    }
    match (is_old_form, victims.len()) {
        (true, 0) => return Err(Error::fixed("ERR No such client")),
        (true, _) => reply.ok(),
        (false, count) => reply.count(count),
    }
    Ok(())
}

impl Engine {
    /// Takes a client out of service at once; its connection closes when it next runs.
    pub(crate) fn kill(&mut self, client: &Client) {
        client.mailbox.close();
        self.audience.forget(client.id);
        self.stop_asking(client.id);
    }
}

fn parse_type(name: &[u8]) -> Result<Type> {
    match name.to_ascii_lowercase().as_slice() {
        b"normal" => Ok(Type::Normal),
        b"pubsub" => Ok(Type::Pubsub),
        b"master" | b"replica" | b"slave" => Ok(Type::Replication),
        _ => Err(Error::new(format!("ERR Unknown client type '{}'", excerpt(name)))),
    }
}

fn type_of(engine: &Engine, client: &Client) -> Type {
    if engine.audience.channels.has_subscriber(client.id) { Type::Pubsub } else { Type::Normal }
}
