//! MULTI, EXEC and WATCH make transactions. A transaction is one atomic unit, so other members
//! apply it whole.

use causeway_data::table::{Flags, Keys, Rule};
use causeway_resp::{Args, Error, Reply, Result};

use crate::execution::{Command, Context};
use crate::rows::{Nesting, borrow_words};
use crate::session::Transaction;

const QUEUEING: Flags = Flags::NO_SCRIPT.union(Flags::LOADING).union(Flags::FAST);
const AT_ONCE: Flags = QUEUEING.union(Flags::IMMEDIATE);

pub const COMMANDS: &[Command] = &[
    Command::control("discard", 1, discard)
        .flags(AT_ONCE.union(Flags::ALLOW_BUSY))
        .summary("Drops the queued commands."),
    Command::control("exec", 1, exec)
        .flags(AT_ONCE.difference(Flags::FAST))
        .rule(Rule::Atomic)
        .summary("Runs the queued commands as one."),
    Command::control("multi", 1, multi)
        .flags(AT_ONCE.union(Flags::ALLOW_BUSY))
        .summary("Starts to queue commands."),
    Command::control("unwatch", 1, unwatch).flags(QUEUEING).summary("Forgets the watched keys."),
    Command::control("watch", -2, watch)
        .flags(AT_ONCE)
        .keys(Keys::ALL)
        .summary("Makes EXEC fail if these keys change first.")
        .differs(
            "Sees another master's write once it has arrived. For a check across masters, list \
             the keys in `coordinate-keys`.",
        ),
];

fn multi(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    context.session.open_transaction()?;
    reply.ok();
    Ok(())
}

fn exec(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let transaction = context.session.transaction.take();
    let transaction = transaction.ok_or(Error::fixed("ERR EXEC without MULTI"))?;
    let is_broken = context.session.is_watch_broken(context.view());
    context.state.unwatch(context.session);
    if transaction.is_aborted {
        return Err(Error::fixed("EXECABORT Transaction discarded because of previous errors."));
    }
    if is_broken {
        reply.nil_array();
        return Ok(());
    }

    context.nesting = Nesting::Transaction;
    let result = run_queued(context, &transaction, reply);
    context.nesting = Nesting::TopLevel;
    result
}

/// A reply that is refused before any write ends the transaction, so that a later write does not
/// remove what the client failed to read. After a write it must finish, or it would not be atomic.
fn run_queued(context: &mut Context, transaction: &Transaction, reply: &mut Reply) -> Result {
    reply.array(transaction.requests.len());
    for (row, words) in &transaction.requests {
        let words = borrow_words(words);
        match context.session.authorize(
            &context.state.shared.users,
            row,
            &words,
            Nesting::Transaction,
        ) {
            Ok(()) => {
                // Admission could not foresee what a script would add to the unit, or do to these
                // keys.
                if transaction.has_script
                    && row.has(Flags::WRITE | Flags::MAY_REPLICATE)
                    && let Err(error) = context.check_effects(row, &words)
                {
                    reply.error(&error);
                    continue;
                }
                let is_refused = context.invoke(row, &words, reply) == Err(Error::REPLY_TOO_LARGE);
                if is_refused && !context.replica().has_unit_written() {
                    return Err(Error::REPLY_TOO_LARGE.aborting_transaction());
                }
            }
            Err(reason) => reply.error(&Error::new(format!(
                "NOPERM ACLs rules changed between the moment the transaction was accumulated and \
                 the EXEC call. This command is no longer allowed for the following reason: \
                 {reason}"
            ))),
        }
    }
    Ok(())
}

fn discard(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    context.session.discard_transaction()?;
    context.state.unwatch(context.session);
    reply.ok();
    Ok(())
}

fn watch(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    if context.session.transaction.is_some() {
        return Err(Error::fixed("ERR WATCH inside MULTI is not allowed"));
    }
    args.rest().iter().for_each(|key| context.watch(key));
    reply.ok();
    Ok(())
}

fn unwatch(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    context.state.unwatch(context.session);
    reply.ok();
    Ok(())
}
