//! The lead's side: running other members' commands in sessions that stand in for their callers.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::give_back::Taken;
use super::note::{Caller, Job, Note, Question, Ticket, unpack};
use super::scripts::{OUTCOME_UNKNOWN, ScriptQueue};
use crate::acl::User;
use crate::engine::{Context, Engine, Next, Request, Responder, Task};
use crate::session::transaction::Transaction;
use crate::session::{ClientId, Endpoints, Session};
use crate::{Error, Reply, Result};
use causeway_resp::reply::Protocol;

/// An older question was probably stuck behind a cut, and its caller has gone elsewhere. One that
/// only seems old, because clocks differ, is asked again with that allowed for.
const STALE_MS: u64 = 2000;
const REMEMBERED_TICKETS: usize = 4096;

#[derive(Default)]
pub(super) struct Deciding {
    /// The stand-ins that are blocked on keys.
    blocked: BTreeMap<Ticket, ClientId>,
    /// The stand-ins that watch keys, each with the number of WATCH commands that it has run.
    watchers: BTreeMap<Caller, (Session, u32)>,
    /// The latest tickets that any lead has answered, so that a successor does not run them again.
    answered: VecDeque<Ticket>,
    /// The latest tickets that any lead has returned, and that have not been asked again since.
    returned: VecDeque<Ticket>,
    pub scripts: ScriptQueue,
}

impl Deciding {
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

impl Engine {
    /// `is_current` is false if a later note has already overtaken the question.
    pub(super) fn consider(&mut self, question: Question, is_current: bool, now_ms: u64) {
        let Question { ticket, lead, is_repeat, .. } = question;
        let deciding = &mut self.coordinator.deciding;
        let is_answered = is_repeat && deciding.answered.contains(&ticket);
        let may_be_running = is_repeat && !deciding.forget_returned(ticket);
        if lead != self.replica.broadcast().origin() || !is_current || is_answered {
            self.dismiss(&question);
        } else if !question.job.has_script() {
            self.decide_or_return(&question, now_ms);
        } else if may_be_running {
            // Only a member of the first release asks this.
            let mut reply = Reply::default();
            reply.error(&OUTCOME_UNKNOWN);
            let reply = reply.bytes.into();
            self.coordinator.outbox.push(Note::Answer { ticket, reply, taken: None });
            self.dismiss(&question);
        } else {
            if deciding.scripts.is_empty() {
                self.host.start(Task::RunScripts, Responder(None));
            }
            deciding.scripts.push(question);
        }
    }

    /// Runs the script that has waited longest. Returns whether more wait.
    pub(crate) fn decide_script(&mut self, now_ms: u64) -> bool {
        match self.coordinator.deciding.scripts.pop() {
            Some(question)
                if question.lead == self.replica.broadcast().origin() && !self.is_loading() =>
            {
                self.decide_or_return(&question, now_ms);
            }
            // A state transfer has begun since, so the caller finds its lead gone.
            Some(question) => self.dismiss(&question),
            None => {}
        }
        !self.coordinator.deciding.scripts.is_empty()
    }

    fn decide_or_return(&mut self, question: &Question, now_ms: u64) {
        let Question { ticket, lead, sent_ms, .. } = *question;
        let late_ms = now_ms.saturating_sub(sent_ms);
        let is_reachable = self.coordinator.succession.reachable.contains(&ticket.caller.origin);
        if late_ms > STALE_MS || !is_reachable {
            self.coordinator.outbox.push(Note::Return { ticket, lead, late_ms });
        } else {
            self.decide(question, now_ms);
        }
    }

    /// A transaction that does not run here ends its caller's watches all the same.
    fn dismiss(&mut self, question: &Question) {
        if question.job.transaction.is_some() {
            self.drop_watcher(question.ticket.caller);
        }
    }

