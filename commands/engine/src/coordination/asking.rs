//! The caller's side of coordination, which sees each forwarded command through to one answer.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use causeway_resp::reply::Protocol;
use causeway_resp::{Error, Reply};
use causeway_trcb::OriginId;

use super::claims::{Claim, Claims};
use super::job::{Job, as_eval, pack, unpack};
use super::member::Step;
use super::note::{Note, Outcome, Question};
use super::pending::{Follower, Forwarded, JobKind, Pending};
use super::routing::is_pop;
use super::scripts::OUTCOME_UNKNOWN;
use super::succession::Lead;
use crate::client::{Client, ClientId, RemoteClient, Ticket};
use crate::host::Info;
use crate::observers::Waiter;
use crate::rows::{OwnedWords, Row, borrow_words};
use crate::stats::Usage;

pub(crate) const NO_LEAD: Error =
    Error::fixed("TRYAGAIN The lead member is unreachable, and coordinate-mode is strict");

const LEAD_LOST: Error = Error::fixed(
    "TRYAGAIN The lead member became unreachable, and may or may not have run the command",
);

/// The lag is measured again after this long, because it may have come from a lead that was busy.
const LAG_LIFETIME_MS: u64 = 10_000;

#[derive(Default)]
pub(super) struct Asking {
    pending: BTreeMap<ClientId, Pending>,
    pub claims: Claims,
    /// These claims, by serial number, have lost their clients and have yet to get a fence.
    abandoned: Vec<(u64, Vec<Claim>)>,
    pub last_serial: u64,
    fences: u64,
    /// The lead has answered this many commands that followed others.
    followers: u64,
    pub given_back: u64,
    /// The lead has found this member's questions to be this far behind its own clock.
    lag_ms: u64,
    lag_measured_ms: u64,
}

impl Asking {
    pub fn ask(&mut self, command: Forwarded, kind: JobKind, step: &mut Step) {
        let id = command.client.id;
        self.last_serial += 1;
        let caller = RemoteClient { origin: step.own_origin(), client: id };
        let ticket = Ticket { caller, serial: self.last_serial };
        self.claims.add(ticket.serial, &command.claims);
        let pending =
            Pending { command, ticket, kind, asked: None, may_have_run: false, usage: None };
        self.pending.insert(id, pending);
        self.put_question(id, step);
    }

    /// Says whether the last note is the first question for the client's command.
    pub fn has_just_asked(&self, id: ClientId, outbox: &[Note]) -> bool {
        let Some(Note::Question(Question { ticket, is_repeat: false, .. })) = outbox.last() else {
            return false;
        };
        self.pending.get(&id).is_some_and(|pending| pending.ticket == *ticket)
    }

    /// Replaces the question that [has just been asked](Self::has_just_asked) with a pipeline.
    pub fn add_followers(
        &mut self,
        id: ClientId,
        followers: Vec<Follower>,
        claims: Vec<Claim>,
        step: &mut Step,
    ) {
        let Some(pending) = self.pending.get_mut(&id) else { return };
        step.outbox.pop();
        self.claims.add(pending.ticket.serial, &claims);
        let command = &mut pending.command;
        command.claims.extend(claims);
        command.followers = followers;
        command.add_sources(&step.member);
        (pending.kind, pending.may_have_run) = (command.kind(step.member.shared.rows), false);
        self.put_question(id, step);
    }

    /// Hands the abandoned claims to a fence. The lead reads that after their withdrawals.
    pub fn fence_abandoned(&mut self, step: &mut Step) {
        if self.abandoned.is_empty() {
            return;
        }
        let mut all = Vec::new();
        for (serial, claims) in mem::take(&mut self.abandoned) {
            self.claims.remove(serial, &claims);
            all.extend(claims);
        }
        if let Some(fence) = Forwarded::fence(all, step.member.shared, step.member.now_ms) {
            self.fences += 1;
            self.ask(fence, JobKind::Fence, step);
        }
    }

