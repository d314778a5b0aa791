//! The session in which the lead runs a command for a client of another member.

use std::sync::Arc;

use causeway_resp::{Error, Result};
use causeway_settings::Settings;

use super::job::{Job, unpack};
use super::note::Question;
use crate::acl::User;
use crate::client::{Endpoints, Ticket};
use crate::observers::Observers;
use crate::session::{Next, Session, Transaction};
use crate::shared::SharedState;

pub(crate) struct Proxy {
    pub session: Session,
    ticket: Ticket,
    /// This counts the WATCH commands that the session ran before the current command.
    watches: u32,
    runs_watch: bool,
}

/// A proxy session that is kept between a WATCH and its EXEC.
pub(super) struct WatchingSession {
    pub session: Session,
    pub watches: u32,
}

impl Proxy {
    /// Starts a new session, or goes on with the one that holds the caller's watches.
    pub(super) fn new(
        question: &Question,
        runs_watch: bool,
        earlier: Option<WatchingSession>,
        shared: &SharedState,
    ) -> Self {
        let WatchingSession { mut session, watches } = earlier.unwrap_or_else(|| {
            let endpoints = Endpoints { addr: "forwarded".into(), ..Endpoints::default() };
            WatchingSession { session: shared.unlisted_session(endpoints), watches: 0 }
        });
        session.forwarded = Some((question.ticket, question.waited_ms));
        Self { session, ticket: question.ticket, watches, runs_watch }
    }

    /// Gives the session the database, the user and the transaction of the caller's.
    pub fn restore_session(
        &mut self,
        job: &Job,
        shared: &SharedState,
        settings: &Settings,
    ) -> Result {
        const MALFORMED: Error = Error::fixed("ERR the lead member cannot read this command");
        let (session, rows) = (&mut self.session, shared.rows);
        session.db = causeway_data::keys::db_index(job.db.into())?;
        session.user = match &job.user {
            None => shared.users.unrestricted(),
            Some((name, rules)) => {
                let rules: Vec<_> = rules.split(' ').map(str::as_bytes).collect();
                let user = User::new(name.as_bytes(), rows, settings).map_err(|_| MALFORMED)?;
                Arc::new(user.with_rules(&rules, settings).map_err(|_| MALFORMED)?)
            }
        };
        if let Some((queued, _)) = &job.transaction {
            let transaction = session.transaction.insert(Transaction::default());
            for words in queued.iter().map(|words| unpack(words)) {
                transaction.push(rows.check(&rows.request(&words))?, &words);
            }
        }
        Ok(())
    }

    /// Says whether some of the job's keys were watched under another lead, and may have changed.
    pub fn has_missed_watches(&self, job: &Job) -> bool {
        job.transaction.as_ref().is_some_and(|(_, due)| *due != self.watches)
    }

    /// Says whether the command waits for a key, so that its answer comes later.
    pub fn is_blocked(&self) -> bool {
        self.session.next == Next::Wait
    }

    /// Ends the command's wait for a key without an answer. Returns whether it was waiting.
    pub fn unblock(&mut self, observers: &mut Observers) -> bool {
        let was_blocked = self.is_blocked();
        if was_blocked {
            observers.blocked.remove_client(self.session.client.id);
            self.session.next = Next::Continue;
        }
        was_blocked
    }

    pub(super) fn ticket(&self) -> Ticket {
        self.ticket
    }

    /// Ends the command. Returns the session if it must be kept, which is after a WATCH.
    pub(super) fn finish(mut self, observers: &mut Observers) -> Option<WatchingSession> {
        if self.runs_watch {
            return Some(WatchingSession { session: self.session, watches: self.watches + 1 });
        }
        observers.watches.unwatch(&mut self.session);
        None
    }
}
