//! Has one member, the lead, run the commands that must not run twice.
//!
//! # The problem
//!
//! Every master takes writes, so two of them can pop the same job or both win one SETNX. Blocking
//! pops, XREADGROUP and writes to the keys in `coordinate-keys` are therefore forwarded to the
//! lead. There is no election. Each member asks the most senior member that it can reach, so the
//! two sides of a partition each have a lead, unless `coordinate-mode` is `strict`.
//!
//! # States
//!
//! Members talk in *notes*, which are signals in the causal broadcast. The member whose client sent
//! the command is the *caller*. On the caller, a command is pending until it is answered or given
//! up. It is asked again, under the same *ticket*, when the lead changes or returns it. On the
//! lead, a question is answered at once, is blocked on keys, waits in the queue of scripts, or is
//! returned without having run.
//!
//! The commands that a client sent behind the first are its *followers*. Together they are a
//! *pipeline*, which has one ticket and one answer, and so is asked, run and repeated as a whole.
//!
//! # Invariants
//!
//! - The lead delivers a question after all the writes that its caller had seen.
//! - An answer shares a message with the command's effect, so the caller has both or neither.
//! - Every member reads every answer, so a new lead does not run what it has seen answered.
//! - A client gets one answer. What any further answer has popped is put back.
//! - No command of this member works on what the lead may be changing for another of its clients.
//!
//! Relay and retransmission are left to the broadcast. [`Coordinator`] runs no command and issues
//! no operation: it fills an outbox and returns [`Work`], which `execution` carries out.

mod asking;
mod claims;
mod deciding;
mod give_back;
mod job;
mod member;
mod note;
mod pending;
mod proxy;
mod routing;
mod scripts;
mod succession;
#[cfg(test)]
mod tests;
mod turns;

use std::mem;
use std::sync::Arc;

use causeway_data::View;
use causeway_replica::Replica;

use self::asking::Asking;
pub(crate) use self::asking::NO_LEAD;
pub(crate) use self::claims::Claim;
use self::claims::may_write_unnamed_keys;
use self::deciding::Deciding;
pub(crate) use self::job::{Job, as_eval, pack, unpack};
pub(crate) use self::member::LocalMember;
use self::member::Step;
pub(crate) use self::note::{Inbox, Note, Outcome, Question};
pub(crate) use self::pending::{Follower, Forwarded, PIPELINE_BYTES};
pub(crate) use self::proxy::Proxy;
pub(crate) use self::routing::{check_portable, claims_of, is_coordinated, is_listed_read, is_pop};
pub(crate) use self::succession::Lead;
use self::succession::Succession;
use self::turns::Turns;
use crate::client::{Client, ClientId, RemoteClient};
use crate::host::Info;
use crate::observers::Observers;
use crate::rows::{OwnedWords, Row};
use crate::session::Session;
use crate::shared::SharedState;

/// This member's part in coordination, both as a caller and as the lead.
#[derive(Default)]
pub(crate) struct Coordinator {
    succession: Succession,
    asking: Asking,
    turns: Turns,
    deciding: Deciding,
    /// Notes wait here so that they never split another command's atomic unit.
    outbox: Vec<Note>,
}

/// A command that the coordinator needs to have run.
pub(crate) enum Work {
    /// The forwarded command is to run in the session from [`Coordinator::open_proxy`].
    Decide(Question),
    /// These requests, each in its database, put back what was popped for a client that has gone.
    GiveBack(Vec<(u8, OwnedWords)>),
}

impl Coordinator {
    /// Works out who leads now, and moves the commands that are under way to that member.
    pub fn follow_lead(&mut self, member: LocalMember) -> Lead {
        let (old_lead, mode) = (self.succession.lead(), member.settings.coordinate_mode);
        let has_changed = self.succession.review(member.replica, mode, member.now_ms);
        let lead = self.succession.lead();
        let (asking, deciding, step) = &mut self.step(member);
        if has_changed {
            deciding.return_unreachable(step);
        }
        if (has_changed || lead != old_lead) && lead != Lead::Awaited {
            asking.give_up_unreachable_scripts(step);
        }
        if lead != old_lead {
            asking.readdress(step);
        }
        asking.fence_abandoned(step);
        lead
    }

