//! The caller's side: choosing the commands to forward, and seeing each through to one answer.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use causeway_trcb::OriginId;
use serde_bytes::ByteBuf;

use super::give_back::Taken;
use super::note::{Caller, Job, Note, Question, Ticket, pack, unpack};
use super::scripts::OUTCOME_UNKNOWN;
use super::succession::Lead;
use crate::engine::{Context, Engine, Next, Request, borrow_words};
use crate::session::transaction::Transaction;
use crate::session::{Client, ClientId, Session};
use crate::table::{Categories, Flags, Handler, Row};
use crate::{Error, Reply, Result};
use causeway_resp::glob;
use causeway_resp::reply::Protocol;
use causeway_scripting::{self as scripting, Scripting};

const NO_LEAD: Error =
    Error::fixed("TRYAGAIN The lead member is unreachable, and coordinate-mode is strict");
const LEAD_LOST: Error = Error::fixed(
    "TRYAGAIN The lead member became unreachable, and may or may not have run the command",
);

/// A lag is measured again after this long, because it may have come from a lead that was busy.
const LAG_LIFETIME_MS: u64 = 10_000;

#[derive(Default)]
pub(super) struct Asking {
    pub pending: BTreeMap<ClientId, Pending>,
    pub last_serial: u64,
    pub given_back: u64,
    /// How far the lead has found this member's questions to be behind its clock.
    lag_ms: u64,
    lag_measured_ms: u64,
}

pub(super) struct Pending {
    client: Arc<Client>,
    ticket: Ticket,
    job: Job,
    kind: Kind,
    since_ms: u64,
    /// Who has the question now, and the lag allowed for when it was asked.
    asked: Option<(OriginId, u64)>,
    /// Whether any lead may have run the command.
    may_have_run: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Pop,
    /// A script, or a transaction that holds one.
    Script,
    Other,
}

impl Pending {
    /// The member that may be running this, if it is a script.
    fn script_runner(&self) -> Option<OriginId> {
        self.asked.filter(|_| self.kind == Kind::Script).map(|(lead, _)| lead)
    }
}

/// A command that takes work off a queue.
fn is_pop(row: &Row) -> bool {
    row.flags.contains(Flags::BLOCKING | Flags::WRITE)
}

