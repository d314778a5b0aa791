//! Tells the commands that a pause of writes holds from those that it lets run.

use causeway_data::table::Flags;
use causeway_scripting::declares_no_writes;

use super::context::Context;
use crate::rows::{Row, borrow_words};

/// Makes the session wait if a pause covers this request. Returns whether it does.
#[inline]
pub(super) fn puts_off(context: &mut Context, row: &Row, words: &[&[u8]]) -> bool {
    let Context { state, session, .. } = context;
    // A replica whose acknowledgements were held would be dropped as silent.
    state.pauses.holds_writers() && !state.replicas.has(session.client.id) && {
        let writes = may_write(context, row, words);
        context.state.pauses.puts_off(context.session, writes)
    }
}

#[cold]
fn may_write(context: &mut Context, row: &Row, words: &[&[u8]]) -> bool {
    match row.full_name.as_str() {
        "exec" => {
            let transaction = context.session.transaction.take();
            let mut queued = transaction.iter().flat_map(|transaction| &transaction.requests);
            let writes = queued.any(|(row, words)| may_write(context, row, &borrow_words(words)));
            context.session.transaction = transaction;
            writes
        }
        // CLIENT PAUSE goes by what is a write in Redis, where PFCOUNT stores its result and the
        // script cache is not data.
        "pfcount" => context.state.pauses.is_paused(),
        "script|load" | "script|flush" => context.state.pauses.are_writes_held(),
        name => {
            row.has(Flags::WRITE)
                || (row.has(Flags::MAY_REPLICATE) && !declares_no_writes(context, name, words))
        }
    }
}