    /// Forwards a client's command. The answer will arrive in the client's mailbox.
    pub fn ask(&mut self, command: Forwarded, member: LocalMember) {
        let kind = command.kind(member.shared.rows);
        let (asking, _, step) = &mut self.step(member);
        asking.ask(command, kind, step);
    }

    /// Returns the lead as it was last worked out.
    pub fn lead(&self) -> Lead {
        self.succession.lead()
    }

    /// Says whether the client's command has yet to leave, so that followers can be added.
    pub fn has_just_asked(&self, id: ClientId) -> bool {
        self.asking.has_just_asked(id, &self.outbox)
    }

    /// Says whether a command with these claims would overtake a client that waits its turn.
    pub fn is_awaited(&self, claims: &[Claim]) -> bool {
        self.turns.is_awaited(u64::MAX, claims)
    }

    /// Adds to the command that the client [has just sent](Self::has_just_asked).
    pub fn add_followers(
        &mut self,
        id: ClientId,
        followers: Vec<Follower>,
        claims: Vec<Claim>,
        member: LocalMember,
    ) {
        let (asking, _, step) = &mut self.step(member);
        asking.add_followers(id, followers, claims, step);
    }

    /// Says whether a request that runs here may have to [wait its turn](Self::hold), or has done
    /// so. Most are quickly seen not to.
    #[inline]
    pub fn may_hold(&self, session: &Session, row: &Row, words: &[&[u8]]) -> bool {
        let claims = &self.asking.claims;
        self.turns.contains(session.client.id)
            || (!claims.is_empty()
                && (row.name == "exec"
                    || may_write_unnamed_keys(row)
                    || row.keys_of(words).any(|key| claims.contains(key))))
    }

    /// Returns whether the request must wait its turn. If so, its client gets an empty answer when
    /// it should try again.
    pub fn hold(&mut self, session: &Session, view: View, row: &Row, words: &[&[u8]]) -> bool {
        let is_forwarded =
            self.succession.lead() != Lead::Here && is_coordinated(session, view, row, words);
        let intent = routing::intent_of(session, view, row, words, is_forwarded);
        let Asking { claims, last_serial, .. } = &self.asking;
        self.turns.hold(&session.client, intent, claims, *last_serial, view)
    }

    #[inline]
    pub fn holds_clients(&self) -> bool {
        !self.turns.is_empty()
    }

    /// Lets the held clients try again whose turn has come.
    pub fn wake_held(&mut self, has_read_notes: bool, view: View) {
        self.turns.wake(&self.asking.claims, has_read_notes, view);
    }

    /// Repeats the pending questions after a state transfer, which may have skipped their answers.
    pub fn ask_all_again(&mut self, member: LocalMember) {
        let (asking, _, step) = &mut self.step(member);
        asking.ask_all_again(step);
    }

    /// Has the lead refuse the blocked commands that a change to the users has forbidden.
    pub fn reauthorize(&mut self, member: LocalMember) {
        let (asking, _, step) = &mut self.step(member);
        asking.reauthorize(step);
    }

    /// Ends a forwarded blocking command without an answer from the lead. Returns its client and
    /// its row.
    pub fn withdraw_pop(&mut self, id: ClientId) -> Option<(Arc<Client>, &'static Row)> {
        self.asking.withdraw_pop(id, &mut self.outbox)
    }

    /// Stops waiting for a client's answer. Only a pop is withdrawn: any other command stays with
    /// the lead, since it would have run had it been local.
    pub fn forget(&mut self, id: ClientId) {
        self.withdraw_pop(id);
        self.asking.forget(id);
        self.turns.forget(id);
    }