impl Context<'_> {
    /// Sends a command to the lead if it is one for the lead. Returns whether that dealt with it.
    #[inline]
    pub(crate) fn forward(&mut self, row: &Row, words: &[&[u8]], reply: &mut Reply) -> bool {
        let may_be_coordinated = is_pop(row) || !self.settings().coordinate_keys.is_empty();
        may_be_coordinated && self.forward_if_coordinated(row, words, reply)
    }

    fn forward_if_coordinated(&mut self, row: &Row, words: &[&[u8]], reply: &mut Reply) -> bool {
        if self.session.is_internal || !self.is_coordinated(row, words) {
            return false;
        }
        self.session.lead_watches += u32::from(row.name == "watch");
        let job = match self.engine.follow_lead(self.now_ms()) {
            Lead::Here => return false,
            Lead::Lost => Err(NO_LEAD),
            Lead::At(_) | Lead::Awaited => self.job(row, words, reply.protocol),
        };
        match job {
            Ok(job) => {
                self.engine.monitor(self.session, row, words, false);
                let kind = match is_pop(row) {
                    true => Kind::Pop,
                    false if job.has_script() => Kind::Script,
                    false => Kind::Other,
                };
                let (client, now_ms) = (self.session.client.clone(), self.now_ms());
                self.engine.ask(client, job, kind, now_ms, now_ms);
                self.session.next = Next::Wait;
            }
            Err(error) => self.reject(words, error, reply),
        }
        true
    }

    fn is_coordinated(&self, row: &Row, words: &[&[u8]]) -> bool {
        let has_coordinated_key = |row: &Row, words: &[&[u8]]| {
            let patterns = &self.settings().coordinate_keys;
            row.keys_of(words).any(|key| patterns.iter().any(|pattern| glob::matches(pattern, key)))
        };
        let writes_one = |row: &Row, words: &[&[u8]]| {
            row.has(Flags::WRITE | Flags::MAY_REPLICATE) && has_coordinated_key(row, words)
        };
        match (row.name, &self.session.transaction) {
            ("migrate", _) => false,
            ("watch", None) => has_coordinated_key(row, words),
            ("exec", Some(transaction)) => {
                let mut queued = transaction.requests.iter();
                (self.session.lead_watches > 0
                    || queued.any(|(row, words)| writes_one(row, &borrow_words(words))))
                    && !(transaction.is_doomed || self.is_watch_broken())
            }
            _ => is_pop(row) || writes_one(row, words),
        }
    }

    /// Packs a command, and does the part of it that concerns the session.
    fn job(&mut self, row: &Row, words: &[&[u8]], protocol: Protocol) -> Result<Job> {
        let is_resp3 = protocol == Protocol::Resp3;
        let mut job =
            Job { db: self.db(), is_resp3, user: None, words: pack(words), transaction: None };
        job.set_user(&self.session.user);
        if let Some(transaction) = &self.session.transaction {
            transaction.requests.iter().try_for_each(|(row, _)| check_portable(row))?;
        }
        if row.name == "watch" {
            words[1..].iter().for_each(|key| self.watch(key));
        } else if let Some(transaction) = self.session.transaction.take() {
            self.pack_transaction(&transaction, &mut job);
            self.engine.unwatch(self.session);
        } else {
            scripting::cache_forwarded(self, &row.full_name, words);
        }
        Ok(job)
    }

    /// A transaction cannot be sent again after a NOSCRIPT, so it takes its sources along.
    fn pack_transaction(&mut self, transaction: &Transaction, job: &mut Job) {
        let (user, requests) = (&self.session.user, &transaction.requests);
        // The rules may have changed since the commands were queued.
        let sends_sources = transaction.has_script
            && requests.iter().all(|(row, words)| user.permits(row, &borrow_words(words)).is_ok());
        let (mut queued, mut has_source) = (Vec::new(), false);
        for (row, words) in requests {
            let mut eval = None;
            if sends_sources {
                let words = borrow_words(words);
                scripting::cache_forwarded(self, &row.full_name, &words);
                eval = as_eval(&self.engine.parts.scripting, &words);
            }
            has_source |= eval.is_some();
            queued.push(eval.unwrap_or_else(|| pack(words)));
        }
        if has_source {
            job.permit_eval();
        }
        job.transaction = Some((queued, mem::take(&mut self.session.lead_watches)));
    }
}

/// The EVAL that does what this request does, if it is an EVALSHA of a script cached here.
fn as_eval(scripting: &Scripting, words: &[&[u8]]) -> Option<Vec<ByteBuf>> {
    let name: &[u8] = match Request::new(words).row?.name {
        "evalsha" => b"eval",
        "evalsha_ro" => b"eval_ro",
        _ => return None,
    };
    let source = scripting.cached_source(words.get(1)?)?;
    Some(pack(&[&[name, source], &words[2..]].concat()))
}

/// Refuses a command that would act on the lead's session or server in place of the caller's.
fn check_portable(row: &Row) -> Result {
    if !matches!(row.handler, Handler::Control(_) | Handler::Container(_))
        || row.has(Flags::WRITE | Flags::MAY_REPLICATE)
        || row.categories.intersects(Categories::SCRIPTING | Categories::TRANSACTION)
        || row.name == "time"
    {
        return Ok(());
    }
    Err(Error::new(format!(
        "ERR '{}' cannot share a transaction with coordinated keys",
        row.full_name
    )))
}

impl Engine {
    fn ask(&mut self, client: Arc<Client>, job: Job, kind: Kind, since_ms: u64, now_ms: u64) {
        let (caller, id) = (self.caller(client.id), client.id);
        let asking = &mut self.coordinator.asking;
        asking.last_serial += 1;
        let ticket = Ticket { caller, serial: asking.last_serial };
        let pending =
            Pending { client, ticket, job, kind, since_ms, asked: None, may_have_run: false };
        asking.pending.insert(id, pending);
        self.put_question(id, now_ms);
    }

