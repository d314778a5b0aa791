//! Sends a client of Redis Cluster to the member that serves its keys.

use causeway_data::table::Flags;
use causeway_resp::{Error, Result};

use super::context::Context;
use crate::rows::{Nesting, Row};
use crate::shards::routing::Route;

/// Returns the row of a request that may run here, or `None` if the session must wait.
#[inline]
pub(super) fn check(
    context: &mut Context,
    row: &'static Row,
    words: &[&[u8]],
) -> Result<Option<&'static Row>> {
    let Context { state, session, call, .. } = context;
    match state.router().route(session, row, words, call.now_ms) {
        Ok(Route::Here) => Ok(Some(row)),
        Ok(Route::Later) => {
            state.pauses.add(session);
            Ok(None)
        }
        // The client must see MOVED itself to follow it, and not EXECABORT.
        Err(error) if row.name == "exec" => session.discard_transaction().and(Err(error)),
        Err(error) => Err(error),
    }
}

/// Keeps every command, however it came, away from the slots that this shard does not serve.
#[inline]
pub(super) fn guard(context: &Context, row: &Row, words: &[&[u8]]) -> Result {
    if context.state.shards.is_sharded() { guard_in_cluster(context, row, words) } else { Ok(()) }
}

fn guard_in_cluster(context: &Context, row: &Row, words: &[&[u8]]) -> Result {
    let check = || context.state.router().check_access(context.db(), row, words);
    match context.nesting {
        Nesting::Script if row.keys_of(words).next().is_some() => check().or(Err(Error::fixed(
            "ERR Script attempted to access a non local key in a cluster node",
        ))),
        _ if row.has(Flags::WRITE) || context.session.forwarded.is_some() => check(),
        _ => Ok(()),
    }
}
