//! The commands that mean something else on the Sentinel port than on the data port.

use causeway_resp::{Args, Reply, Result, glob};

use super::context::{Context, Control};
use crate::host::Info;
use crate::primary::{Subscriber, master_name, pin_if_operator};
use crate::rows::{Row, own_words};
use crate::session::Mode;
use crate::shared::handshake::REDIS_VERSION;

type Section = fn(&Context, &mut Info);

/// Returns the handler that takes the place of the row's own, if any. Notes on the way the clients
/// that a handover must leave connected.
#[inline]
pub(super) fn handler(context: &Context, row: &Row) -> Option<Control> {
    pin_if_operator(&context.session.client, row);
    if context.session.entrance.mode != Mode::Sentinel {
        return None;
    }
    Some(Control::Server(match row.full_name.as_str() {
        "info" => info,
        "role" => role,
        "subscribe" | "psubscribe" => subscribe,
        "unsubscribe" | "punsubscribe" => unsubscribe,
        _ => return None,
    }))
}

fn role(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    reply.array(2);
    reply.bulk("sentinel");
    reply.bulks([master_name(context.settings())]);
    Ok(())
}

fn info(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let asked = args.rest();
    let has = |name: &str| asked.iter().any(|word| word.eq_ignore_ascii_case(name.as_bytes()));
    let wants_all = asked.is_empty() || ["default", "all", "everything"].into_iter().any(has);
    let sections: [(&str, Section); 2] =
        [("Server", describe_server), ("Sentinel", describe_sentinel)];
    let mut info = Info::default();
    for (title, describe) in sections.into_iter().filter(|(title, _)| wants_all || has(title)) {
        let gap = if info.text.is_empty() { "" } else { "\r\n" };
        info.text += &format!("{gap}# {title}\r\n");
        describe(context, &mut info);
    }
    reply.verbatim(&info.text);
    Ok(())
}

fn describe_server(context: &Context, info: &mut Info) {
    info.field("redis_version", REDIS_VERSION);
    info.field("causeway_version", env!("CARGO_PKG_VERSION"));
    info.field("redis_mode", Mode::Sentinel.name());
    info.field("run_id", context.state.uptime.run_id());
    info.field("tcp_port", context.settings().sentinel_port);
    info.field("uptime_in_seconds", context.state.uptime.seconds(context.now_ms()));
}

fn describe_sentinel(context: &Context, info: &mut Info) {
    let choice = &context.state.primaries.choice;
    let site = choice.members.of_site(choice.site());
    let sentinels = site.filter(|it| it.profile.contact.sentinel_port != 0).count().max(1);
    let (status, (host, port)) = match choice.primary() {
        Some(primary) => ("ok", primary.address(context.session.entrance.is_tls)),
        None => ("odown", ("", 0)),
    };
    let (name, replicas) = (master_name(context.settings()), choice.others_of_site().count());
    info.field("sentinel_masters", 1);
    info.field("sentinel_tilt", 0);
    info.field(
        "master0",
        format_args!("name={name},status={status},address={host}:{port},slaves={replicas},sentinels={sentinels}"),
    );
}

fn subscribe(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let (verb, names) = (args.name(), args.rest());
    if verb == "psubscribe" {
        names.iter().try_for_each(|pattern| glob::checked(pattern).map(drop))?;
    }
    let subscriber = context.state.primaries.subscribers.of(context.session);
    for name in names {
        let held =
            if verb == "psubscribe" { &mut subscriber.patterns } else { &mut subscriber.channels };
        held.insert(name.to_vec());
        confirm(&verb, Some(name), subscriber, reply);
    }
    context.session.is_subscribed = true;
    Ok(())
}

fn unsubscribe(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let verb = args.name();
    let is_pattern = verb == "punsubscribe";
    let subscriber = context.state.primaries.subscribers.of(context.session);
    let names = match args.rest() {
        [] if is_pattern => subscriber.patterns.iter().cloned().collect(),
        [] => subscriber.channels.iter().cloned().collect(),
        names => own_words(names),
    };
    for name in &names {
        let held = if is_pattern { &mut subscriber.patterns } else { &mut subscriber.channels };
        held.remove(name);
        confirm(&verb, Some(name), subscriber, reply);
    }
    if names.is_empty() {
        confirm(&verb, None, subscriber, reply);
    }
    context.session.is_subscribed = subscriber.count() > 0;
    Ok(())
}

fn confirm(verb: &str, name: Option<&[u8]>, subscriber: &Subscriber, reply: &mut Reply) {
    reply.push(3);
    reply.bulk(verb);
    reply.bulk_or_nil(name);
    reply.count(subscriber.count());
}
