//! What members say to each other in a check, as signals of [`topic::CHECK`].
//!
//! The order of variants and fields is the peer format: add at the end, never reorder.

use causeway_trcb::OriginId;
use serde::{Deserialize, Serialize};

use crate::topic;
use crate::verification::exchange::{Query, Response};
use crate::verification::findings::Findings;
use crate::verification::tree::Scope;

#[derive(Serialize, Deserialize)]
pub(super) struct Signal {
    pub sender: OriginId,
    /// This is the member whose check it is.
    pub checker: OriginId,
    pub content: Content,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Content {
    Ask {
        voters: Vec<OriginId>,
        question: Question,
    },
    Tell {
        number: u64,
        response: Response,
    },
    /// The sender is still hashing, and is to be waited for.
    Working,
    /// The sender takes no part.
    Decline,
    /// These are all the differences that are known. A summary ends the check.
    Report {
        findings: Findings,
        summary: Option<Summary>,
    },
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Question {
    /// A checker numbers its questions, across all its checks.
    pub number: u64,
    pub pass: Pass,
    pub query: Query,
}

/// A pass is one scan of the keyspace, which builds the tree that its questions are about.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Pass {
    /// This is the number of its first question.
    pub number: u64,
    pub scope: Scope,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Summary {
    /// This many members took part to the end.
    pub members: usize,
    /// This many keys were left out, because they were being written.
    pub busy_keys: u64,
}

impl Signal {
    pub fn encode(&self) -> (u8, Vec<u8>) {
        (topic::CHECK, postcard::to_stdvec(self).unwrap_or_default())
    }

    pub fn decode(body: &[u8]) -> Option<Self> {
        postcard::from_bytes(body).ok()
    }
}
