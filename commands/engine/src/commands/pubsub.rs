//! The pub/sub commands. A message is a signal in the causal broadcast, so every master's
//! subscribers get it once, after the writes that preceded it. One that arrives late skips those
//! who have subscribed since.

use causeway_data::table::Flags;
use causeway_resp::{Args, Error, Reply, Result, glob};

use crate::execution::{Command, Context};
use crate::observers::Scope;
use crate::rows::own_words;

const INSPECTS: Flags = Flags::PUBSUB.union(Flags::LOADING);
const LISTENS: Flags = INSPECTS.union(Flags::NO_SCRIPT).union(Flags::SUBSCRIBER);
const SENDS: Flags = Flags::PUBSUB.union(Flags::MAY_REPLICATE).union(Flags::FAST);
const LOCAL_COUNT: &str = "Reaches subscribers on every master, and counts those on this one.";

pub const COMMANDS: &[Command] = &[
    Command::control("psubscribe", -2, |c, args, reply| subscribe(c, args, reply, Scope::Pattern))
        .flags(LISTENS)
        .summary("Listens to the channels that match patterns."),
    Command::control("publish", 3, |c, args, reply| publish(c, args, reply, Scope::Channel))
        .flags(SENDS)
        .summary("Sends a message to a channel.")
        .differs(LOCAL_COUNT),
    Command::container("pubsub", PUBSUB).summary("Describes this member's subscriptions."),
    Command::control("punsubscribe", -1, |c, args, reply| leave(c, args, reply, Scope::Pattern))
        .flags(LISTENS)
        .summary("Stops listening to patterns."),
    Command::control("spublish", 3, |c, args, reply| publish(c, args, reply, Scope::Shard))
        .flags(SENDS)
        .summary("Sends a message to a shard channel.")
        .differs(LOCAL_COUNT),
    Command::control("ssubscribe", -2, |c, args, reply| subscribe(c, args, reply, Scope::Shard))
        .flags(LISTENS)
        .summary("Listens to shard channels."),
    Command::control("subscribe", -2, |c, args, reply| subscribe(c, args, reply, Scope::Channel))
        .flags(LISTENS)
        .summary("Listens to channels."),
    Command::control("sunsubscribe", -1, |c, args, reply| leave(c, args, reply, Scope::Shard))
        .flags(LISTENS)
        .summary("Stops listening to shard channels."),
    Command::control("unsubscribe", -1, |c, args, reply| leave(c, args, reply, Scope::Channel))
        .flags(LISTENS)
        .summary("Stops listening to channels."),
];

const PUBSUB: &[Command] = &[
    Command::control("channels", -2, |c, args, reply| channels(c, args, reply, Scope::Channel))
        .flags(INSPECTS)
        .summary("Lists the channels that have subscribers here."),
    Command::control("numpat", 2, numpat)
        .flags(INSPECTS)
        .summary("Counts the patterns in use here."),
    Command::control("numsub", -2, |c, args, reply| numsub(c, args, reply, Scope::Channel))
        .flags(INSPECTS)
        .summary("Counts channels' subscribers here."),
    Command::control("shardchannels", -2, |c, args, reply| channels(c, args, reply, Scope::Shard))
        .flags(INSPECTS)
        .summary("Lists the shard channels that have subscribers here."),
    Command::control("shardnumsub", -2, |c, args, reply| numsub(c, args, reply, Scope::Shard))
        .flags(INSPECTS)
        .summary("Counts shard channels' subscribers here."),
];

fn publish(context: &mut Context, mut args: Args, reply: &mut Reply, scope: Scope) -> Result {
    let (channel, body) = (args.word()?, args.word()?);
    let Context { state, call, .. } = context;
    state.data.publish(call, scope, channel, body)?;
    if scope == Scope::Channel && state.shards.is_sharded() {
        state.with_shards(call.now_ms, |shards, parts| shards.publish(parts, channel, body));
    }
    reply.count(context.state.observers().channels.last_reach());
    Ok(())
}

fn subscribe(context: &mut Context, mut args: Args, reply: &mut Reply, scope: Scope) -> Result {
    let names = args.rest();
    if matches!(scope, Scope::Pattern) {
        names.iter().try_for_each(|pattern| glob::checked(pattern).map(drop))?;
    }
    let now_ms = context.state.now_ms();
    for name in names {
        context.state.observers_mut().subscribe(&context.session.client, scope, name, now_ms);
        confirm(context, &args.name(), Some(name), scope, reply);
    }
    Ok(())
}

fn leave(context: &mut Context, mut args: Args, reply: &mut Reply, scope: Scope) -> Result {
    let id = context.session.client.id;
    let names: Vec<_> = match args.rest() {
        [] => context.state.observers().channels.names(id, scope).map(<[u8]>::to_vec).collect(),
        names => own_words(names),
    };
    for name in &names {
        context.state.observers_mut().channels.unsubscribe(id, scope, name);
        confirm(context, &args.name(), Some(name), scope, reply);
    }
    if names.is_empty() {
        confirm(context, &args.name(), None, scope, reply);
    }
    Ok(())
}

fn confirm(context: &mut Context, verb: &str, name: Option<&[u8]>, scope: Scope, to: &mut Reply) {
    let (channels, id) = (&context.state.observers().channels, context.session.client.id);
    context.session.is_subscribed = channels.has_subscriber(id);
    context.session.client.profile.lock().is_subscribed = context.session.is_subscribed;
    to.push(3);
    to.bulk(verb);
    to.bulk_or_nil(name);
    to.count(channels.confirmed_count(id, scope));
}

fn channels(context: &mut Context, mut args: Args, reply: &mut Reply, scope: Scope) -> Result {
    let pattern = args.optional().map(glob::checked).transpose()?;
    args.end().map_err(|_| Error::subcommand_syntax(args.request()))?;
    let names = context.state.observers().channels.active_names(scope);
    let matching = names.filter(|name| pattern.is_none_or(|pattern| glob::matches(pattern, name)));
    reply.bulks(matching.collect::<Vec<_>>());
    Ok(())
}

fn numsub(context: &mut Context, mut args: Args, reply: &mut Reply, scope: Scope) -> Result {
    reply.array(args.len() * 2);
    for name in args.rest() {
        reply.bulk(name);
        reply.count(context.state.observers().channels.subscriber_count(scope, name));
    }
    Ok(())
}

fn numpat(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    reply.count(context.state.observers().channels.name_count(Scope::Pattern));
    Ok(())
}
