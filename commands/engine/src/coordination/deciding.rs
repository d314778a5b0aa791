//! The lead's side of coordination, which chooses the questions to run and keeps track of them.

use std::collections::{BTreeMap, VecDeque};

use causeway_resp::Reply;

use super::job::{Job, unpack};
use super::member::Step;
use super::note::{Note, Question};
use super::proxy::{Proxy, WatchingSession};
use super::scripts::{OUTCOME_UNKNOWN, ScriptQueue};
use crate::client::{ClientId, RemoteClient, Ticket};
use crate::host::{Responder, Task};
use crate::observers::Observers;
use crate::shared::SharedState;

/// A question older than this was probably stuck behind a partition, and its caller has gone
/// elsewhere. One that only seems old, because clocks differ, is asked again with that allowed for.
const STALE_MS: u64 = 2000;

const REMEMBERED_TICKETS: usize = 4096;

#[derive(Default)]
pub(super) struct Deciding {
    /// These proxy sessions are blocked on keys.
    blocked: BTreeMap<Ticket, ClientId>,
    /// These proxy sessions watch keys for their callers.
    watchers: BTreeMap<RemoteClient, WatchingSession>,
    /// Some lead has lately answered these tickets, so its successor must not run them again.
    answered: VecDeque<Ticket>,
    /// Some lead has lately returned these tickets, and they have not been asked again since.
    returned: VecDeque<Ticket>,
    pub scripts: ScriptQueue,
}

impl Deciding {
    /// Returns the question if it is to run now. Every member sees every question, so most are
    /// dropped. `is_current` is false if a later note has already overtaken this one.
    pub fn consider(
        &mut self,
        question: Question,
        is_current: bool,
        step: &mut Step,
    ) -> Option<Question> {
        let Question { ticket, lead, is_repeat, .. } = question;
        self.stop_serving(ticket, step);
        let is_answered = is_repeat && self.answered.contains(&ticket);
        let may_be_running = is_repeat && !self.forget_returned(ticket);
        if lead != step.own_origin() || !is_current || is_answered {
            self.dismiss(&question, step);
        } else if !question.jobs().any(|job| job.has_script(step.member.shared.rows)) {
            return accept_or_return(question, step);
        } else if may_be_running {
            // Only a member of the first release repeats a script that was not returned.
            let mut reply = Reply::default();
            reply.error(&OUTCOME_UNKNOWN);
            step.outbox.push(Note::Answer { ticket, reply: reply.bytes.into(), taken: None });
            self.dismiss(&question, step);
        } else {
            if self.scripts.is_empty() {
                step.member.shared.host.start(Task::RunScripts, Responder(None));
            }
            self.scripts.push(question);
        }
        None
    }

    pub fn next_script(&mut self, is_loading: bool, step: &mut Step) -> Option<Question> {
        let question = self.scripts.pop()?;
        if question.lead == step.own_origin() && !is_loading {
            return accept_or_return(question, step);
        }
        // A state transfer has begun since it was queued, so the caller finds its lead gone.
        self.dismiss(&question, step);
        None
    }

    pub fn open_proxy(&mut self, question: &Question, job: &Job, shared: &SharedState) -> Proxy {
        let row = shared.rows.resolve(&unpack(&job.words));
        let is_watch = row.is_some_and(|row| row.name == "watch");
        let needs_watches = is_watch || job.transaction.is_some();
        let earlier = needs_watches.then(|| self.watchers.remove(&question.ticket.caller));
        Proxy::new(question, is_watch, earlier.flatten(), shared)
    }

    pub fn close_proxy(&mut self, proxy: Proxy, observers: &mut Observers) {
        let ticket = proxy.ticket();
        if proxy.is_blocked() {
            self.blocked.insert(ticket, proxy.session.client.id);
        }
        self.watchers.extend(proxy.finish(observers).map(|session| (ticket.caller, session)));
    }

    /// Drops a command that is blocked or queued here.
    pub fn stop_serving(&mut self, ticket: Ticket, step: &mut Step) {
        if let Some(id) = self.blocked.remove(&ticket) {
            step.member.observers.blocked.remove_client(id);
        }
        if let Some(question) = self.scripts.remove(ticket) {
            self.dismiss(&question, step);
        }
    }

    /// A transaction that does not run here ends its caller's watches all the same.
    fn dismiss(&mut self, question: &Question, step: &mut Step) {
        if question.job.transaction.is_some() {
            self.drop_watcher(question.ticket.caller, step);
        }
    }

    pub fn drop_watcher(&mut self, caller: RemoteClient, step: &mut Step) {
        if let Some(mut watcher) = self.watchers.remove(&caller) {
            step.member.observers.watches.unwatch(&mut watcher.session);
        }
    }

    /// Stops serving the callers that an answer could not reach.
    pub fn return_unreachable(&mut self, step: &mut Step) {
        let is_gone = |caller: &RemoteClient| !step.succession.reaches(caller.origin);
        let tickets: Vec<_> =
            self.blocked.keys().copied().filter(|it| is_gone(&it.caller)).collect();
        let callers: Vec<_> = self.watchers.keys().copied().filter(is_gone).collect();
        let lead = step.own_origin();
        for ticket in tickets {
            self.stop_serving(ticket, step);
            step.outbox.push(Note::Return { ticket, lead, late_ms: 0 });
        }
        callers.into_iter().for_each(|caller| self.drop_watcher(caller, step));
    }

    pub fn remember_answered(&mut self, ticket: Ticket) {
        self.answered.truncate(REMEMBERED_TICKETS - 1);
        self.answered.push_front(ticket);
    }

    pub fn remember_returned(&mut self, ticket: Ticket) {
        self.returned.truncate(REMEMBERED_TICKETS - 1);
        self.returned.push_front(ticket);
    }

    /// Returns whether the ticket had been returned.
    fn forget_returned(&mut self, ticket: Ticket) -> bool {
        let at = self.returned.iter().position(|returned| *returned == ticket);
        at.and_then(|at| self.returned.remove(at)).is_some()
    }
}

/// Passes the question on to be run, or sends it back if it is stale or its caller is out of reach.
fn accept_or_return(question: Question, step: &mut Step) -> Option<Question> {
    let Question { ticket, lead, sent_ms, .. } = question;
    let late_ms = step.member.now_ms.saturating_sub(sent_ms);
    if late_ms > STALE_MS || !step.succession.reaches(ticket.caller.origin) {
        step.outbox.push(Note::Return { ticket, lead, late_ms });
        return None;
    }
    Some(question)
}
