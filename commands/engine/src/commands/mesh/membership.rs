//! MESH PAUSE, RESUME, JOIN, LEAVE and FORGET change the links and the members of the group.

use causeway_replica::{Refusal, Replica};
use causeway_resp::{Args, Error, Reply, Result};

use super::{refused, text};
use crate::execution::Context;

/// MESH FORGET waits a little longer than the broadcast keeps trying to remove a member.
const FORGET_MS: u64 = 21_000;

pub fn pause(context: &mut Context, args: Args, reply: &mut Reply) -> Result {
    set_paused(context, args, reply, true)
}

pub fn resume(context: &mut Context, args: Args, reply: &mut Reply) -> Result {
    set_paused(context, args, reply, false)
}

pub fn join(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let host = text(args.word()?)?;
    let port = args.integer().ok().and_then(|port| u16::try_from(port).ok());
    let port = port.filter(|&port| port > 0).ok_or(Error::fixed("ERR Invalid port"))?;
    let is_bare_ipv6 = host.contains(':') && !host.starts_with('[');
    let address = if is_bare_ipv6 { format!("[{host}]:{port}") } else { format!("{host}:{port}") };
    context.replica_mut().join(address).map_err(refused)?;
    await_outcome(context, reply, |replica| replica.broadcast().join_outcome());
    Ok(())
}

pub fn leave(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    context.replica_mut().leave().map_err(refused)?;
    await_outcome(context, reply, |replica| replica.broadcast().leave_outcome());
    Ok(())
}

pub fn forget(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let (name, may_force) = (text(args.word()?)?.to_owned(), args.flag("FORCE"));
    args.end()?;
    let epoch = context.replica().broadcast().epoch();
    let origin = context.replica_mut().forget(&name, may_force).map_err(refused)?;
    let check = move |replica: &Replica, is_late: bool, reply: &mut Reply| {
        let is_gone =
            replica.broadcast().epoch() > epoch && replica.broadcast().seat(&name) != Ok(origin);
        if is_gone {
            reply.ok();
        } else if is_late {
            reply.error(&Error::fixed("ERR the group did not agree in time; see MESH STATUS"));
        }
        is_gone || is_late
    };
    context.wait_until(Some(context.now_ms() + FORGET_MS), check, reply);
    Ok(())
}

fn set_paused(context: &mut Context, mut args: Args, reply: &mut Reply, is_paused: bool) -> Result {
    let names: Vec<&str> = args.rest().iter().map(|name| text(name)).collect::<Result<_>>()?;
    context.replica_mut().set_paused(&names, is_paused).map_err(refused)?;
    reply.ok();
    Ok(())
}

/// Waits without a deadline, because the broadcast gives up on a join or a leave by itself.
fn await_outcome(
    context: &mut Context,
    reply: &mut Reply,
    outcome: fn(&Replica) -> Option<&std::result::Result<(), Refusal>>,
) {
    let check = move |replica: &Replica, is_late: bool, reply: &mut Reply| {
        match outcome(replica) {
            Some(Ok(())) => reply.ok(),
            Some(Err(refusal)) => reply.error(&refused(refusal.clone())),
            None if is_late => reply.error(&Error::fixed("ERR still under way; see MESH STATUS")),
            None => return false,
        }
        true
    };
    context.wait_until(None, check, reply);
}