    fn put_question(&mut self, id: ClientId, now_ms: u64) {
        let (lead, asking) = (self.coordinator.succession.lead, &mut self.coordinator.asking);
        let Some(pending) = asking.pending.get_mut(&id) else { return };
        if lead == Lead::Lost {
            let error = if pending.may_have_run { LEAD_LOST } else { NO_LEAD };
            return self.give_up(id, &error);
        }
        let Some(lead) = lead.origin(&self.replica) else { return };
        if pending.kind == Kind::Pop {
            // The rules may have changed while it waited. A deleted user's clients are closed.
            let Some(user) = self.lobby.user_of(&pending.client) else { return };
            pending.job.set_user(&user);
        }
        if now_ms.abs_diff(asking.lag_measured_ms) > LAG_LIFETIME_MS {
            asking.lag_ms = 0;
        }
        // A member that has returned by state transfer asks under its new origin.
        pending.ticket.caller.origin = self.replica.broadcast().origin();
        pending.asked = Some((lead, asking.lag_ms));
        self.coordinator.outbox.push(Note::Question(Question {
            ticket: pending.ticket,
            lead,
            is_repeat: mem::replace(&mut pending.may_have_run, true),
            sent_ms: now_ms.saturating_add(asking.lag_ms),
            waited_ms: now_ms.saturating_sub(pending.since_ms),
            job: pending.job.clone(),
        }));
    }

    /// Answers a client with an error in place of the lead's reply.
    fn give_up(&mut self, id: ClientId, error: &Error) {
        if let Some(Pending { client, .. }) = self.withdraw(id) {
            self.stats().count_error(error.text().as_bytes());
            client.answer_with(|reply| reply.error(error));
        }
    }

    /// A script stays with the member that was asked, whoever leads, while that can be reached.
    pub(super) fn give_up_unreachable_scripts(&mut self) {
        let succession = &self.coordinator.succession;
        let error = if succession.lead == Lead::Lost { LEAD_LOST } else { OUTCOME_UNKNOWN };
        let is_lost = |pending: &Pending| {
            pending.script_runner().is_some_and(|runner| !succession.reachable.contains(&runner))
        };
        self.clients_asking(is_lost).into_iter().for_each(|id| self.give_up(id, &error));
    }

    /// The clients whose commands are `chosen`, in the order in which they sent them.
    fn clients_asking(&self, chosen: impl Fn(&Pending) -> bool) -> Vec<ClientId> {
        let pending = self.coordinator.asking.pending.values().filter(|pending| chosen(pending));
        let mut tickets: Vec<_> = pending.map(|pending| pending.ticket).collect();
        tickets.sort_by_key(|ticket| ticket.serial);
        tickets.iter().map(|ticket| ticket.caller.client).collect()
    }

    /// Puts to the current lead the questions that it has not had, and the pops blocked here.
    pub(super) fn readdress(&mut self, now_ms: u64) {
        let lead = self.coordinator.succession.lead.origin(&self.replica);
        self.coordinator.asking.lag_ms = 0;
        let is_due = |pending: &Pending| {
            pending.script_runner().is_none()
                && pending.asked.is_none_or(|(asked, _)| Some(asked) != lead)
        };
        self.clients_asking(is_due).into_iter().for_each(|id| self.put_question(id, now_ms));
        if self.coordinator.succession.lead == Lead::Here {
            return;
        }
        let blocked = self.audience.blocked.iter();
        let own = blocked.filter(|(_, waiter)| waiter.ticket.is_none() && is_pop(waiter.row));
        for turn in own.map(|(turn, _)| turn).collect::<Vec<_>>() {
            let Some(waiter) = self.audience.blocked.remove(turn) else { continue };
            let (db, is_resp3, words) =
                (waiter.db, waiter.protocol == Protocol::Resp3, pack(&waiter.words));
            // The user is added whenever a pop is asked.
            let job = Job { db, is_resp3, user: None, words, transaction: None };
            self.ask(waiter.client, job, Kind::Pop, waiter.since_ms, now_ms);
        }
    }

    /// A state transfer brings no notes, so any answer may have been missed.
    pub(crate) fn ask_all_again(&mut self, now_ms: u64) {
        for id in self.clients_asking(|pending| pending.script_runner().is_some()) {
            self.give_up(id, &OUTCOME_UNKNOWN);
        }
        self.clients_asking(|_| true).into_iter().for_each(|id| self.put_question(id, now_ms));
    }

