//! Sends a client's command to the lead instead of running it here.

use std::mem;

use causeway_resp::reply::Protocol;
use causeway_resp::{Reply, Result};
use causeway_scripting::cache_forwarded;

use super::context::Context;
use crate::coordination::{
    Job, Lead, NO_LEAD, as_eval, check_portable, is_coordinated, is_pop, pack,
};
use crate::rows::{Nesting, Request, Row, borrow_words};
use crate::session::{Next, Transaction};

/// Sends a command to the lead if it is one for the lead. Returns whether that dealt with it.
#[inline]
pub(super) fn forward(
    context: &mut Context,
    row: &'static Row,
    words: &[&[u8]],
    reply: &mut Reply,
) -> bool {
    let may_be_coordinated = is_pop(row) || !context.settings().coordinate_keys.is_empty();
    may_be_coordinated && forward_if_coordinated(context, row, words, reply)
}

fn forward_if_coordinated(
    context: &mut Context,
    row: &'static Row,
    words: &[&[u8]],
    reply: &mut Reply,
) -> bool {
    if context.session.is_internal || !is_coordinated(context.session, context.view(), row, words) {
        return false;
    }
    context.session.lead_watches += u32::from(row.name == "watch");
    let now_ms = context.now_ms();
    let (coordinator, member) = context.state.coordination(now_ms);
    let job = match coordinator.follow_lead(member) {
        Lead::Here => return false,
        Lead::Lost => Err(NO_LEAD),
        Lead::At(_) | Lead::Awaited => make_job(context, row, words, reply.protocol),
    };
    let Context { state, session, .. } = context;
    match job {
        Ok(job) => {
            state.monitor(session, row, words, Nesting::TopLevel);
            let (coordinator, member) = state.coordination(now_ms);
            coordinator.ask(session.client.clone(), row, job, member);
            session.next = Next::Wait;
        }
        Err(error) => {
            state.shared.reject(session, &Request { words, row: Some(row) }, error, reply)
        }
    }
    true
}

/// Packs a command, and does the part of it that concerns the session.
fn make_job(context: &mut Context, row: &Row, words: &[&[u8]], protocol: Protocol) -> Result<Job> {
    let is_resp3 = protocol == Protocol::Resp3;
    let mut job =
        Job { db: context.db(), is_resp3, user: None, words: pack(words), transaction: None };
    job.set_user(&context.session.user);
    if let Some(transaction) = &context.session.transaction {
        transaction.requests.iter().try_for_each(|(row, _)| check_portable(row))?;
    }
    if row.name == "watch" {
        words[1..].iter().for_each(|key| context.watch(key));
    } else if let Some(transaction) = context.session.transaction.take() {
        pack_transaction(context, &transaction, &mut job);
        context.state.unwatch(context.session);
    } else {
        cache_forwarded(context, &row.full_name, words);
    }
    Ok(job)
}

/// Packs a transaction with the sources of its scripts, since it cannot be sent again after a
/// NOSCRIPT.
fn pack_transaction(context: &mut Context, transaction: &Transaction, job: &mut Job) {
    let (user, requests) = (&context.session.user, &transaction.requests);
    // The rules may have changed since the commands were queued.
    let sends_sources = transaction.has_script
        && requests.iter().all(|(row, words)| user.permits(row, &borrow_words(words)).is_ok());
    let (mut queued, mut has_source) = (Vec::new(), false);
    for (row, words) in requests {
        let mut eval = None;
        if sends_sources {
            let words = borrow_words(words);
            cache_forwarded(context, &row.full_name, &words);
            eval = as_eval(&context.state.scripting, context.rows(), &words);
        }
        has_source |= eval.is_some();
        queued.push(eval.unwrap_or_else(|| pack(words)));
    }
    if has_source {
        job.permit_eval();
    }
    job.transaction = Some((queued, mem::take(&mut context.session.lead_watches)));
}
