//! Agreement on what ends an epoch: single-decree Paxos among the epoch's voters.
//!
//! Only removals and changes to the list of voters need it. Data never waits for it.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::OriginId;
use crate::roster::Tenure;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Decree {
    pub remove: Vec<Tenure>,
    /// The next epoch's voters, oldest first.
    pub voters: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Ballot {
    pub round: u64,
    pub proposer: OriginId,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Poll {
    pub epoch: u64,
    pub ballot: Ballot,
    pub step: Step,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Step {
    Prepare,
    Prepared(Option<(Ballot, Decree)>),
    Accept(Decree),
    Accepted,
    /// The poll's ballot is the higher one that the voter has seen.
    Outbid,
}

/// A voter's word. It must be durable before its answer is sent.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Vote {
    pub epoch: u64,
    pub ballot: Ballot,
    pub accepted: Option<(Ballot, Decree)>,
}

/// One attempt to pass a decree.
#[derive(Debug)]
pub struct Proposal {
    pub epoch: u64,
    ballot: Ballot,
    decree: Decree,
    /// The ballot of the earlier decree that has taken the place of ours.
    adopted: Option<Ballot>,
    is_prepared: bool,
    backers: BTreeSet<String>,
}

pub enum Next {
    Wait,
    Ask(Poll),
    Enact(Decree),
}

/// A majority, or the half with the oldest voter.
pub fn is_quorum(voters: &[String], is_present: impl Fn(&str) -> bool) -> bool {
    let present = voters.iter().filter(|voter| is_present(voter)).count();
    let has_oldest = voters.first().is_some_and(|oldest| is_present(oldest));
    2 * present + usize::from(has_oldest) > voters.len()
}

impl Vote {
    /// Answers a request of the current epoch.
    pub fn answer(&mut self, Poll { epoch, ballot, step }: Poll) -> Poll {
        if self.epoch != epoch {
            *self = Self { epoch, ..Self::default() };
        }
        self.ballot = self.ballot.max(ballot);
        let step = match step {
            _ if ballot < self.ballot => Step::Outbid,
            Step::Accept(decree) => {
                self.accepted = Some((ballot, decree));
                Step::Accepted
            }
            _ => Step::Prepared(self.accepted.clone()),
        };
        Poll { epoch, ballot: self.ballot, step }
    }
}

impl Proposal {
    pub fn new(epoch: u64, ballot: Ballot, decree: Decree) -> (Self, Poll) {
        let backers = BTreeSet::new();
        let proposal = Self { epoch, ballot, decree, adopted: None, is_prepared: false, backers };
        (proposal, Poll { epoch, ballot, step: Step::Prepare })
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
