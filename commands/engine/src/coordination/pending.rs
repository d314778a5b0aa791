//! A forwarded command on its caller, from the request to the reply.

use std::collections::BTreeSet;
use std::sync::Arc;

use causeway_trcb::OriginId;

use super::claims::Claim;
use super::job::{Job, as_eval, pack, unpack};
use super::member::LocalMember;
use super::note::Outcome;
use super::routing::is_pop;
use crate::client::{Client, Endpoints, Ticket};
use crate::rows::{Row, RowIndex};
use crate::shared::SharedState;
use crate::stats::Usage;

/// These errors say that a command was not let run, and not that it failed.
const REFUSALS: &[&[u8]] =
    &[b"NOPERM ", b"OOM ", b"MISCONF ", b"READONLY ", b"NOREPLICAS ", b"LOADING ", b"TRYAGAIN "];

/// The followers of a command take this much at most.
pub(crate) const PIPELINE_BYTES: usize = 1 << 20;

/// A command that a client of this member wants the lead to run.
pub(crate) struct Forwarded {
    pub client: Arc<Client>,
    pub row: &'static Row,
    pub job: Job,
    /// The client sent these next, and the lead may run them too.
    pub followers: Vec<Follower>,
    /// These include the claims of the followers.
    pub claims: Vec<Claim>,
    /// The client sent it at this time.
    pub since_ms: u64,
}

/// A command, or a whole transaction, that goes to the lead behind another.
pub(crate) struct Follower {
    pub row: &'static Row,
    pub job: Job,
}

impl Follower {
    /// Returns how many of the client's requests it stands for.
    pub fn request_count(&self) -> usize {
        self.job.transaction.as_ref().map_or(1, |(queued, _)| queued.len() + 2)
    }

    /// Answers and counts the requests of a transaction that come before its EXEC.
    fn begin_reply(&self, replies: &mut Vec<u8>, shared: &SharedState) {
        let Some((queued, _)) = &self.job.transaction else { return };
        shared.rows.find(b"multi").into_iter().for_each(|it| shared.stats.command(it).count(1, 0));
        replies.extend_from_slice(b"+OK\r\n");
        replies.extend(b"+QUEUED\r\n".repeat(queued.len()));
    }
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
    /// The job is a script, or a transaction or a pipeline that holds one.
    Script,
    /// No client waits for this PING. It keeps the claims of commands whose clients have gone, until
    /// its answer shows that the lead is done with them.
    Fence,
    Other,
}

impl Forwarded {
    pub fn new(
        client: Arc<Client>,
        row: &'static Row,
        job: Job,
        claims: Vec<Claim>,
        since_ms: u64,
    ) -> Self {
        Self { client, row, job, followers: Vec::new(), claims, since_ms }
    }

    pub(super) fn fence(claims: Vec<Claim>, shared: &SharedState, now_ms: u64) -> Option<Self> {
        let (client, words) =
            (shared.unlisted_session(Endpoints::default()).client, pack(&["ping"]));
        let job = Job { db: 0, is_resp3: false, user: None, words, transaction: None };
        Some(Self::new(client, shared.rows.find(b"ping")?, job, claims, now_ms))
    }

    pub(super) fn kind(&self, rows: &RowIndex) -> JobKind {
        // A pop that has followers never blocks, and is not withdrawn.
        match is_pop(self.row) && self.followers.is_empty() {
            true => JobKind::Pop,
            false if self.jobs().any(|job| job.has_script(rows)) => JobKind::Script,
            false => JobKind::Other,
        }
    }

    /// Has the first use of each script carry its source, because a command that got NOSCRIPT could
    /// not be sent again ahead of its followers.
    pub(super) fn add_sources(&mut self, member: &LocalMember) {
        let mut sent = BTreeSet::new();
        let followers = self.followers.iter_mut().map(|it| (it.row, &mut it.job));
        for (row, job) in std::iter::once((self.row, &mut self.job)).chain(followers) {
            if row.name.starts_with("evalsha")
                && sent.insert(job.words.get(1).cloned())
                && let Some(eval) =
                    as_eval(member.scripting, member.shared.rows, &unpack(&job.words))
            {
                job.words = eval;
                job.permit_eval();
            }
        }
    }

    fn jobs(&self) -> impl Iterator<Item = &Job> {
        std::iter::once(&self.job).chain(self.followers.iter().map(|follower| &follower.job))
    }
}

impl Pending {
    /// Returns the member that may be running the command, if it is a script.
    pub fn script_runner(&self) -> Option<OriginId> {
        self.asked.filter(|_| self.kind == JobKind::Script).map(|(lead, _)| lead)
    }

    /// Gives the client the replies to the first of its commands, and counts those as if they had
    /// run here.
    pub fn finish(&self, outcomes: impl IntoIterator<Item = Outcome>, member: &mut LocalMember) {
        if self.kind == JobKind::Fence {
            return;
        }
        let Forwarded { client, row, job, followers, .. } = &self.command;
        let mut outcomes = outcomes.into_iter();
        let Some(first) = outcomes.next() else { return };
        self.account(row, job, &first, member);
        let (mut replies, mut answered, mut answered_ahead) = (first.reply.into_vec(), 1, 0);
        for (follower, outcome) in followers.iter().zip(outcomes) {
            follower.begin_reply(&mut replies, member.shared);
            self.account(follower.row, &follower.job, &outcome, member);
            replies.extend_from_slice(&outcome.reply);
            answered += 1;
            answered_ahead += follower.request_count() as u64;
        }
        let tracking = &mut member.observers.tracking;
        tracking.broadcast_for(client.id, member.settings);
        client.answered_ahead.set(answered_ahead);
        client.mailbox.answer(&replies);
        if tracking.tracker(client.id).is_some() {
            let jobs = self.command.jobs().take(answered);
            let keys: Vec<_> = jobs.flat_map(|job| job.keys_read(member.shared.rows)).collect();
            tracking.invalidate_for(client.id, &keys, member.settings);
        }
    }

    fn account(&self, row: &Row, job: &Job, outcome: &Outcome, member: &LocalMember) {
        let (client, stats, usage) = (&self.command.client, &member.shared.stats, &outcome.usage);
        let error = outcome.reply.strip_prefix(b"-");
        let is_refusal = |error: &&[u8]| REFUSALS.iter().any(|code| error.starts_with(code));
        if let Some(error) = error.filter(|_| usage.is_none()).filter(is_refusal) {
            return stats.count_rejection(row, error);
        }
        let elapsed_us = usage.as_ref().map_or(0, |usage| usage.elapsed_us);
        stats.command(row).count(1, elapsed_us);
        stats.command(row).failed.add(error.is_some().into());
        match (usage, error) {
            (Some(usage), _) => usage.add_to(stats, member.shared.rows),
            (None, Some(error)) => stats.count_error(error),
            (None, None) => {}
        }
        let (words, now_us) = (unpack(&job.words), member.now_ms * 1000);
        member.timings.note_command(client, row, &words, now_us, elapsed_us, member.settings);
    }
}