    fn decide(&mut self, question: &Question, now_ms: u64) {
        let (ticket, job) = (question.ticket, &question.job);
        let words = unpack(&job.words);
        let request = Request::new(&words);
        let is_watch = request.row.is_some_and(|row| row.name == "watch");
        let watchers = &mut self.coordinator.deciding.watchers;
        let watcher =
            (is_watch || job.transaction.is_some()).then(|| watchers.remove(&ticket.caller));
        let (mut session, watches) = watcher.flatten().unwrap_or_else(|| {
            let endpoints = Endpoints { addr: "forwarded".into(), ..Endpoints::default() };
            (self.lobby.unlisted_session(endpoints), 0)
        });
        session.stands_in_for = Some((ticket, question.waited_ms));

        let mut reply = Reply::new(if job.is_resp3 { Protocol::Resp3 } else { Protocol::Resp2 });
        self.replica.begin(now_ms);
        match self.dress(&mut session, job) {
            Err(error) => reply.error(&error),
            // Some of the keys were watched under another lead, and may have changed.
            Ok(()) if job.transaction.as_ref().is_some_and(|(_, due)| *due != watches) => {
                reply.nil_array()
            }
            Ok(()) => Context::run_for_server(self, &mut session, &request, &mut reply),
        }

        if session.next == Next::Wait {
            self.coordinator.deciding.blocked.insert(ticket, session.client.id);
        } else {
            self.answer_caller(ticket, job.db, &words, &reply);
        }
        if is_watch {
            self.coordinator.deciding.watchers.insert(ticket.caller, (session, watches + 1));
        } else {
            self.unwatch(&mut session);
        }
    }

    /// Makes a stand-in look like the caller's session.
    fn dress(&self, session: &mut Session, job: &Job) -> Result {
        const MALFORMED: Error = Error::fixed("ERR the lead member cannot read this command");
        session.db = causeway_data::keys::db_index(job.db.into())?;
        session.user = match &job.user {
            None => User::unrestricted(),
            Some((name, rules)) => {
                let rules: Vec<_> = rules.split(' ').map(str::as_bytes).collect();
                let user = User::new(name.as_bytes(), &self.settings).map_err(|_| MALFORMED)?;
                Arc::new(user.with_rules(&rules, &self.settings).map_err(|_| MALFORMED)?)
            }
        };
        if let Some((queued, _)) = &job.transaction {
            let transaction = session.transaction.insert(Transaction::default());
            for words in queued.iter().map(|words| unpack(words)) {
                transaction.push(Request::new(&words).checked_row()?, &words);
            }
        }
        Ok(())
    }

    /// Adds the answer to the atomic unit that holds the command's effect.
    pub(crate) fn answer_caller(&mut self, ticket: Ticket, db: u8, words: &[&[u8]], reply: &Reply) {
        let taken = Taken::by(db, words, &reply.bytes);
        self.issue_note(&Note::Answer { ticket, reply: reply.bytes.clone().into(), taken });
    }

    pub(super) fn stop_serving(&mut self, ticket: Ticket) {
        if let Some(id) = self.coordinator.deciding.blocked.remove(&ticket) {
            self.audience.blocked.remove_client(id);
        }
        if let Some(question) = self.coordinator.deciding.scripts.remove(ticket) {
            self.dismiss(&question);
        }
    }

    pub(super) fn drop_watcher(&mut self, caller: Caller) {
        if let Some((mut session, _)) = self.coordinator.deciding.watchers.remove(&caller) {
            self.unwatch(&mut session);
        }
    }

    /// Stops serving the callers that an answer could not reach.
    pub(super) fn return_unreachable(&mut self) {
        let (deciding, lead) = (&self.coordinator.deciding, self.replica.broadcast().origin());
        let is_gone =
            |caller: &Caller| !self.coordinator.succession.reachable.contains(&caller.origin);
        let tickets: Vec<_> =
            deciding.blocked.keys().copied().filter(|it| is_gone(&it.caller)).collect();
        let callers: Vec<_> = deciding.watchers.keys().copied().filter(is_gone).collect();
        for ticket in tickets {
            self.stop_serving(ticket);
            self.coordinator.outbox.push(Note::Return { ticket, lead, late_ms: 0 });
        }
        callers.into_iter().for_each(|caller| self.drop_watcher(caller));
    }
}
