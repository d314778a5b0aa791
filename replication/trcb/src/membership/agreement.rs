//! Agreement on what ends an epoch: single-decree Paxos among the epoch's voters.
//!
//! A proposal first *prepares*: a quorum promises to ignore lower ballots, and names any decree
//! that it has accepted. The proposer adopts the latest of those in place of its own, and asks a
//! quorum to *accept*. Any two quorums share a voter, so at most one decree passes in an epoch.
//!
//! Timers, retries and durability are left to `voting`. Data never waits for a decree.

use std::collections::BTreeSet;

use crate::format::control::Decree;
use crate::format::vote::{Ballot, Poll, Step, Vote};

/// One attempt to pass a decree.
#[derive(Debug)]
pub struct Proposal {
    epoch: u64,
    ballot: Ballot,
    decree: Decree,
    /// The ballot of the earlier decree that has taken the place of ours.
    adopted: Option<Ballot>,
    is_prepared: bool,
    backers: BTreeSet<String>,
}

/// What a proposer does after an answer.
pub enum Next {
    Wait,
    Ask(Poll),
    Enact(Decree),
}

/// A quorum is a majority, or the half with the oldest voter.
pub fn is_quorum(voters: &[String], is_present: impl Fn(&str) -> bool) -> bool {
    let present = voters.iter().filter(|voter| is_present(voter)).count();
    let has_oldest = voters.first().is_some_and(|oldest| is_present(oldest));
    2 * present + usize::from(has_oldest) > voters.len()
}

/// Answers a request of the current epoch, and records in `vote` what that commits the voter to.
pub fn answer(vote: &mut Vote, Poll { epoch, ballot, step }: Poll) -> Poll {
    if vote.epoch != epoch {
        *vote = Vote { epoch, ..Vote::default() };
    }
    vote.ballot = vote.ballot.max(ballot);
    let step = match step {
        _ if ballot < vote.ballot => Step::Outbid,
        Step::Accept(decree) => {
            vote.accepted = Some((ballot, decree));
            Step::Accepted
        }
        _ => Step::Prepared(vote.accepted.clone()),
    };
    Poll { epoch, ballot: vote.ballot, step }
}

impl Proposal {
    pub fn new(epoch: u64, ballot: Ballot, decree: Decree) -> (Self, Poll) {
        let backers = BTreeSet::new();
        let proposal = Self { epoch, ballot, decree, adopted: None, is_prepared: false, backers };
        (proposal, Poll { epoch, ballot, step: Step::Prepare })
    }

    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    pub fn count(&mut self, voter: &str, answer: Poll, voters: &[String]) -> Next {
        match answer.step {
            _ if (answer.epoch, answer.ballot) != (self.epoch, self.ballot) => return Next::Wait,
            Step::Prepared(Some((ballot, decree))) if !self.is_prepared => {
                if Some(ballot) > self.adopted {
                    (self.adopted, self.decree) = (Some(ballot), decree);
                }
            }
            Step::Prepared(None) if !self.is_prepared => {}
            Step::Accepted if self.is_prepared => {}
            _ => return Next::Wait,
        }
        self.backers.insert(voter.to_owned());
        if !is_quorum(voters, |voter| self.backers.contains(voter)) {
            return Next::Wait;
        }
        self.backers.clear();
        if std::mem::replace(&mut self.is_prepared, true) {
            return Next::Enact(self.decree.clone());
        }
        let step = Step::Accept(self.decree.clone());
        Next::Ask(Poll { epoch: self.epoch, ballot: self.ballot, step })
    }
}