    /// Ends the session's watches on the lead, if it has any.
    pub fn unwatch(&mut self, session: &mut Session, replica: &Replica) {
        if mem::take(&mut session.lead_watches) > 0 && !replica.is_alone() {
            let (origin, client) = (replica.broadcast().origin(), session.client.id);
            self.outbox.push(Note::Unwatch(RemoteClient { origin, client }));
        }
    }

    /// Reads a note from the [`Inbox`]. `is_current` is false if a later note has overtaken it.
    pub fn read(&mut self, note: Note, is_current: bool, member: LocalMember) -> Option<Work> {
        let (asking, deciding, step) = &mut self.step(member);
        let mut answer = |ticket, outcomes| {
            deciding.stop_serving(ticket, step);
            deciding.remember_answered(ticket);
            asking.take_answer(ticket, outcomes, step).map(Work::GiveBack)
        };
        match note {
            Note::Question(question) => {
                return deciding.consider(question, is_current, step).map(Work::Decide);
            }
            Note::Pipeline(question, followers) => {
                let question = Question { followers, ..question };
                return deciding.consider(question, is_current, step).map(Work::Decide);
            }
            Note::Answer { ticket, reply, taken } => {
                return answer(ticket, vec![Outcome { reply, taken, usage: None }]);
            }
            Note::Answers { ticket, outcomes } => return answer(ticket, outcomes),
            Note::Return { ticket, lead, late_ms } => {
                deciding.remember_returned(ticket);
                asking.ask_again(ticket, lead, late_ms, step);
            }
            Note::Withdrawal(ticket) => deciding.stop_serving(ticket, step),
            Note::Unwatch(caller) => deciding.drop_watcher(caller, step),
            Note::Marker => {}
            Note::Usage { ticket, usage } => asking.take_usage(ticket, usage),
        }
        None
    }

    /// Takes the script that has waited longest, and returns it if it should still run.
    pub fn next_script(&mut self, is_loading: bool, member: LocalMember) -> Option<Work> {
        let (_, deciding, step) = &mut self.step(member);
        deciding.next_script(is_loading, step).map(Work::Decide)
    }

    pub fn has_scripts(&self) -> bool {
        !self.deciding.scripts.is_empty()
    }

    /// Returns the session in which to run a job. It must go back to [`Self::close_proxy`].
    pub fn open_proxy(&mut self, question: &Question, job: &Job, shared: &SharedState) -> Proxy {
        self.deciding.open_proxy(question, job, shared)
    }

    pub fn close_proxy(&mut self, proxy: Proxy, observers: &mut Observers) {
        self.deciding.close_proxy(proxy, observers);
    }

    #[inline]
    pub fn has_outgoing(&self) -> bool {
        !self.outbox.is_empty()
    }

    /// Takes the notes that are to be sent, each in an atomic unit of its own.
    pub fn take_outgoing(&mut self) -> Vec<Note> {
        mem::take(&mut self.outbox)
    }

    /// Lists the clients that wait for the lead.
    pub fn waiting_clients(&self) -> impl Iterator<Item = ClientId> {
        self.asking.clients().chain(self.turns.clients())
    }

    pub fn write_info(&self, replica: &Replica, info: &mut Info) {
        let (lead, members) =
            (self.succession.lead().origin(replica), replica.broadcast().members());
        let lead = members.into_iter().find(|member| Some(member.origin) == lead);
        info.field("coordinate_lead", lead.map(|member| member.name).unwrap_or_default());
        self.asking.write_info(info);
        info.field("coordinate_held", self.turns.clients().count());
    }

    fn step<'a>(
        &'a mut self,
        member: LocalMember<'a>,
    ) -> (&'a mut Asking, &'a mut Deciding, Step<'a>) {
        let Self { succession, asking, deciding, outbox, .. } = self;
        (asking, deciding, Step { member, succession, outbox })
    }
}
