//! MESH VERIFY starts the verifier and waits for its report.

use causeway_resp::{Args, Error, Reply, Result};

use crate::execution::Context;

pub(super) fn start(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let (now_ms, data) = (context.now_ms(), &mut context.state.data);
    let report = data.listeners.verifier.on_demand.start(&data.replica, now_ms)?;
    let check = move |_: &_, must_end: bool, reply: &mut Reply| {
        match report.get() {
            Some(Ok(report)) => report.write(reply),
            Some(Err(error)) => reply.error(error),
            None if must_end => reply.error(&Error::fixed("ERR MESH VERIFY was interrupted")),
            None => return false,
        }
        true
    };
    context.wait_until(None, check, reply);
    Ok(())
}
