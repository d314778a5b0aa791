//! What members say to each other about coordinated commands.
//!
//! The order of variants and fields is the wire format: add at the end, never reorder.

use causeway_trcb::OriginId;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::give_back::Taken;
use crate::acl::User;
use crate::session::ClientId;
use crate::table;

/// A client of some member.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Caller {
    pub origin: OriginId,
    pub client: ClientId,
}

/// Names one forwarded command, however often it is asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Ticket {
    pub caller: Caller,
    pub serial: u64,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Note {
    /// Takes the place of any earlier question with its ticket.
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
    Unwatch(Caller),
    /// Says nothing. It gives WAIT a message of this member that follows an answer.
    Marker,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Question {
    pub ticket: Ticket,
    pub lead: OriginId,
    pub is_repeat: bool,
    /// The caller's estimate of the lead's clock.
    pub sent_ms: u64,
    /// How much of a blocking command's timeout has gone.
    pub waited_ms: u64,
    pub job: Job,
}

/// A command with what it needs of its session.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Job {
    pub db: u8,
    pub is_resp3: bool,
    /// The name and permissions of a user who may not do everything.
    pub user: Option<(String, String)>,
    pub words: Vec<ByteBuf>,
    /// For EXEC: the queued commands, and how many WATCH commands the lead must have seen.
    pub transaction: Option<(Vec<Vec<ByteBuf>>, u32)>,
}

impl Job {
    /// Whether it may run Lua.
    pub fn has_script(&self) -> bool {
        let queued = self.transaction.iter().flat_map(|(queued, _)| queued);
        let mut rows = queued.chain([&self.words]).filter_map(|words| table::find(words.first()?));
        rows.any(|row| row.group == "scripting")
    }

    pub fn set_user(&mut self, user: &User) {
        self.user = (!user.is_unrestricted()).then(|| (user.name.clone(), user.permissions()));
    }

    /// Lets an EVAL take the place of an EVALSHA that the user may send. The script's own commands
    /// are still checked, and none of them can be an EVAL.
    pub fn permit_eval(&mut self) {
        if let Some((_, rules)) = &mut self.user {
            rules.push_str(" (~* +eval +eval_ro)");
        }
    }
}

impl Note {
    pub fn encode(&self) -> Vec<u8> {
        postcard::to_stdvec(self).expect("writing to memory cannot fail")
    }

    /// `None` for a note that this version does not know.
    pub fn decode(body: &[u8]) -> Option<Self> {
        postcard::from_bytes(body).ok()
    }

    pub fn ticket(&self) -> Option<Ticket> {
        match *self {
            Note::Question(Question { ticket, .. })
            | Note::Answer { ticket, .. }
            | Note::Withdrawal(ticket) => Some(ticket),
            Note::Return { .. } | Note::Unwatch(_) | Note::Marker => None,
        }
    }
}

pub(super) fn pack(words: &[impl AsRef<[u8]>]) -> Vec<ByteBuf> {
    words.iter().map(|word| ByteBuf::from(word.as_ref())).collect()
}

pub(super) fn unpack(words: &[ByteBuf]) -> Vec<&[u8]> {
    words.iter().map(|word| word.as_slice()).collect()
}