    /// Sends a pending command to the current lead, if there is one.
    fn put_question(&mut self, id: ClientId, step: &mut Step) {
        let Some(pending) = self.pending.get_mut(&id) else { return };
        if step.succession.lead() == Lead::Lost {
            let error = if pending.may_have_run { LEAD_LOST } else { NO_LEAD };
            return self.give_up(id, &error, step);
        }
        let Some(lead) = step.lead_origin() else { return };
        if pending.kind == JobKind::Pop {
            // The rules may have changed while it waited. A deleted user's clients are closed.
            let Forwarded { client, job, .. } = &mut pending.command;
            let Some(user) = step.member.shared.users.user_of(client) else { return };
            job.set_user(&user);
        }
        let now_ms = step.member.now_ms;
        if now_ms.abs_diff(self.lag_measured_ms) > LAG_LIFETIME_MS {
            self.lag_ms = 0;
        }
        // A member that has returned by state transfer asks under its new origin.
        pending.ticket.caller.origin = step.own_origin();
        pending.asked = Some((lead, self.lag_ms));
        let question = Question {
            ticket: pending.ticket,
            lead,
            is_repeat: mem::replace(&mut pending.may_have_run, true),
            sent_ms: now_ms.saturating_add(self.lag_ms),
            waited_ms: now_ms.saturating_sub(pending.command.since_ms),
            job: pending.command.job.clone(),
            followers: Vec::new(),
        };
        step.outbox.push(match &pending.command.followers[..] {
            [] => Note::Question(question),
            all => Note::Pipeline(question, all.iter().map(|it| it.job.clone()).collect()),
        });
    }

    /// Answers a command and its followers with an error in place of the lead's replies.
    fn give_up(&mut self, id: ClientId, error: &Error, step: &mut Step) {
        let Some(pending) = self.take(id) else { return };
        step.outbox.extend(pending.may_have_run.then_some(Note::Withdrawal(pending.ticket)));
        let mut reply = Reply::default();
        reply.error(error);
        let outcome = || Outcome { reply: reply.bytes.clone().into(), taken: None, usage: None };
        pending.finish(std::iter::repeat_with(outcome), &mut step.member);
    }

    /// A script stays with the member that was asked, whoever leads, while that can be reached.
    pub fn give_up_unreachable_scripts(&mut self, step: &mut Step) {
        let succession = step.succession;
        let error = if succession.lead() == Lead::Lost { LEAD_LOST } else { OUTCOME_UNKNOWN };
        let is_lost = |pending: &Pending| {
            pending.script_runner().is_some_and(|runner| !succession.reaches(runner))
        };
        self.clients_where(is_lost).into_iter().for_each(|id| self.give_up(id, &error, step));
    }

    /// Sends to the current lead the questions that it has not had, and the pops blocked here.
    pub fn readdress(&mut self, step: &mut Step) {
        let lead = step.lead_origin();
        self.lag_ms = 0;
        let is_due = |pending: &Pending| {
            pending.script_runner().is_none()
                && pending.asked.is_none_or(|(asked, _)| Some(asked) != lead)
        };
        self.clients_where(is_due).into_iter().for_each(|id| self.put_question(id, step));
        if step.succession.lead() == Lead::Here {
            return;
        }
        let blocked = step.member.observers.blocked.iter();
        let own = blocked.filter(|(_, waiter)| waiter.ticket.is_none() && is_pop(waiter.row));
        for turn in own.map(|(turn, _)| turn).collect::<Vec<_>>() {
            let Some(waiter) = step.member.observers.blocked.remove(turn) else { continue };
            let (db, is_resp3, words) =
                (waiter.db, waiter.protocol == Protocol::Resp3, pack(&waiter.words));
            // The user is added whenever a pop is asked.
            let job = Job { db, is_resp3, user: None, words, transaction: None };
            let claims = Claim::of(db, waiter.row, &borrow_words(&waiter.words));
            let Waiter { client, row, since_ms, .. } = waiter;
            self.ask(Forwarded::new(client, row, job, claims, since_ms), JobKind::Pop, step);
        }
    }

    /// Repeats every question, except that a script is given up because it may have run.
    pub fn ask_all_again(&mut self, step: &mut Step) {
        for id in self.clients_where(|pending| pending.script_runner().is_some()) {
            self.give_up(id, &OUTCOME_UNKNOWN, step);
        }
        self.clients_where(|_| true).into_iter().for_each(|id| self.put_question(id, step));
    }

    /// Repeats the pops that their users may no longer run. The lead refuses them, and not this
    /// member, because it may just have served them.
    pub fn reauthorize(&mut self, step: &mut Step) {
        let shared = step.member.shared;
        let is_forbidden = |pending: &Pending| {
            let Forwarded { client, row, job, .. } = &pending.command;
            pending.kind == JobKind::Pop
                && shared.users.reauthorize(client, row, &unpack(&job.words)).is_err()
        };
        self.clients_where(is_forbidden).into_iter().for_each(|id| self.put_question(id, step));
    }

