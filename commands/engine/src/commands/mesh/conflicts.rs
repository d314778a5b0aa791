//! MESH CONFLICTS lists the recent writes that lost to concurrent ones.

use causeway_polog::conflict::{Cause, Conflict};
use causeway_resp::{Args, Error, Reply, Result};

use super::name_of;
use crate::execution::Context;

const SHOWN_BY_DEFAULT: usize = 10;

pub(super) fn list(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let count =
        if args.is_empty() { SHOWN_BY_DEFAULT } else { args.count(0, Error::NOT_POSITIVE)? };
    args.end()?;
    let replica = context.replica();
    let conflicts = replica.dataset().conflicts().recent().take(count);
    reply.array(conflicts.len());
    for Conflict { id, db, key, loss } in conflicts {
        reply.map(7);
        reply.name("id").unsigned(*id);
        reply.name("db").integer((*db).into());
        reply.name("key").bulk(key);
        reply.name("loser").bulk(name_of(replica, loss.loser.dot.origin));
        reply.name("time-ms").unsigned(loss.loser.time.as_ms());
        reply.name("winner").bulk(name_of(replica, loss.winner));
        reply.name("cause").bulk(match loss.cause {
            Cause::Replaced => "the key was replaced or deleted later",
            Cause::OtherType => "a later write has another type",
            Cause::Overwritten => "a later write set the same element",
            Cause::Revoked => "a remove-wins removal",
        });
    }
    Ok(())
}
