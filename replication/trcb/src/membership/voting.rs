//! This member's part in ending an epoch, as a proposer and as a voter.
//!
//! Two sides of a cut must not remove each other, so a removal needs a decree of the epoch's
//! voters. A decree is *due* while someone is to be removed, the list of voters is out of date, or
//! this member has accepted a decree that has not passed. The proposer retries at growing
//! intervals.
//!
//! A vote is in the log, and synced, before its answer leaves. The rules of Paxos are in
//! `agreement`, and the reasons to remove a member are in `removals` and `limits`.

use std::collections::VecDeque;

use super::agreement::{self, Next, Proposal};
use super::quorum;
use crate::delivery::{Log, Roster, State};
use crate::format::control::MembershipId;
use crate::format::record::Record;
use crate::format::vote::{Ballot, Poll, Vote};
use crate::identity::Identity;
use crate::network::{LinkId, Network};

/// The first wait for a proposal to pass, and the wait per earlier member before making one.
const PATIENCE_MS: u64 = 500;
/// The wait for a proposal stops growing after this many attempts.
const MAX_ATTEMPTS: u64 = 8;

#[derive(Default)]
pub struct Voting {
    vote: Vote,
    answers: VecDeque<Answer>,
    proposal: Option<Proposal>,
    /// The highest round of any ballot seen.
    round: u64,
    attempts: u64,
    retry_at_ms: u64,
    /// Since when a decree has been due.
    due_since_ms: Option<u64>,
}

/// An answer that waits for its vote to be synced.
struct Answer {
    log_position: u64,
    /// The link to the proposer, or `None` if that is this node.
    proposer: Option<LinkId>,
    poll: Poll,
}

impl Voting {
    pub fn vote(&self) -> &Vote {
        &self.vote
    }

    pub fn restore_vote(&mut self, vote: Vote) {
        self.vote = vote;
    }

    /// Drops all but the vote, which binds this member for as long as its epoch lasts.
    pub fn cancel(&mut self) {
        *self = Self { vote: std::mem::take(&mut self.vote), ..Self::default() };
    }

    /// Drops the proposal, as the epoch that it was for is over.
    pub fn end_epoch(&mut self) {
        (self.proposal, self.due_since_ms, self.retry_at_ms) = (None, None, 0);
    }

    /// Starts a proposal if one is due, and returns the poll for the voters. An operator has
    /// `requested` some removals, and the limits call for those that are `overdue`.
    pub fn propose(
        &mut self,
        requested: Vec<MembershipId>,
        overdue: Vec<MembershipId>,
        own: &Identity,
        state: &State,
        network: &Network,
        now_ms: u64,
    ) -> Option<Poll> {
        let (roster, is_requested) = (state.roster(), !requested.is_empty());
        let is_unfinished = self.vote.epoch == roster.epoch() && self.vote.accepted.is_some();
        let decree = quorum::decree([requested, overdue].concat(), state, network.peers());
        let is_change = !decree.remove.is_empty() || decree.voters != roster.voters();
        if decree.voters.is_empty() || (!is_change && !is_unfinished) {
            (self.due_since_ms, self.attempts) = (None, 0);
            return None;
        }
        // What nobody asked for is left to the first member for a while, so that few compete.
        let earlier = network.progress().reachable_before(own.name(), state);
        let turn = if is_requested { 0 } else { earlier + u64::from(!is_change) };
        let due_at_ms = *self.due_since_ms.get_or_insert(now_ms) + turn * PATIENCE_MS;
        if now_ms < due_at_ms.max(self.retry_at_ms) || !quorum::is_linked(state, network.peers()) {
            return None;
        }
        self.round = self.round.max(self.vote.ballot.round).saturating_add(1);
        self.attempts = (self.attempts + 1).min(MAX_ATTEMPTS);
        let jitter_ms = own.process().id.rotate_left(self.round as u32) % PATIENCE_MS;
        self.retry_at_ms = now_ms + self.attempts * PATIENCE_MS + jitter_ms;
        let ballot = Ballot { round: self.round, proposer: state.own() };
        let (proposal, poll) = Proposal::new(roster.epoch(), ballot, decree);
        self.proposal = Some(proposal);
        Some(poll)
    }

    pub fn count_answer(&mut self, voter: &str, answer: Poll, roster: &Roster) -> Next {
        self.round = self.round.max(answer.ballot.round);
        let proposal = self.proposal.as_mut().filter(|its| its.epoch() == roster.epoch());
        proposal.map_or(Next::Wait, |proposal| proposal.count(voter, answer, roster.voters()))
    }

    pub fn may_vote(&self, poll: &Poll, own: &Identity, roster: &Roster) -> bool {
        poll.epoch == roster.epoch()
            && poll.epoch >= self.vote.epoch
            && roster.voters().iter().any(|voter| voter == own.name())
    }

    /// Votes on a poll from the peer on this link, or from this node if there is no link.
    pub fn cast_vote(&mut self, proposer: Option<LinkId>, poll: Poll, log: &mut Log) {
        let poll = agreement::answer(&mut self.vote, poll);
        log.append(&Record::Vote(self.vote.clone()));
        self.answers.retain(|answer| answer.proposer != proposer);
        self.answers.push_back(Answer { log_position: log.request_sync(), proposer, poll });
    }

    /// The next answer whose vote is synced, with the link to its proposer.
    pub fn next_answer(&mut self, log: &Log) -> Option<(Option<LinkId>, Poll)> {
        let answer = self.answers.pop_front_if(|answer| log.is_synced(answer.log_position))?;
        Some((answer.proposer, answer.poll))
    }
}
