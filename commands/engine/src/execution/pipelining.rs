//! Lets the requests that follow a forwarded command go to the lead with it.
//!
//! They are only looked at, and stay with the connection. The lead runs as many as it can, in
//! order, and their replies come with that of the first. The connection then passes them again,
//! and those that have their replies are skipped. Whatever is unusual about a request ends the
//! pipeline before it, so `dispatch` alone refuses requests and makes them wait.

use causeway_data::table::Flags;
use causeway_resp::reply::Protocol;
use causeway_scripting::cache_forwarded;
use causeway_trcb::FeatureLevel;

use super::context::Context;
use super::forwarding::{pack_job, pack_transaction};
use crate::coordination::{
    Claim, Follower, Lead, PIPELINE_BYTES, check_portable, claims_of, is_coordinated,
    is_listed_read,
};
use crate::rows::{Request, Row};
use crate::session::{Lookahead, Transaction};
use crate::shards::routing::Route;

/// Returns whether a request that is about to be forwarded should first wait for the connection to
/// read the rest of its pipeline.
pub(super) fn wants_more_input(context: &mut Context, row: &Row, words: &[&[u8]]) -> bool {
    let is_wanted = context.session.lookahead == Lookahead::Possible
        && matches!(context.state.coordinator.lead(), Lead::At(_))
        && is_coordinated(context.session, context.view(), row, words);
    if is_wanted {
        context.session.lookahead = Lookahead::Wanted;
    }
    is_wanted
}

/// Adds the start of `requests` to the command that the session has just forwarded, if it has.
#[cold]
pub(crate) fn extend_pipeline(context: &mut Context, mut requests: &[Request], protocol: Protocol) {
    let id = context.session.client.id;
    if !context.state.coordinator.has_just_asked(id) || !may_pipeline(context) {
        return;
    }
    let (mut followers, mut claims, mut bytes, mut needed) = (Vec::new(), Vec::new(), 0, 0);
    while let Some((follower, its_claims)) = next_follower(context, requests, protocol) {
        bytes += follower.job.bytes();
        if bytes > PIPELINE_BYTES || context.state.coordinator.is_awaited(&its_claims) {
            break;
        }
        requests = &requests[follower.request_count()..];
        if !follower.row.has(Flags::READONLY) {
            needed = followers.len() + 1;
        }
        followers.push(follower);
        claims.extend(its_claims);
    }
    // Reads at the end find all that they need here, once the replies have come.
    followers.truncate(needed);
    if !followers.is_empty() {
        let now_ms = context.now_ms();
        let (coordinator, member) = context.state.coordination(now_ms);
        coordinator.add_followers(id, followers, claims, member);
    }
}

/// Makes the checks that are the same for all requests.
fn may_pipeline(context: &Context) -> bool {
    let Context { state, session, admission, .. } = context;
    context.replica().broadcast().level() >= FeatureLevel::TWO
        && session.treats_replies_alike()
        && session.watched.is_empty()
        && session.lead_watches == 0
        && !session.is_subscribed
        && !state.pauses.holds_writers()
        && !state.primaries.is_holding()
        && !admission.is_out_of_memory(context.settings())
        && state.data.write_refusal_for(session).is_none()
}

/// Packs the command or the transaction that `requests` starts with, if it can follow.
fn next_follower(
    context: &mut Context,
    requests: &[Request],
    protocol: Protocol,
) -> Option<(Follower, Vec<Claim>)> {
    let (request, rest) = requests.split_first()?;
    let (row, words) = (admitted(context, request)?, request.words);
    if row.name == "multi" {
        context.session.transaction = Some(Transaction::default());
        let follower = transaction_follower(context, rest, protocol);
        context.session.transaction = None;
        return follower;
    }
    let claims = if is_listed_read(context.view(), row, words) {
        Vec::new()
    } else if row.name != "watch" && is_coordinated(context.session, context.view(), row, words) {
        claims_of(context.session, row, words)
    } else {
        return None;
    };
    cache_forwarded(context, &row.full_name, words);
    Some((Follower { row, job: pack_job(context, words, protocol) }, claims))
}

/// Queues `requests` in the session's transaction up to their EXEC, and packs that.
fn transaction_follower(
    context: &mut Context,
    requests: &[Request],
    protocol: Protocol,
) -> Option<(Follower, Vec<Claim>)> {
    for request in requests {
        let (row, words) = (admitted(context, request)?, request.words);
        if row.name == "exec" && is_coordinated(context.session, context.view(), row, words) {
            let claims = claims_of(context.session, row, words);
            let transaction = context.session.transaction.take()?;
            let mut job = pack_job(context, words, protocol);
            pack_transaction(context, &transaction, &mut job);
            return Some((Follower { row, job }, claims));
        }
        // Packing a flush of the scripts flushes them here, which must not happen ahead of its turn.
        if row.has(Flags::IMMEDIATE | Flags::NO_MULTI) || row.full_name == "script|flush" {
            return None;
        }
        check_portable(row).ok()?;
        context.session.transaction.as_mut()?.push(row, words);
    }
    None
}

/// Returns the row of a request that this member would let run. A refusal is not recorded.
fn admitted(context: &Context, request: &Request) -> Option<&'static Row> {
    let (session, words) = (&*context.session, request.words);
    let row = request.row.filter(|row| row.accepts(words.len()))?;
    let is_admitted = session.entrance.check(row).is_ok()
        && session.user.permits(row, words).is_ok()
        && matches!(
            context.state.router().route(session, row, words, context.now_ms()),
            Ok(Route::Here)
        );
    is_admitted.then_some(row)
}
