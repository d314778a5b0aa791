//! Forwarded scripts differ from other commands in that they may never end.
//!
//! - A script is asked again only once its lead has returned it. Otherwise an endless one would
//!   stop each lead in turn. A caller that loses sight of the lead gets an error instead.
//! - The lead does not run a script where it reads the question, which may be on a thread that
//!   serves connections. The script waits here for a thread that the host can spare.

use std::collections::{BTreeMap, VecDeque};

use causeway_resp::Error;

use super::note::Question;
use crate::client::Ticket;

/// This error is not a TRYAGAIN, because some clients answer that by sending the command again.
pub(super) const OUTCOME_UNKNOWN: Error = Error::fixed(
    "ERR The lead member became unreachable, and the script may have run or may still be running",
);

/// The scripts that this member has been asked to run, in order of arrival.
#[derive(Default)]
pub(super) struct ScriptQueue {
    questions: BTreeMap<Ticket, Question>,
    /// A ticket stays here after its question is removed, until its turn comes.
    order: VecDeque<Ticket>,
}

impl ScriptQueue {
    pub fn is_empty(&self) -> bool {
        self.questions.is_empty()
    }

    pub fn push(&mut self, question: Question) {
        self.order.push_back(question.ticket);
        self.questions.insert(question.ticket, question);
    }

    pub fn pop(&mut self) -> Option<Question> {
        std::iter::from_fn(|| self.order.pop_front()).find_map(|it| self.questions.remove(&it))
    }

    pub fn remove(&mut self, ticket: Ticket) -> Option<Question> {
        self.questions.remove(&ticket)
    }
}
