//! Sends a client of Redis Cluster to the member that serves its keys.

use causeway_resp::Result;

use super::context::Context;
use crate::primary::slots;
use crate::rows::Row;

/// Returns the row of a request that may run here.
#[inline]
pub(super) fn check(
    context: &mut Context,
    row: &'static Row,
    words: &[&[u8]],
) -> Result<&'static Row> {
    let Context { state, session, .. } = context;
    let routed = slots::route(&state.primaries, &state.data.settings, session, row, words);
    if routed.is_err() && row.name == "exec" {
        // The client must see MOVED itself to follow it, and not EXECABORT.
        session.discard_transaction()?;
    }
    routed.map(|()| row)
}
