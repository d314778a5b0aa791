//! The CLIENT command inspects and controls connections.

mod listing;
mod tracking;

use causeway_data::table::Flags;
use causeway_resp::{Args, Error, Reply, Result, excerpt};

use crate::client::{ClientId, client_name, printable};
use crate::execution::{Command, Context};
use crate::session::Replies;

const OWN: Flags = Flags::NO_SCRIPT.union(Flags::LOADING);
const OTHERS: Flags = OWN.union(Flags::ADMIN);
const ON_OFF: &[(&str, bool)] = &[("on", true), ("off", false)];

pub(super) const SUBCOMMANDS: &[Command] = &[
    Command::control("caching", 3, tracking::caching)
        .flags(OWN)
        .summary("Says whether to track the keys of the next command."),
    Command::control("getname", 2, getname).flags(OWN).summary("Returns the connection's name."),
    Command::control("getredir", 2, tracking::getredir)
        .flags(OWN)
        .summary("Returns the client that gets this one's invalidations."),
    Command::control("id", 2, id).flags(OWN).summary("Returns the connection's ID."),
    Command::control("info", 2, listing::info).flags(OWN).summary("Describes this connection."),
    Command::control("kill", -3, listing::kill).flags(OTHERS).summary("Closes connections."),
    Command::control("list", -2, listing::list)
        .flags(OTHERS)
        .summary("Describes this member's connections.")
        .differs("Of the buffer sizes, `qbuf-free`, `rbs`, `rbp`, `obl` and `oll` are always 0."),
    Command::control("no-evict", 3, no_evict)
        .flags(OTHERS)
        .summary("Exempts the connection from client eviction.")
        .differs("Clients are never evicted."),
    Command::control("no-touch", 3, no_touch)
        .flags(OWN)
        .summary("Stops the connection's commands from counting as uses of keys."),
    Command::control("pause", -3, pause)
        .flags(OTHERS)
        .summary("Holds all commands, or all writes, for a time.")
        .differs("Writes from other masters still apply."),
    Command::control("reply", 3, set_replies).flags(OWN).summary("Turns replies on or off."),
    Command::control("setinfo", 4, setinfo).flags(OWN).summary("Names the client library."),
    Command::control("setname", 3, setname).flags(OWN).summary("Names the connection."),
    Command::control("tracking", -3, tracking::tracking)
        .flags(OWN)
        .summary("Asks to be told when keys change, on any master."),
    Command::control("trackinginfo", 2, tracking::trackinginfo)
        .flags(OWN)
        .summary("Describes the connection's tracking."),
    Command::control("unblock", -3, unblock).flags(OTHERS).summary("Ends another client's wait."),
    Command::control("unpause", 2, unpause).flags(OTHERS).summary("Ends a pause."),
];

fn id(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    reply.unsigned(context.session.client.id);
    Ok(())
}

fn getname(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let profile = context.session.client.profile.lock();
    reply.bulk_or_nil(Some(&profile.name).filter(|name| !name.is_empty()));
    Ok(())
}

fn setname(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    context.session.client.profile.lock().name = client_name(args.word()?)?;
    reply.ok();
    Ok(())
}

fn setinfo(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let attribute = excerpt(args.word()?);
    let mut profile = context.session.client.profile.lock();
    let field = match attribute.to_lowercase().as_str() {
        "lib-name" => &mut profile.library_name,
        "lib-ver" => &mut profile.library_version,
        _ => return Err(Error::new(format!("ERR Unrecognized option '{attribute}'"))),
    };
    *field = printable(args.word()?, &attribute)?;
    reply.ok();
    Ok(())
}

fn no_evict(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    context.session.client.profile.lock().no_evict = args.choice(ON_OFF).ok_or(Error::SYNTAX)?;
    reply.ok();
    Ok(())
}

fn no_touch(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let is_on = args.choice(ON_OFF).ok_or(Error::SYNTAX)?;
    (context.session.no_touch, context.call.no_touch) = (is_on, is_on);
    context.session.client.profile.lock().no_touch = is_on;
    reply.ok();
    Ok(())
}

fn set_replies(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let modes = [("on", Replies::On), ("off", Replies::Off), ("skip", Replies::SkipNext)];
    let mode = args.choice(&modes).ok_or(Error::SYNTAX)?;
    if mode != Replies::On && !context.can_wait() {
        // A missing element would put the reply to EXEC out of step.
        return Err(Error::fixed("ERR Command not allowed inside a transaction"));
    }
    if mode == Replies::On {
        reply.ok();
    }
    if (context.session.replies, mode) != (Replies::Off, Replies::SkipNext) {
        context.session.replies = mode;
    }
    Ok(())
}

fn pause(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let timeout = args.integer();
    let stops_reads = args.choice(&[("all", true), ("write", false)]).unwrap_or(true);
    args.end().map_err(|_| Error::fixed("ERR CLIENT PAUSE mode must be WRITE or ALL"))?;
    let timeout =
        timeout.map_err(|_| Error::fixed("ERR timeout is not an integer or out of range"))?;
    let timeout_ms = u64::try_from(timeout).map_err(|_| Error::fixed("ERR timeout is negative"))?;
    let until_ms = context.now_ms().saturating_add(timeout_ms);
    context.state.pauses.pause(until_ms, stops_reads);
    reply.ok();
    Ok(())
}

fn unpause(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    context.state.pauses.unpause();
    if !context.state.data.is_loading() {
        // What expired during the pause is announced now, and not at the next tick.
        context.state.data.announce_expiries(context.call.now_ms);
    }
    reply.ok();
    Ok(())
}

fn unblock(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let id = args.integer()? as ClientId;
    let is_error = args.choice(&[("timeout", false), ("error", true)]).unwrap_or(false);
    args.end().map_err(|_| Error::fixed("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR"))?;
    let error = is_error.then_some(Error::fixed("UNBLOCKED client unblocked via CLIENT UNBLOCK"));
    reply.flag(context.state.shared.clients.get(id).is_some() && context.state.unblock(id, error));
    Ok(())
}