    /// Repeats a question that `lead` has returned because it seemed `late_ms` old.
    pub fn ask_again(&mut self, ticket: Ticket, lead: OriginId, late_ms: u64, step: &mut Step) {
        let pending = self.pending.get_mut(&ticket.caller.client);
        if let Some(pending) = pending.filter(|pending| pending.ticket == ticket)
            && let Some((_, lag_ms)) = pending.asked.take_if(|(asked, _)| *asked == lead)
        {
            // A returned script cannot have run, since no other lead has been asked for it.
            pending.may_have_run &= pending.kind != JobKind::Script;
            (self.lag_ms, self.lag_measured_ms) =
                (lag_ms.saturating_add(late_ms), step.member.now_ms);
            self.put_question(ticket.caller.client, step);
        }
    }

    pub fn take_usage(&mut self, ticket: Ticket, usage: Box<Usage>) {
        let pending = self.pending.get_mut(&ticket.caller.client);
        if let Some(pending) = pending.filter(|pending| pending.ticket == ticket) {
            pending.usage = Some(usage);
        }
    }

    /// Gives the first answer to its client. Returns the requests, each with its database, that put
    /// back what any other answer to this member has popped.
    pub fn take_answer(
        &mut self,
        ticket: Ticket,
        mut outcomes: Vec<Outcome>,
        step: &mut Step,
    ) -> Option<Vec<(u8, OwnedWords)>> {
        let id = ticket.caller.client;
        let is_awaited = |it: &Pending| it.ticket == ticket && it.command.client.is_open();
        if !self.pending.get(&id).is_some_and(is_awaited) {
            let own = outcomes.iter().filter(|_| ticket.caller.origin == step.own_origin());
            let requests: Vec<_> = own.rev().filter_map(|it| it.taken?.undo(&it.reply)).collect();
            self.given_back += requests.len() as u64;
            return Some(requests);
        }
        let mut pending = self.take(id)?;
        let Forwarded { row, job, followers, claims, .. } = &mut pending.command;
        let Some(first) = outcomes.first_mut() else {
            // The first command of a pipeline would block, which it can do only alone.
            followers.clear();
            *claims = Claim::of(job.db, row, &unpack(&job.words));
            self.ask(pending.command, JobKind::Pop, step);
            return None;
        };
        // A script's source is sent only to a lead that lacks it, as clients do with a server.
        if followers.is_empty()
            && causeway_scripting::is_no_script(&first.reply)
            && let Some(eval) =
                as_eval(step.member.scripting, step.member.shared.rows, &unpack(&job.words))
        {
            job.words = eval;
            job.permit_eval();
            self.ask(pending.command, pending.kind, step);
        } else {
            first.usage = first.usage.take().or(pending.usage.take());
            self.followers += outcomes.len() as u64 - 1;
            pending.finish(outcomes, &mut step.member);
        }
        None
    }

    pub fn withdraw_pop(
        &mut self,
        id: ClientId,
        outbox: &mut Vec<Note>,
    ) -> Option<(Arc<Client>, &'static Row)> {
        let pending = self.pending.get(&id).filter(|pending| pending.kind == JobKind::Pop)?;
        outbox.extend(pending.may_have_run.then_some(Note::Withdrawal(pending.ticket)));
        self.forget(id)
    }

    /// Drops a client's command without telling the lead, which may yet run it.
    pub fn forget(&mut self, id: ClientId) -> Option<(Arc<Client>, &'static Row)> {
        let Pending { command, ticket, .. } = self.pending.remove(&id)?;
        self.abandoned.push((ticket.serial, command.claims));
        Some((command.client, command.row))
    }

    /// Ends a command and its claims.
    fn take(&mut self, id: ClientId) -> Option<Pending> {
        let pending = self.pending.remove(&id)?;
        self.claims.remove(pending.ticket.serial, &pending.command.claims);
        Some(pending)
    }

    pub fn clients(&self) -> impl Iterator<Item = ClientId> {
        self.pending.iter().filter(|(_, it)| it.kind != JobKind::Fence).map(|(&id, _)| id)
    }

    /// Returns the clients whose commands are `chosen`, in the order in which they sent them.
    fn clients_where(&self, chosen: impl Fn(&Pending) -> bool) -> Vec<ClientId> {
        let pending = self.pending.values().filter(|pending| chosen(pending));
        let mut tickets: Vec<_> = pending.map(|pending| pending.ticket).collect();
        tickets.sort_by_key(|ticket| ticket.serial);
        tickets.iter().map(|ticket| ticket.caller.client).collect()
    }

    pub fn write_info(&self, info: &mut Info) {
        let round_trips = self.last_serial - self.fences;
        info.field("coordinate_forwarded", round_trips + self.followers);
        info.field("coordinate_round_trips", round_trips);
        info.field("coordinate_pending", self.clients().count());
        info.field("coordinate_given_back", self.given_back);
    }
}
