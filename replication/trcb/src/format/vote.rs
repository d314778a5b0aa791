//! The frames and the record of single-decree Paxos.

use serde::{Deserialize, Serialize};

use super::control::Decree;
use crate::tag::OriginId;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Ballot {
    pub round: u64,
    pub proposer: OriginId,
}

/// A proposer's request, or a voter's answer.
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

/// What a voter has promised and accepted. It must be durable before the answer is sent.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Vote {
    pub epoch: u64,
    pub ballot: Ballot,
    pub accepted: Option<(Ballot, Decree)>,
}
