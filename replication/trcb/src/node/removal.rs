//! Epochs: leaving, forgetting, the limits on what absence costs, and giving new members a vote.

use std::collections::{BTreeMap, VecDeque};

use super::{Application, Level, LinkId, Node, Phase, Refusal};
use crate::agreement::{Ballot, Decree, Next, Poll, Proposal, Step, Vote, is_quorum};
use crate::frame::Frame;
use crate::record::Record;
use crate::roster::{Control, Origin, Tenure};
use crate::{OriginId, Vector};

/// How long an operator's request is pursued.
const REQUEST_MS: u64 = 20_000;
/// The first wait for a proposal, and the wait per place before doing another's chore.
const PATIENCE_MS: u64 = 500;
/// How long a leaver stays to pass on the decree that removes it.
const FAREWELL_MS: u64 = 2000;
/// At a limit, a member that has promised nothing for this long counts as absent.
const STUCK_MS: u64 = 30_000;
/// Messages that are in the log take at most one part in this many of the memory limit.
const WINDOW_SHARE: usize = 8;

#[derive(Default)]
pub struct Removals {
    pub vote: Vote,
    /// Answers that wait for a position of the log. Those without a link are for this node.
    answers: VecDeque<(u64, Option<LinkId>, Poll)>,
    proposal: Option<Proposal>,
    round: u64,
    attempts: u64,
    retry_at: u64,
    /// Since when a decree has been called for.
    due_since: Option<u64>,
    /// With the deadline of each request.
    to_forget: BTreeMap<Tenure, u64>,
    leave: Option<Leave>,
    leave_outcome: Option<Result<(), Refusal>>,
    /// What the application holds for absent members.
    application_bytes: u64,
    memory: Memory,
    overflow: Option<Refusal>,
}

#[derive(Default)]
struct Memory {
    /// What the application keeps because messages are not stable.
    application_bytes: usize,
    limit_bytes: Option<usize>,
    full_since: Option<u64>,
}

struct Leave {
    /// What the others must have durably first.
    handover: Vector,
    is_handed_over: bool,
    deadline: u64,
}

impl<A: Application> Node<A> {
    /// Why nothing may be sent now, if so.
    pub fn write_refusal(&self) -> Option<Refusal> {
        if self.is_leaving() {
            return Some(Refusal("this member is leaving the group; write to another".to_owned()));
        }
        self.removals.overflow.clone()
    }

    /// Says how many bytes the application keeps because messages are not stable.
    pub fn set_application_backlog(&mut self, bytes: u64) {
        self.removals.application_bytes = bytes;
    }

    pub fn backlog_bytes(&self) -> u64 {
        self.state.archive.backlog_bytes().saturating_add(self.removals.application_bytes)
    }

    /// Says how much memory the application keeps because messages are not stable, and how much that
    /// and the messages may take together.
    pub fn set_memory(&mut self, application_bytes: usize, limit_bytes: Option<usize>) {
        let memory = &mut self.removals.memory;
        (memory.application_bytes, memory.limit_bytes) = (application_bytes, limit_bytes);
        if let Some(limit_bytes) = limit_bytes.filter(|_| self.config.logged) {
            let logged = self.durable().clone();
            self.state.archive.spill(limit_bytes / WINDOW_SHARE, &logged);
        }
    }

    pub fn memory_bytes(&self) -> usize {
        self.message_bytes().saturating_add(self.removals.memory.application_bytes)
    }

    /// While this holds and writes are not refused, the application should make them wait.
    pub fn is_memory_full(&self) -> bool {
        let limit_bytes = self.removals.memory.limit_bytes;
        !self.is_alone && limit_bytes.is_some_and(|limit| self.memory_bytes() > limit)
    }

    /// Starts to leave. See [`leave_outcome`](Self::leave_outcome).
    pub fn leave(&mut self) -> Result<(), Refusal> {
        let obstacle = if self.phase != Phase::Member || self.is_alone {
            "this node is in no group"
        } else if self.stranded_count() > 0 {
            "this member has writes from before its return still to issue"
        } else if self.peers.is_empty() || !self.has_quorum() {
            "leaving needs a link to a majority; see MESH STATUS"
        } else {
            let (handover, deadline) = (self.delivered().clone(), self.now + REQUEST_MS);
            self.removals.leave.get_or_insert(Leave { handover, is_handed_over: false, deadline });
            self.removals.leave_outcome = None;
            self.hurry();
            self.poke();
            return Ok(());
        };
        Err(Refusal(obstacle.to_owned()))
    }