    /// Has the lead refuse the blocked commands that a change to the users has forbidden. The lead
    /// decides, because it may just have served them.
    pub(crate) fn reauthorize_forwarded(&mut self) {
        let is_forbidden = |Pending { client, job, kind, .. }: &Pending| {
            let words = unpack(&job.words);
            let row = Request::new(&words).row.filter(|_| *kind == Kind::Pop);
            row.is_some_and(|row| self.lobby.reauthorize(client, row, &words).is_err())
        };
        for id in self.clients_asking(is_forbidden) {
            self.put_question(id, self.now_ms());
        }
    }

    pub(super) fn ask_again(&mut self, ticket: Ticket, lead: OriginId, late_ms: u64, now_ms: u64) {
        let asking = &mut self.coordinator.asking;
        let pending = asking.pending.get_mut(&ticket.caller.client);
        if let Some(pending) = pending.filter(|pending| pending.ticket == ticket)
            && let Some((_, lag_ms)) = pending.asked.take_if(|(asked, _)| *asked == lead)
        {
            // A script has been with no other lead.
            pending.may_have_run &= pending.kind != Kind::Script;
            (asking.lag_ms, asking.lag_measured_ms) = (lag_ms.saturating_add(late_ms), now_ms);
            self.put_question(ticket.caller.client, now_ms);
        }
    }

    /// The first answer goes to the client. What any other has popped is put back.
    pub(super) fn take_answer(
        &mut self,
        ticket: Ticket,
        reply: &[u8],
        taken: Option<Taken>,
        now_ms: u64,
    ) {
        if self.pending(ticket).is_some_and(|pending| pending.client.is_open())
            && let Some(pending) = self.coordinator.asking.pending.remove(&ticket.caller.client)
        {
            let Pending { client, mut job, kind, since_ms, .. } = pending;
            // A script's source is sent only to a lead that lacks it, as clients do with a server.
            if scripting::is_no_script(reply)
                && let Some(eval) = as_eval(&self.parts.scripting, &unpack(&job.words))
            {
                job.words = eval;
                job.permit_eval();
                return self.ask(client, job, kind, since_ms, now_ms);
            }
            client.mailbox.answer(reply);
        } else if let Some(taken) =
            taken.filter(|_| ticket.caller.origin == self.replica.broadcast().origin())
        {
            self.coordinator.asking.given_back += 1;
            self.give_back(taken, reply);
        }
    }

    /// Ends a forwarded blocking command without an answer from the lead. Returns its client.
    pub(crate) fn withdraw_pop(&mut self, id: ClientId) -> Option<Arc<Client>> {
        self.coordinator.asking.pending.get(&id).filter(|pending| pending.kind == Kind::Pop)?;
        self.withdraw(id).map(|pending| pending.client)
    }

    /// Any other command stays with the lead, as it would have run had it been local.
    pub(crate) fn stop_asking(&mut self, id: ClientId) {
        self.withdraw_pop(id);
        self.coordinator.asking.pending.remove(&id);
    }

    fn withdraw(&mut self, id: ClientId) -> Option<Pending> {
        let pending = self.coordinator.asking.pending.remove(&id)?;
        let withdrawal = pending.may_have_run.then_some(Note::Withdrawal(pending.ticket));
        self.coordinator.outbox.extend(withdrawal);
        Some(pending)
    }

    pub(crate) fn unwatch_at_lead(&mut self, session: &mut Session) {
        if mem::take(&mut session.lead_watches) > 0 && !self.replica.is_alone() {
            let caller = self.caller(session.client.id);
            self.coordinator.outbox.push(Note::Unwatch(caller));
        }
    }

    fn pending(&self, ticket: Ticket) -> Option<&Pending> {
        self.coordinator
            .asking
            .pending
            .get(&ticket.caller.client)
            .filter(|pending| pending.ticket == ticket)
    }

    fn caller(&self, client: ClientId) -> Caller {
        Caller { origin: self.replica.broadcast().origin(), client }
    }
}
