//! The caller's side: choosing the commands to forward, and seeing each through to one answer.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use causeway_trcb::OriginId;

use super::give_back::Taken;
use super::note::{Caller, Job, Note, Question, Ticket, pack};
use super::succession::Lead;
use crate::engine::{Context, Engine, Next, borrow_words};
use crate::reply::Protocol;
use crate::session::{Client, ClientId, Session};
use crate::table::{Categories, Flags, Handler, Row};
use crate::{Error, Reply, Result, glob};

const NO_LEAD: Error =
    Error::fixed("TRYAGAIN The lead member is unreachable, and coordinate-mode is strict");
const LEAD_LOST: Error = Error::fixed(
    "TRYAGAIN The lead member became unreachable, and may or may not have run the command",
);

#[derive(Default)]
pub(super) struct Asking {
    pub pending: BTreeMap<ClientId, Pending>,
    pub last_serial: u64,
    pub given_back: u64,
    /// How far the lead has found this member's questions to be behind its clock.
    lag_ms: u64,
}

pub(super) struct Pending {
    client: Arc<Client>,
    ticket: Ticket,
    job: Job,
    blocks: bool,
    since_ms: u64,
    /// Who was last asked, and the lag allowed for then.
    asked: Option<(OriginId, u64)>,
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
                self.engine.ask(
                    self.session.client.clone(),
                    job,
                    is_pop(row),
                    self.now_ms(),
                    self.now_ms(),
                );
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
        let user = &self.session.user;
        let user = (!user.is_unrestricted()).then(|| (user.name.clone(), user.permissions()));
        let is_resp3 = protocol == Protocol::Resp3;
        let mut job = Job { db: self.db(), is_resp3, user, words: pack(words), transaction: None };
        if row.name == "watch" {
            words[1..].iter().for_each(|key| self.watch(key));
        } else if let Some(transaction) = &self.session.transaction {
            let queued = transaction
                .requests
                .iter()
                .map(|(row, words)| check_portable(row).map(|()| pack(words)));
            job.transaction =
                Some((queued.collect::<Result<_>>()?, mem::take(&mut self.session.lead_watches)));
            self.session.transaction = None;
            self.engine.unwatch(self.session);
        }
        Ok(job)
    }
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
    fn ask(&mut self, client: Arc<Client>, job: Job, blocks: bool, since_ms: u64, now_ms: u64) {
        let (caller, id) = (self.caller(client.id), client.id);
        let asking = &mut self.coordinator.asking;
        asking.last_serial += 1;
        let ticket = Ticket { caller, serial: asking.last_serial };
        asking.pending.insert(id, Pending { client, ticket, job, blocks, since_ms, asked: None });
        self.put_question(id, now_ms);
    }

    fn put_question(&mut self, id: ClientId, now_ms: u64) {
        let lead = self.coordinator.succession.lead;
        if lead == Lead::Lost {
            if let Some(Pending { client, asked, .. }) = self.withdraw(id) {
                let error = if asked.is_some() { LEAD_LOST } else { NO_LEAD };
                self.stats().count_error(error.text().as_bytes());
                client.answer_with(|reply| reply.error(&error));
            }
            return;
        }
        let (lead, asking) = (lead.origin(&self.replica), &mut self.coordinator.asking);
        let (Some(lead), Some(pending)) = (lead, asking.pending.get_mut(&id)) else { return };
        // A member that has returned by state transfer asks under its new origin.
        pending.ticket.caller.origin = self.replica.origin();
        self.coordinator.outbox.push(Note::Question(Question {
            ticket: pending.ticket,
            lead,
            is_repeat: pending.asked.replace((lead, asking.lag_ms)).is_some(),
            sent_ms: now_ms.saturating_add(asking.lag_ms),
            waited_ms: now_ms.saturating_sub(pending.since_ms),
            job: pending.job.clone(),
        }));
    }

    /// Puts to the current lead the questions that it has not had, and the pops blocked here.
    pub(super) fn readdress(&mut self, now_ms: u64) {
        let lead = self.coordinator.succession.lead.origin(&self.replica);
        let asking = &mut self.coordinator.asking;
        asking.lag_ms = 0;
        let is_asked =
            |pending: &Pending| pending.asked.is_some_and(|(asked, _)| Some(asked) == lead);
        let unasked = asking.pending.values().filter(|pending| !is_asked(pending));
        let mut tickets: Vec<_> = unasked.map(|pending| pending.ticket).collect();
        tickets.sort_by_key(|ticket| ticket.serial);
        tickets.iter().for_each(|ticket| self.put_question(ticket.caller.client, now_ms));
        if self.coordinator.succession.lead == Lead::Here {
            return;
        }
        let blocked = self.audience.blocked.iter();
        let own = blocked.filter(|(_, waiter)| waiter.ticket.is_none() && is_pop(waiter.row));
        for turn in own.map(|(turn, _)| turn).collect::<Vec<_>>() {
            let Some(waiter) = self.audience.blocked.remove(turn) else { continue };
            let (db, is_resp3, words) =
                (waiter.db, waiter.protocol == Protocol::Resp3, pack(&waiter.words));
            let job = Job { db, is_resp3, user: None, words, transaction: None };
            self.ask(waiter.client, job, true, waiter.since_ms, now_ms);
        }
    }

    /// A state transfer brings no notes, so any answer may have been missed.
    pub(crate) fn ask_all_again(&mut self, now_ms: u64) {
        for id in Vec::from_iter(self.asking_clients()) {
            self.put_question(id, now_ms);
        }
    }

    pub(super) fn ask_again(&mut self, ticket: Ticket, lead: OriginId, late_ms: u64, now_ms: u64) {
        let asked = self.pending(ticket).and_then(|pending| pending.asked);
        if let Some((_, lag_ms)) = asked.filter(|(asked, _)| *asked == lead) {
            self.coordinator.asking.lag_ms = lag_ms.saturating_add(late_ms);
            self.put_question(ticket.caller.client, now_ms);
        }
    }

    /// The first answer goes to the client. What any other has popped is put back.
    pub(super) fn take_answer(&mut self, ticket: Ticket, reply: &[u8], taken: Option<Taken>) {
        if let Some(pending) = self.pending(ticket).filter(|pending| pending.client.is_open()) {
            pending.client.mailbox.answer(reply);
            self.coordinator.asking.pending.remove(&ticket.caller.client);
        } else if let Some(taken) = taken.filter(|_| ticket.caller.origin == self.replica.origin())
        {
            self.coordinator.asking.given_back += 1;
            self.give_back(taken, reply);
        }
    }

    /// Ends a forwarded blocking command without an answer from the lead. Returns its client.
    pub(crate) fn withdraw_pop(&mut self, id: ClientId) -> Option<Arc<Client>> {
        self.coordinator.asking.pending.get(&id).filter(|pending| pending.blocks)?;
        self.withdraw(id).map(|pending| pending.client)
    }

    /// Any other command stays with the lead, as it would have run had it been local.
    pub(crate) fn stop_asking(&mut self, id: ClientId) {
        self.withdraw_pop(id);
        self.coordinator.asking.pending.remove(&id);
    }

    fn withdraw(&mut self, id: ClientId) -> Option<Pending> {
        let pending = self.coordinator.asking.pending.remove(&id)?;
        self.coordinator.outbox.extend(pending.asked.map(|_| Note::Withdrawal(pending.ticket)));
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
        Caller { origin: self.replica.origin(), client }
    }
}
