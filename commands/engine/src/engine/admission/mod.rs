//! The checks between looking a command up and running it, in Redis's order.

mod forecast;

use self::forecast::Forecast;
use super::{Context, Engine, Request, SharedState, borrow_words};
use crate::acl::Place;
use crate::audience::Waiter;
use crate::eviction::Room;
use crate::session::Session;
use crate::table::{Flags, Row};
use crate::{Error, Reply, Result};
use causeway_data::Call;

const LOADING: Error = Error::fixed("LOADING Redis is loading the dataset in memory");

impl Context<'_> {
    pub(super) fn admit(&mut self, request: &Request, reply: &Reply) -> Result<&'static Row> {
        let row = self.engine.lobby.admit(self.session, request)?;
        if self.session.is_internal {
            return Ok(row);
        }
        let flags = self.session.effective_flags(row);
        let is_queued = self.session.transaction.is_some() && !row.has(Flags::IMMEDIATE);
        if self.engine.settings.maxmemory > 0 {
            self.out_of_memory = self.engine.make_room(self.frame.now_ms) == Room::Full;
            // Even a read takes memory while it waits in a transaction.
            if self.out_of_memory && (is_queued || flags.contains(Flags::DENY_OOM)) {
                return Err(Error::OUT_OF_MEMORY);
            }
        }
        if flags.contains(Flags::WRITE)
            && let Some(refusal) = self.write_refusal()
        {
            return Err(if self.engine.is_loading() { LOADING } else { refusal });
        }
        if self.session.is_subscribed && !reply.is_resp3() && !row.has(Flags::SUBSCRIBER) {
            return Err(Error::new(format!(
                "ERR Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / \
                 RESET are allowed in this context",
                row.full_name
            )));
        }
        if self.engine.is_loading() && !row.has(Flags::LOADING) {
            return Err(LOADING);
        }
        self.reply_room_bytes = usize::MAX;
        if self.engine.replica.limits_units() && !is_queued {
            self.engine.replica.begin(self.frame.now_ms);
            let room_bytes = self.check_effects(row, request.words)?;
            // The answer to a forwarded command travels in one message with its effects.
            if self.session.stands_in_for.is_some() {
                self.reply_room_bytes = room_bytes;
            }
        }
        Ok(row)
    }

    /// Refuses a command, or the transaction that it runs, if the message might not hold its
    /// effects. Returns the room that is left.
    pub(crate) fn check_effects(&mut self, row: &Row, words: &[&[u8]]) -> Result<usize> {
        let (call, db) = (&self.frame, self.session.db);
        match &self.session.transaction {
            Some(transaction) if row.name == "exec" && !transaction.is_doomed => {
                let queued = transaction.requests.iter();
                self.engine.check_effects(
                    call,
                    db,
                    queued.map(|(row, it)| (*row, borrow_words(it))),
                )
            }
            _ => self.engine.check_effects(call, db, [(row, words)]),
        }
    }
}

impl Engine {
    /// Prepares for a blocked command to run again, in a unit that has begun.
    pub(super) fn readmit(
        &mut self,
        call: &Call,
        waiter: &Waiter,
        words: &[&[u8]],
        reply: &mut Reply,
    ) -> Result {
        let room_bytes = self.check_effects(call, waiter.db, [(waiter.row, words)])?;
        let room_bytes = if waiter.ticket.is_some() { room_bytes } else { usize::MAX };
        reply.begin(self.settings.client_reply_limit.min(room_bytes));
        Ok(())
    }

    fn check_effects<'a>(
        &mut self,
        call: &Call,
        db: u8,
        commands: impl IntoIterator<Item = (&'a Row, impl AsRef<[&'a [u8]]>)>,
    ) -> Result<usize> {
        if !self.replica.limits_units() {
            return Ok(usize::MAX);
        }
        self.replica.set_unit_limit(self.settings.mesh_message_limit);
        let mut forecast = Forecast::new(self.view(call, db));
        commands.into_iter().for_each(|(row, words)| forecast.add(row, words.as_ref()));
        causeway_data::check_room(&self.replica, forecast.bytes())
    }
}

impl SharedState {
    /// The checks that depend on the session alone.
    pub(super) fn admit(&self, session: &Session, request: &Request) -> Result<&'static Row> {
        let row = request.checked_row()?;
        if !session.is_authenticated() && !row.has(Flags::NO_AUTH) {
            return Err(Error::fixed("NOAUTH Authentication required."));
        }
        let in_transaction = session.transaction.is_some();
        if in_transaction && row.has(Flags::NO_MULTI) {
            return Err(Error::fixed("ERR Command not allowed inside a transaction"));
        }
        let place = if in_transaction { Place::Transaction } else { Place::TopLevel };
        match self.authorize(session, row, request.words, place) {
            Ok(()) => Ok(row),
            Err(reason) => Err(Error::new(format!("NOPERM {reason}"))),
        }
    }

    /// Answers a request that will not run. That dooms an open transaction, and ends it if the
    /// request was its EXEC.
    #[cold]
    pub(super) fn reject(
        &self,
        session: &mut Session,
        request: &Request,
        mut error: Error,
        reply: &mut Reply,
    ) {
        if let Some(transaction) = &mut session.transaction {
            transaction.is_doomed = true;
        }
        if let Some(row) = request.row {
            self.stats.command(row).rejected.add(1);
            if row.name == "exec" && session.transaction.take().is_some() {
                error = error.aborting_transaction();
                session.has_stale_watches = true;
            }
        }
        self.stats.count_error(error.text().as_bytes());
        reply.error(&error);
    }
}
