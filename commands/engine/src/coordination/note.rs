//! Notes are what members say to each other about coordinated commands.
//!
//! The order of variants and fields is the wire format: add at the end, never reorder.

use std::collections::BTreeMap;
use std::mem;

use causeway_polog::{Action, Op};
use causeway_resp::Reply;
use causeway_trcb::OriginId;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::give_back::Taken;
use super::job::Job;
use crate::client::{RemoteClient, Ticket};
use crate::rows::Request;
use crate::stats::Usage;
use crate::topic;

#[derive(Serialize, Deserialize)]
pub(crate) enum Note {
    /// A question takes the place of any earlier one with its ticket.
    Question(Question),
    Answer {
        ticket: Ticket,
        reply: ByteBuf,
        taken: Option<Taken>,
    },
    /// The lead has not run the command and will not, unless it is asked again.
    Return {
        ticket: Ticket,
        lead: OriginId,
        late_ms: u64,
    },
    Withdrawal(Ticket),
    Unwatch(RemoteClient),
    /// A marker says nothing. It gives WAIT a message of this member that follows an answer.
    Marker,
    /// This comes just before an answer, from feature level 2 on.
    Usage {
        ticket: Ticket,
        usage: Box<Usage>,
    },
    /// A question and its followers, from feature level 2 on.
    Pipeline(Question, Vec<Job>),
    /// This answers a pipeline. The lead has run its first commands, if any, and will run no others.
    Answers {
        ticket: Ticket,
        outcomes: Vec<Outcome>,
    },
}

/// What came of one command.
#[derive(Serialize, Deserialize)]
pub(crate) struct Outcome {
    pub reply: ByteBuf,
    pub taken: Option<Taken>,
    pub usage: Option<Box<Usage>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Question {
    pub ticket: Ticket,
    pub lead: OriginId,
    pub is_repeat: bool,
    /// This is the caller's estimate of the lead's clock when it asked.
    pub sent_ms: u64,
    /// This much of a blocking command's timeout has already passed.
    pub waited_ms: u64,
    pub job: Job,
    /// The client sent these after `job`. They travel in a [`Note::Pipeline`].
    #[serde(skip)]
    pub followers: Vec<Job>,
}

impl Question {
    pub fn jobs(&self) -> impl Iterator<Item = &Job> {
        std::iter::once(&self.job).chain(&self.followers)
    }
}

impl Outcome {
    /// Takes the reply to a command that has run in database `db`.
    pub fn new(db: u8, request: &Request, reply: Reply, usage: Option<Box<Usage>>) -> Self {
        Self { taken: Taken::by(db, request, &reply.bytes), reply: reply.bytes.into(), usage }
    }
}

/// The notes that have been delivered or issued here, and that have yet to be read.
#[derive(Default)]
pub(crate) struct Inbox(Vec<Vec<u8>>);

impl Inbox {
    /// Keeps the operation if it is a note.
    #[inline]
    pub fn observe(&mut self, op: &Op) {
        if let Action::Signal { topic: topic::COORDINATION, body } = op.action {
            self.0.push(body.to_vec());
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes the notes in order. Each comes with whether it is the last one about its ticket.
    pub fn take(&mut self) -> Vec<(Note, bool)> {
        let notes: Vec<_> =
            mem::take(&mut self.0).iter().filter_map(|body| Note::decode(body)).collect();
        let last: BTreeMap<_, _> = notes.iter().map(Note::ticket).zip(0..).collect();
        let with_currency = |(note, at): (Note, usize)| {
            let is_last = last[&note.ticket()] == at;
            (note, is_last)
        };
        notes.into_iter().zip(0..).map(with_currency).collect()
    }
}

impl Note {
    /// Makes the answer to a command that has run in database `db`.
    pub fn answer(ticket: Ticket, db: u8, request: &Request, reply: &Reply) -> Self {
        let taken = Taken::by(db, request, &reply.bytes);
        Self::Answer { ticket, reply: reply.bytes.clone().into(), taken }
    }

    pub fn encode(&self) -> Vec<u8> {
        postcard::to_stdvec(self).expect("writing to memory cannot fail")
    }

    /// Returns `None` for a note that this version does not know.
    fn decode(body: &[u8]) -> Option<Self> {
        postcard::from_bytes(body).ok()
    }

    fn ticket(&self) -> Option<Ticket> {
        match *self {
            Note::Question(Question { ticket, .. })
            | Note::Pipeline(Question { ticket, .. }, _)
            | Note::Answers { ticket, .. }
            | Note::Answer { ticket, .. }
            | Note::Withdrawal(ticket) => Some(ticket),
            Note::Return { .. } | Note::Unwatch(_) | Note::Marker | Note::Usage { .. } => None,
        }
    }
}