    /// `None` while the last departure is under way.
    pub fn leave_outcome(&self) -> Option<&Result<(), Refusal>> {
        self.removals.leave_outcome.as_ref()
    }

    /// Starts to remove a member that has no link here. Returns its origin.
    pub fn forget(&mut self, name: &str, may_force: bool) -> Result<OriginId, Refusal> {
        let (origin, &Origin { tenure, .. }) = self.find_member(name)?;
        if origin == self.origin() || self.link_to(origin).is_some() {
            return Err(Refusal(format!("{name} is up: use MESH LEAVE on it, or stop it first")));
        }
        if self.has_quorum() {
            self.removals.to_forget.insert(tenure, self.now + REQUEST_MS);
            self.poke();
        } else if may_force {
            let mut decree = self.decree(vec![tenure]);
            decree.voters.retain(|voter| self.is_present(voter));
            let number = self.state.roster.epoch.saturating_add(1);
            self.announce(&Control::Epoch { number, decree, is_forced: true });
        } else {
            return Err(Refusal(format!(
                "no majority is linked; MESH FORGET {name} FORCE starts a new group without it"
            )));
        }
        Ok(origin)
    }

    pub(super) fn is_leaving(&self) -> bool {
        self.removals.leave.is_some()
    }

    pub(super) fn govern(&mut self) {
        self.follow_leave();
        let roster = &self.state.roster;
        let is_seated = |tenure: &Tenure| roster.live().any(|(_, its)| its.tenure == *tenure);
        self.removals.to_forget.retain(|tenure, until| self.now < *until && is_seated(tenure));
        let overdue = self.enforce_limits();
        if self.phase == Phase::Member && self.state.roster.is_live(self.origin()) {
            self.propose(overdue);
            self.release_answers();
        }
    }

    /// Returns the members to remove, and refuses writes if they cannot be.
    fn enforce_limits(&mut self) -> Vec<Tenure> {
        let full_ms = self.follow_memory();
        let is_backlog_full = !self.is_alone && self.backlog_bytes() > self.config.backlog_limit;
        let is_over = is_backlog_full || full_ms.is_some();
        let absent = self.state.roster.live().filter(|&(id, _)| is_over && self.is_absent(id));
        let (tenures, names): (Vec<_>, Vec<_>) =
            absent.map(|(_, member)| (member.tenure, member.name.as_str())).unzip();
        let overflow = if !tenures.is_empty() && !self.has_quorum() {
            let (what, limit) = if is_backlog_full {
                ("backlog", "mesh-backlog-limit")
            } else {
                ("memory kept", "mesh-memory-limit")
            };
            Some(Refusal(format!(
                "the {what} for {} has reached {limit} and no majority is linked: \
                 restore the links, raise the limit, or use MESH FORGET member FORCE",
                names.join(", ")
            )))
        } else {
            // Writers must not wait without end for a member that is slow, or still loading.
            full_ms.filter(|&full_ms| full_ms >= STUCK_MS + self.timeout_ms).map(|_| {
                let text = "the memory kept for members that lag has reached mesh-memory-limit: \
                            see MESH STATUS, or raise the limit";
                Refusal(text.to_owned())
            })
        };
        if let Some(Refusal(text)) = &overflow {
            self.warn(format!("refusing writes: {text}"));
        }
        self.removals.overflow = overflow;
        tenures
    }

    /// Returns for how long memory has been full, if it is.
    fn follow_memory(&mut self) -> Option<u64> {
        if !self.is_memory_full() {
            self.removals.memory.full_since = None;
            return None;
        }
        // Messages leave memory once they are on disk, and the rest once the peers have reported.
        self.log.hurry();
        self.hurry();
        Some(self.now - *self.removals.memory.full_since.get_or_insert(self.now))
    }

    fn is_absent(&self, origin: OriginId) -> bool {
        let word = self.hearsay.members.get(&origin);
        let has_gone = !self.is_reachable(origin)
            && self.now >= word.map_or(self.hearsay.since, |word| word.at) + self.timeout_ms
            && !self.is_being_served(origin);
        has_gone
            || word.is_some_and(|word| {
                self.now >= word.promised_at + STUCK_MS
                    && !self.state.roster.covers(word.progress.durable(), self.delivered())
            })
    }

