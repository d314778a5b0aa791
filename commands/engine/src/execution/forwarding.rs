//! Sends a client's command to the lead instead of running it here.

use std::mem;

use causeway_resp::reply::Protocol;
use causeway_resp::{Reply, Result};
use causeway_scripting::cache_forwarded;
use causeway_settings::Settings;

use super::context::Context;
use super::pipelining::wants_more_input;
use crate::coordination::{
    Forwarded, Job, Lead, NO_LEAD, as_eval, check_portable, claims_of, is_coordinated, is_pop, pack,
};
use crate::rows::{Nesting, Request, Row, borrow_words};
use crate::session::{Next, Transaction};
use crate::state::LockedState;

/// Makes the session wait while the lead may be changing the request's keys for other clients of
/// this member, or until the connection has read the rest of a pipeline that is to be forwarded.
/// Returns whether it does.
#[inline]
pub(super) fn waits_its_turn(context: &mut Context, row: &Row, words: &[&[u8]]) -> bool {
    if may_be_coordinated(row, context.settings()) && wants_more_input(context, row, words) {
        return true;
    }
    let Context { state, session, call, .. } = context;
    let LockedState { coordinator, data, .. } = &mut **state;
    let may_wait = coordinator.may_hold(session, row, words)
        || (coordinator.holds_clients() && may_be_coordinated(row, &data.settings));
    let must_wait = may_wait
        && !session.is_internal
        && coordinator.hold(session, data.view(call, session.db), row, words);
    if must_wait {
        session.next = Next::Wait;
    }
    must_wait
}

/// Sends a command to the lead if it is one for the lead. Returns whether that dealt with it.
#[inline]
pub(super) fn forward(
    context: &mut Context,
    row: &'static Row,
    words: &[&[u8]],
    reply: &mut Reply,
) -> bool {
    may_be_coordinated(row, context.settings())
        && forward_if_coordinated(context, row, words, reply)
}

#[inline]
fn may_be_coordinated(row: &Row, settings: &Settings) -> bool {
    is_pop(row) || !settings.coordinate_keys.is_empty()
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
        Lead::At(_) | Lead::Awaited => {
            let claims = claims_of(context.session, row, words);
            make_job(context, row, words, reply.protocol).map(|job| (job, claims))
        }
    };
    let Context { state, session, .. } = context;
    match job {
        Ok((job, claims)) => {
            state.monitor(session, row, words, Nesting::TopLevel);
            let (coordinator, member) = state.coordination(now_ms);
            let client = session.client.clone();
            coordinator.ask(Forwarded::new(client, row, job, claims, now_ms), member);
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
    let mut job = pack_job(context, words, protocol);
    if let Some(transaction) = &context.session.transaction {
        transaction.requests.iter().try_for_each(|(row, _)| check_portable(row))?;
    }
    if row.name == "watch" {
        words[1..].iter().for_each(|key| context.watch(key));
    } else if let Some(transaction) = context.session.transaction.take() {
        for (row, words) in &transaction.requests {
            context.state.monitor(context.session, row, &borrow_words(words), Nesting::Transaction);
        }
        pack_transaction(context, &transaction, &mut job);
        context.state.unwatch(context.session);
    } else {
        cache_forwarded(context, &row.full_name, words);
    }
    Ok(job)
}

pub(super) fn pack_job(context: &Context, words: &[&[u8]], protocol: Protocol) -> Job {
    let is_resp3 = protocol == Protocol::Resp3;
    let mut job =
        Job { db: context.db(), is_resp3, user: None, words: pack(words), transaction: None };
    job.set_user(&context.session.user);
    job
}

/// Packs a transaction with the sources of its scripts, since it cannot be sent again after a
/// NOSCRIPT.
pub(super) fn pack_transaction(context: &mut Context, transaction: &Transaction, job: &mut Job) {
    let (user, requests) = (&context.session.user, &transaction.requests);
    // The rules may have changed since the commands were queued.
    let sends_sources = transaction.has_script
        && requests.iter().all(|(row, words)| user.permits(row, &borrow_words(words)).is_ok());
    let (mut queued, mut has_source) = (Vec::new(), false);
    for (row, words) in requests {
        let (words, mut eval) = (borrow_words(words), None);
        if sends_sources {
            cache_forwarded(context, &row.full_name, &words);
            eval = as_eval(&context.state.scripting, context.rows(), &words);
        }
        has_source |= eval.is_some();
        queued.push(eval.unwrap_or_else(|| pack(&words)));
    }
    if has_source {
        job.permit_eval();
    }
    job.transaction = Some((queued, mem::take(&mut context.session.lead_watches)));
}
