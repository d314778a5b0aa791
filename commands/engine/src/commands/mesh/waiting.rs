//! MESH SYNC, WAIT and WAITAOF wait until other members have this one's writes.

use causeway_replica::{OriginId, Replica, Vector};
use causeway_resp::{Args, Error, Reply, Result};

use super::{deadline, text};
use crate::execution::Context;

pub fn sync(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let deadline_ms = deadline(&mut args, context.now_ms())?;
    let replica = context.replica_mut();
    let mut names = Vec::new();
    for word in args.rest() {
        let name = text(word)?;
        replica.broadcast().seat(name).map_err(super::refused)?;
        names.push(name.to_owned());
    }
    if names.is_empty() {
        names.extend(replica.broadcast().seats().map(|(name, _)| name.to_owned()));
    }
    names.retain(|name| name != replica.broadcast().name());
    names.sort();
    let applied = replica.applied();
    replica.hurry();
    let check = move |replica: &Replica, is_late: bool, reply: &mut Reply| {
        // A member that has gone is not waited for.
        let is_behind = |origin| !replica.broadcast().is_applied_at(origin, &applied);
        names.retain(|name| {
            replica.is_loading() || replica.broadcast().seat(name).is_ok_and(is_behind)
        });
        if names.is_empty() {
            reply.ok();
        } else if is_late {
            reply.error(&Error::new(format!("ERR timeout waiting for {}", names.join(", "))));
        }
        names.is_empty() || is_late
    };
    context.wait_until(deadline_ms, check, reply);
    Ok(())
}

pub fn wait(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let wanted = args.integer()?;
    let deadline_ms = deadline(&mut args, context.now_ms())?;
    let writes = own_writes(context);
    let check = move |replica: &Replica, is_late: bool, reply: &mut Reply| {
        let peers =
            count_peers(replica, |origin| replica.broadcast().is_applied_at(origin, &writes));
        let is_done = peers >= wanted || is_late;
        if is_done {
            reply.integer(peers);
        }
        is_done
    };
    context.wait_until(deadline_ms, check, reply);
    Ok(())
}

pub fn wait_for_logs(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let wants_own = match args.integer()? {
        wanted @ 0..=1 => wanted == 1,
        _ => return Err(Error::fixed("ERR value is out of range, value must between 0 and 1")),
    };
    let wanted = args.count(0, Error::NOT_POSITIVE)? as i64;
    let deadline_ms = deadline(&mut args, context.now_ms())?;
    if wants_own && !context.replica().broadcast().is_logged() {
        return Err(Error::fixed(
            "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.",
        ));
    }
    let writes = own_writes(context);
    let check = move |replica: &Replica, is_late: bool, reply: &mut Reply| {
        let is_logged = |origin| replica.broadcast().is_logged_at(origin, &writes);
        let (own, peers) =
            (is_logged(replica.broadcast().origin()), count_peers(replica, is_logged));
        let is_done = ((own || !wants_own) && peers >= wanted) || is_late;
        if is_done {
            reply.array(2);
            reply.flag(own);
            reply.integer(peers);
        }
        is_done
    };
    context.wait_until(deadline_ms, check, reply);
    Ok(())
}

/// Returns a vector that covers the client's writes, and asks the peers to report promptly.
fn own_writes(context: &mut Context) -> Vector {
    context.replica_mut().hurry();
    Vector::from_iter([context.last_write()])
}

fn count_peers(replica: &Replica, has_writes: impl Fn(OriginId) -> bool) -> i64 {
    let peers =
        replica.broadcast().seats().filter(|&(_, origin)| origin != replica.broadcast().origin());
    peers.filter(|&(_, origin)| has_writes(origin)).count() as i64
}