    /// Whether a joiner may still be loading its state, and so cannot report yet.
    fn is_being_served(&self, origin: OriginId) -> bool {
        let name = self.state.roster.get(origin).map(|member| &member.name);
        let mut joiners = self.links.open.keys().filter(|&&link| self.transfers.uses(link));
        joiners.any(|&link| self.hello_on(link).map(|hello| &hello.name) == name)
    }

    fn propose(&mut self, overdue: Vec<Tenure>) {
        let (roster, removals) = (&self.state.roster, &self.removals);
        // A leaver goes by itself, after those that it removes, so its writes are with one that stays.
        let is_going = removals.to_forget.is_empty()
            && overdue.is_empty()
            && removals
                .leave
                .as_ref()
                .is_some_and(|leave| leave.is_handed_over && self.peers_hold(leave));
        let own = roster.get(self.origin()).filter(|_| is_going).map(|own| own.tenure);
        let requested: Vec<Tenure> = removals.to_forget.keys().copied().chain(own).collect();
        let is_unfinished = removals.vote.epoch == roster.epoch && removals.vote.accepted.is_some();
        let is_requested = !requested.is_empty();
        let decree = self.decree([requested, overdue].concat());
        let is_news = !decree.remove.is_empty() || decree.voters != roster.voters;
        if decree.voters.is_empty() || (!is_news && !is_unfinished) {
            (self.removals.due_since, self.removals.attempts) = (None, 0);
            return;
        }
        // What nobody asked for is left to the first member for a while, so that few compete.
        let turn = if is_requested { 0 } else { self.chore_place() + u64::from(!is_news) };
        let due_at = *self.removals.due_since.get_or_insert(self.now) + turn * PATIENCE_MS;
        if self.now < due_at.max(self.removals.retry_at) || !self.has_quorum() {
            return;
        }
        let removals = &mut self.removals;
        removals.round = removals.round.max(removals.vote.ballot.round).saturating_add(1);
        removals.attempts = (removals.attempts + 1).min(8);
        let jitter_ms = self.process.id.rotate_left(removals.round as u32) % PATIENCE_MS;
        removals.retry_at = self.now + removals.attempts * PATIENCE_MS + jitter_ms;
        let ballot = Ballot { round: removals.round, proposer: self.state.graph.own() };
        let (proposal, poll) = Proposal::new(self.state.roster.epoch, ballot, decree);
        removals.proposal = Some(proposal);
        self.ask_voters(poll);
    }

    /// Those that stay keep their vote, and linked members gain one.
    fn decree(&self, remove: Vec<Tenure>) -> Decree {
        let roster = &self.state.roster;
        let stays = |name: &&String| {
            roster.holder(name).is_some_and(|(_, its)| !remove.contains(&its.tenure))
        };
        let mut new: Vec<&Origin> = roster.live().map(|(_, member)| member).collect();
        new.retain(|member| !roster.voters.contains(&member.name) && self.is_present(&member.name));
        new.sort_by_key(|member| member.since);
        let voters = roster.voters.iter().chain(new.iter().map(|member| &member.name));
        Decree { voters: voters.filter(stays).cloned().collect(), remove }
    }

    /// Starts afresh, as the epoch that it was for is over.
    pub(super) fn end_proposal(&mut self) {
        let removals = &mut self.removals;
        (removals.proposal, removals.due_since, removals.retry_at) = (None, None, 0);
    }

    fn ask_voters(&mut self, poll: Poll) {
        for link in self.peers.keys().copied().collect::<Vec<_>>() {
            self.queue(link, &Frame::Poll(poll.clone()));
        }
        self.vote(None, poll);
    }

    pub(super) fn receive_poll(&mut self, link: LinkId, poll: Poll) {
        let Some(peer) = self.peers.get(&link) else { return };
        match poll.step {
            _ if !self.state.roster.is_live(peer.origin) => {}
            Step::Prepare | Step::Accept(_) => self.vote(Some(link), poll),
            _ => self.count_answer(&peer.name.clone(), poll),
        }
    }

    fn vote(&mut self, proposer: Option<LinkId>, poll: Poll) {
        let roster = &self.state.roster;
        let may_vote = poll.epoch == roster.epoch
            && poll.epoch >= self.removals.vote.epoch
            && roster.voters.contains(&self.config.name);
        if may_vote {
            let answer = self.removals.vote.answer(poll);
            self.log_record(&Record::Vote(self.removals.vote.clone()));
            self.removals.answers.retain(|(_, link, _)| *link != proposer);
            self.removals.answers.push_back((self.log.hurry(), proposer, answer));
            self.poke();
        }
    }

