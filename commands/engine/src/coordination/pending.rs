//! A forwarded command on its caller, from the request to the reply.

use std::sync::Arc;

use causeway_trcb::OriginId;

use super::claims::Claim;
use super::job::{Job, pack, unpack};
use super::member::LocalMember;
use super::routing::is_pop;
use crate::client::{Client, Endpoints, Ticket};
use crate::rows::{Row, RowIndex};
use crate::shared::SharedState;
use crate::stats::Usage;

/// These errors say that a command was not let run, and not that it failed.
const REFUSALS: &[&[u8]] =
    &[b"NOPERM ", b"OOM ", b"MISCONF ", b"READONLY ", b"NOREPLICAS ", b"LOADING ", b"TRYAGAIN "];

/// A command that a client of this member wants the lead to run.
pub(crate) struct Forwarded {
    pub client: Arc<Client>,
    pub row: &'static Row,
    pub job: Job,
    pub claims: Vec<Claim>,
    /// The client sent it at this time.
    pub since_ms: u64,
}

pub(super) struct Pending {
    pub command: Forwarded,
    pub ticket: Ticket,
    pub kind: JobKind,
    /// This holds the lead that has the question now, and the lag that was allowed for in asking
    /// it.
    pub asked: Option<(OriginId, u64)>,
    /// Some lead has been asked, and may have run the command.
    pub may_have_run: bool,
    pub usage: Option<Box<Usage>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum JobKind {
    Pop,
    /// The job is a script, or a transaction that holds one.
    Script,
    /// No client waits for this PING. It keeps the claims of commands whose clients have gone, until
    /// its answer shows that the lead is done with them.
    Fence,
    Other,
}

impl Forwarded {
    pub(super) fn fence(claims: Vec<Claim>, shared: &SharedState, now_ms: u64) -> Option<Self> {
        let (client, words) =
            (shared.unlisted_session(Endpoints::default()).client, pack(&["ping"]));
        let job = Job { db: 0, is_resp3: false, user: None, words, transaction: None };
        Some(Self { client, row: shared.rows.find(b"ping")?, job, claims, since_ms: now_ms })
    }

    pub(super) fn kind(&self, rows: &RowIndex) -> JobKind {
        match is_pop(self.row) {
            true => JobKind::Pop,
            false if self.job.has_script(rows) => JobKind::Script,
            false => JobKind::Other,
        }
    }
}

impl Pending {
    /// Returns the member that may be running the command, if it is a script.
    pub fn script_runner(&self) -> Option<OriginId> {
        self.asked.filter(|_| self.kind == JobKind::Script).map(|(lead, _)| lead)
    }

    /// Gives the client its reply, and counts the command as if it had run here.
    pub fn finish(&self, reply: &[u8], member: &mut LocalMember) {
        if self.kind == JobKind::Fence {
            return;
        }
        self.account(reply, member);
        let Forwarded { client, job, .. } = &self.command;
        let tracking = &mut member.observers.tracking;
        tracking.broadcast_for(client.id, member.settings);
        client.mailbox.answer(reply);
        if tracking.tracker(client.id).is_some() {
            tracking.invalidate_for(client.id, &job.keys_read(member.shared.rows), member.settings);
        }
    }

    fn account(&self, reply: &[u8], member: &LocalMember) {
        let (Forwarded { client, row, job, .. }, stats) = (&self.command, &member.shared.stats);
        let error = reply.strip_prefix(b"-");
        let is_refusal = |error: &&[u8]| REFUSALS.iter().any(|code| error.starts_with(code));
        if let Some(error) = error.filter(|_| self.usage.is_none()).filter(is_refusal) {
            return stats.count_rejection(row, error);
        }
        let elapsed_us = self.usage.as_ref().map_or(0, |usage| usage.elapsed_us);
        stats.command(row).count(1, elapsed_us);
        stats.command(row).failed.add(error.is_some().into());
        match (&self.usage, error) {
            (Some(usage), _) => usage.add_to(stats, member.shared.rows),
            (None, Some(error)) => stats.count_error(error),
            (None, None) => {}
        }
        let (words, now_us) = (unpack(&job.words), member.now_ms * 1000);
        member.timings.note_command(client, row, &words, now_us, elapsed_us, member.settings);
    }
}
