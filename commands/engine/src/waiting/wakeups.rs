//! Ends the waits of the clients that are blocked on keys, as by BLPOP.

use causeway_data::Call;
use causeway_data::table::{Flags, Handler};
use causeway_resp::reply::Protocol;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::keyspace::SlotUse;

use crate::coordination::Note;
use crate::data_access::{DataAccess, finish_merges};
use crate::observers::{Observers, Turn, Waiter};
use crate::rows::{Request, Row, borrow_words};
use crate::shared::SharedState;
use crate::stats::Timings;

/// Runs blocked commands again. They are data commands, so they need no session.
pub(crate) struct Wakeups<'a> {
    data: &'a mut DataAccess,
    shared: &'a SharedState,
    timings: &'a Timings,
    now_ms: u64,
}

impl<'a> Wakeups<'a> {
    pub fn new(
        data: &'a mut DataAccess,
        shared: &'a SharedState,
        timings: &'a Timings,
        now_ms: u64,
    ) -> Self {
        Self { data, shared, timings, now_ms }
    }

    /// Offers each changed key to its waiters in order of arrival. Serving one may change more.
    pub fn serve_ready(&mut self) {
        while let Some((db, key)) = self.observers().blocked.next_ready_key() {
            let call = Call { now_ms: self.now_ms, ..Call::default() };
            let mut after = 0;
            loop {
                let kind = self.data.view(&call, db).peek(&key).map(|entry| entry.kind());
                let Some(turn) = self.observers().blocked.next_woken(db, &key, kind, after) else {
                    break;
                };
                self.retry(turn);
                after = turn;
            }
        }
    }

    /// Answers the waiters whose timeout has passed, and runs those that asked to run again now.
    pub fn end_overdue(&mut self) {
        let now_ms = self.now_ms;
        while let Some((turn, wait)) = self.observers().blocked.next_due(now_ms) {
            if wait.due_ms() != wait.deadline_ms {
                self.retry(turn);
                continue;
            }
            let Some(waiter) = self.observers().blocked.remove(turn) else { break };
            self.data.replica.begin(now_ms);
            self.invalidate_first(&waiter);
            self.account(&waiter, self.shared.host.now_us());
            self.answer(&waiter, &timed_out(waiter.protocol));
        }
    }

    /// Ends a wait with an error.
    pub fn refuse(&mut self, turn: Turn, error: &Error) {
        let Some(waiter) = self.observers().blocked.remove(turn) else { return };
        let mut reply = Reply::new(waiter.protocol);
        reply.error(error);
        self.shared.stats.count_rejection(waiter.row, error.text().as_bytes());
        self.data.replica.begin(self.now_ms);
        self.answer(&waiter, &reply);
    }

    /// Runs a blocked command again. If it still finds nothing, it keeps its place and deadline.
    fn retry(&mut self, turn: Turn) {
        let Some(mut waiter) = self.observers().blocked.remove(turn) else { return };
        let (Handler::Write(write), true) = (waiter.row.handler, waiter.client.is_open()) else {
            return;
        };
        let database = self.data.replica.dataset().db(waiter.db);
        if waiter.wait.keys.iter().any(|key| database.use_of(key) != SlotUse::Served) {
            // It runs again if the fence is lifted, and is sent away otherwise.
            waiter.wait.retry_ms = None;
            return self.observers().blocked.put_back(turn, waiter);
        }
        self.invalidate_first(&waiter);
        waiter.client.mailbox.reserve_place();
        let (words, started_us) = (borrow_words(&waiter.words), self.shared.host.now_us());
        let mut reply = Reply::new(waiter.protocol);
        finish_merges(&mut self.data.replica, waiter.row, &words);
        let call = Call { is_retry: true, ..self.data.begin(self.now_ms) };
        if let Err(error) = self.readmit(&call, &waiter, &words, &mut reply) {
            self.shared.stats.count_rejection(waiter.row, error.text().as_bytes());
            reply.error(&error);
            return self.answer(&waiter, &reply);
        }
        let mut writer = self.data.writer(&call, waiter.db);
        let run = |reply: &mut Reply| write(&mut writer, Args::new(&words, 1), reply);
        match bound_if_read(waiter.row, &mut reply, run).map(|()| writer.wait) {
            Ok(Some(wait)) => {
                drop(words);
                waiter.wait.retry_ms = wait.retry_ms;
                waiter.client.mailbox.release_place();
                return self.observers().blocked.put_back(turn, waiter);
            }
            Ok(None) => {}
            Err(error) => {
                reply.replace_with_error(0, &error);
                self.shared.stats.count_failure(waiter.row, error.text().as_bytes());
            }
        }
        if waiter.row.has(Flags::READONLY) {
            self.observers().tracking.remember(waiter.client.id, None, waiter.row.keys_of(&words));
        }
        self.account(&waiter, started_us);
        self.answer(&waiter, &reply);
    }

    /// Repeats the checks whose outcome may have changed during the wait, and limits the reply.
    fn readmit(
        &mut self,
        call: &Call,
        waiter: &Waiter,
        words: &[&[u8]],
        reply: &mut Reply,
    ) -> Result {
        self.shared.users.reauthorize(&waiter.client, waiter.row, words)?;
        self.data.write_refusal().filter(|_| waiter.row.has(Flags::WRITE)).map_or(Ok(()), Err)?;
        let room_bytes = self.data.check_effects(call, waiter.db, [(waiter.row, words)])?;
        let room_bytes = if waiter.ticket.is_some() { room_bytes } else { usize::MAX };
        reply.begin(self.data.settings.client_reply_limit.min(room_bytes));
        Ok(())
    }

    /// Sends the invalidations that the end of the batch would, if this client is to get any.
    fn invalidate_first(&mut self, waiter: &Waiter) {
        self.data.listeners.observers.tracking.broadcast_for(waiter.client.id, &self.data.settings);
    }

    /// Counts a command that has ended, and whose last try began at `started_us`.
    fn account(&self, waiter: &Waiter, started_us: u64) {
        let (Waiter { client, row, .. }, words) = (waiter, &borrow_words(&waiter.words));
        let now_us = self.shared.host.now_us();
        let elapsed_us = now_us.saturating_sub(started_us);
        self.shared.stats.command(row).count(1, elapsed_us);
        self.timings.note_command(client, row, words, now_us, elapsed_us, &self.data.settings);
    }

    fn answer(&mut self, waiter: &Waiter, reply: &Reply) {
        match waiter.ticket {
            None => waiter.client.mailbox.answer(&reply.bytes),
            // The caller asks again once it finds this member out of reach.
            Some(_) if self.data.is_loading() => {}
            Some(ticket) => {
                let request =
                    Request { words: &borrow_words(&waiter.words), row: Some(waiter.row) };
                self.data.issue_note(&Note::answer(ticket, waiter.db, &request, reply));
            }
        }
    }

    fn observers(&mut self) -> &mut Observers {
        &mut self.data.listeners.observers
    }
}

/// A read that may block, such as XREAD, has the handler of a write and the limit of a read.
#[inline]
pub(crate) fn bound_if_read(
    row: &Row,
    reply: &mut Reply,
    run: impl FnOnce(&mut Reply) -> Result,
) -> Result {
    if row.has(Flags::READONLY) { reply.bounded(run) } else { run(reply) }
}

/// Returns the reply with which every wait for a key ends when its time is up.
pub(crate) fn timed_out(protocol: Protocol) -> Reply {
    let mut reply = Reply::new(protocol);
    reply.nil_array();
    reply
}