    fn release_answers(&mut self) {
        while let Some((_, proposer, answer)) =
            self.removals.answers.pop_front_if(|(position, ..)| self.log.is_synced(*position))
        {
            match proposer {
                Some(link) => self.queue(link, &Frame::Poll(answer)),
                None => self.count_answer(&self.config.name.clone(), answer),
            }
        }
    }

    fn count_answer(&mut self, voter: &str, answer: Poll) {
        let (roster, removals) = (&self.state.roster, &mut self.removals);
        removals.round = removals.round.max(answer.ballot.round);
        let Some(proposal) = removals.proposal.as_mut().filter(|its| its.epoch == roster.epoch)
        else {
            return;
        };
        match proposal.count(voter, answer, &roster.voters) {
            Next::Wait => {}
            Next::Ask(poll) => self.ask_voters(poll),
            Next::Enact(decree) => {
                let number = roster.epoch.saturating_add(1);
                self.announce(&Control::Epoch { number, decree, is_forced: false });
            }
        }
    }

    fn has_quorum(&self) -> bool {
        is_quorum(&self.state.roster.voters, |voter| self.is_present(voter))
    }

    fn is_present(&self, name: &str) -> bool {
        let origin = self.state.roster.holder(name).map(|(origin, _)| origin);
        origin.is_some_and(|origin| origin == self.origin() || self.link_to(origin).is_some())
    }

    fn follow_leave(&mut self) {
        let Some(leave) = &self.removals.leave else { return };
        let roster = &self.state.roster;
        let is_handed_over = self.peers_hold(leave);
        let (is_late, is_removed) = (self.now >= leave.deadline, !roster.is_live(self.origin()));
        if is_removed && (is_late || self.peers.is_empty()) {
            self.depart();
        } else if is_late || self.is_alone {
            self.removals.leave = None;
            let text = if self.is_alone {
                "the other members went first; this node is the last, and a lone master"
            } else {
                "the group did not agree in time; this node is still a member"
            };
            self.removals.leave_outcome = Some(Err(Refusal(text.to_owned())));
        } else if let Some(leave) = &mut self.removals.leave {
            leave.is_handed_over |= is_handed_over;
        }
    }

    fn peers_hold(&self, leave: &Leave) -> bool {
        let has_all = |origin| {
            let word = self.hearsay.members.get(&origin);
            word.is_some_and(|word| {
                self.state.roster.covers(word.progress.durable(), &leave.handover)
            })
        };
        !self.peers.is_empty() && self.peers.values().all(|peer| has_all(peer.origin))
    }

    /// Acts on a roster that no longer has this origin.
    pub(super) fn heed_own_removal(&mut self) {
        if self.state.roster.is_live(self.origin()) {
            return;
        }
        match self.removals.leave.as_mut().filter(|leave| leave.is_handed_over) {
            Some(leave) => leave.deadline = self.now + FAREWELL_MS,
            None => self.return_to_group("this member was removed", None, self.state.roster.epoch),
        }
    }

    /// Acts on another member's word that this origin is none.
    pub(super) fn accept_removal(&mut self, judge: String, epoch: u64) {
        if self.removals.leave.as_ref().is_some_and(|leave| leave.is_handed_over) {
            return self.depart();
        }
        let cause = format!("{judge} says that this member was removed or has lost data");
        self.return_to_group(&cause, Some(judge), epoch);
    }

    /// Goes on as a lone master with the data that is here.
    fn depart(&mut self) {
        self.close_where(|_| true);
        self.cancel_removals();
        self.removals.leave_outcome = Some(Ok(()));
        self.found(true);
        self.enter(Phase::Member);
        self.notify(Level::Info, "left the group; now a lone master".to_owned());
    }

    pub(super) fn cancel_removals(&mut self) {
        let was_leaving = self.is_leaving();
        self.removals =
            Removals { vote: std::mem::take(&mut self.removals.vote), ..Removals::default() };
        let text = "this member was removed before it had handed over its writes";
        self.removals.leave_outcome = was_leaving.then(|| Err(Refusal(text.to_owned())));
    }
}
