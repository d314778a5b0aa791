//! Takes one request to its handler, and accounts for it.

use super::stats::Meter;
use super::{Context, Engine, Nesting, Next, Request, own_words};
use crate::audience::Waiter;
use crate::session::{Client, Replies, Session, connection};
use crate::table::{Categories, Flags, Handler, Row};
use crate::{Args, Error, Reply, Result};
use causeway_data::Wait;
use causeway_resp::reply::Protocol;

/// These have had their effect by the time that they reply. EXEC bounds each of its commands.
const NEVER_REFUSED: Flags = Flags::WRITE.union(Flags::PUBSUB).union(Flags::IMMEDIATE);

impl Context<'_> {
    /// Handles a request from the client itself. Returns false if it must be passed again later.
    pub(super) fn dispatch(&mut self, request: &Request, reply: &mut Reply) -> bool {
        if request.words.is_empty() {
            return true;
        }
        let now_ms = self.meter.now_us / 1000;
        self.frame.now_ms = self.session.frozen_now_ms.unwrap_or(now_ms);
        self.session.show_command(request.row);
        if self.session.has_stale_watches {
            self.engine.unwatch(self.session);
        }
        let admitted = self.admit(request, reply);
        if self.engine.settings.maxmemory > 0 {
            // Invalidations of evicted keys go ahead of the reply.
            self.session.catch_up(&self.engine.lobby, reply);
        }
        let mark = reply.bytes.len();
        match admitted {
            Err(error) => self.reject(request.words, error, reply),
            Ok(row) if self.engine.held.detains(self.session, row) => return false,
            Ok(row) if self.session.transaction.is_some() && !row.has(Flags::IMMEDIATE) => {
                self.enqueue(row, request.words, reply);
            }
            Ok(row) if self.forward(row, request.words, reply) => self.session.last_write = None,
            Ok(row) => self.run_unit(row, request.words, now_ms, reply),
        }
        if self.session.replies != Replies::On {
            self.session.withhold_reply(request.row, reply, mark);
        }
        true
    }

    /// Runs a request that no connection made. Its atomic unit is left open for an answer to join.
    pub(crate) fn run_for_server(
        engine: &mut Engine,
        session: &mut Session,
        request: &Request,
        reply: &mut Reply,
    ) {
        let mut context = Context::new(engine, session);
        context.frame.now_ms = context.meter.now_us / 1000;
        let admitted = context.admit(request, reply);
        context.engine.replica.begin(context.frame.now_ms);
        match admitted {
            Ok(row) => drop(context.invoke(row, request.words, reply)),
            Err(error) => context.reject(request.words, error, reply),
        }
        context.finish();
    }

    pub(crate) fn reject(&mut self, words: &[&[u8]], error: Error, reply: &mut Reply) {
        self.engine.lobby.reject(self.session, &Request::new(words), error, reply);
    }

    /// Runs a command as one atomic unit, then serves the clients that it woke.
    fn run_unit(&mut self, row: &'static Row, words: &[&[u8]], now_ms: u64, reply: &mut Reply) {
        if !matches!(row.handler, Handler::Read(_)) {
            self.engine.replica.begin(now_ms);
        }
        let may_write =
            self.session.effective_flags(row).intersects(Flags::WRITE | Flags::MAY_REPLICATE);
        self.engine.audience.tracking.writer = Some(self.session.client.id);
        let _ = self.invoke(row, words, reply);
        if may_write {
            let is_done = self.session.next != Next::Wait;
            self.session.last_write = is_done.then(|| self.engine.replica.last_dot());
        }
        self.engine.audience.tracking.writer = None;
        if self.session.caching.is_some() {
            self.session.spend_caching(row);
        }
        if self.engine.audience.blocked.has_ready_keys() {
            self.engine.serve_blocked(now_ms);
        }
    }

    /// Runs an admitted command, at any nesting. An error is both written and returned.
    pub(crate) fn invoke(
        &mut self,
        row: &'static Row,
        words: &[&[u8]],
        reply: &mut Reply,
    ) -> Result {
        let (mark, started_us) = (reply.bytes.len(), self.meter.now_us);
        // A script is shown before its commands, and EXEC after them.
        let in_script = self.nesting == Nesting::Script;
        let is_exec = row.name == "exec";
        if !is_exec {
            self.engine.monitor(self.session, row, words, in_script);
        }
        if self.nesting != Nesting::Transaction {
            reply.begin(self.engine.settings.client_reply_limit.min(self.reply_room_bytes));
        }
        self.engine.finish_merges(row, words);
        let result = self.call_handler(row, words, reply);
        if let Err(error) = &result {
            reply.replace_with_error(mark, error);
        }
        if is_exec {
            self.engine.monitor(self.session, row, words, in_script);
        }

        if row.has(Flags::READONLY) && !matches!(row.handler, Handler::Control(_)) {
            self.after_read(row, words);
        } else {
            self.frame.hits.take();
            self.frame.misses.take();
        }
        if let [b'-', error @ ..] = &reply.bytes[mark..] {
            self.count_failure(row, error);
        }
        self.engine.account(&mut self.meter, &self.session.client, row, words, started_us);
        result
    }

    fn call_handler(&mut self, row: &'static Row, words: &[&[u8]], reply: &mut Reply) -> Result {
        let args = Args::new(words, row.name_len());
        match row.handler {
            Handler::Read(_)
                if self.session.is_subscribed && !reply.is_resp3() && row.name == "ping" =>
            {
                connection::ping_subscribed(args, reply)
            }
            Handler::Read(read) => reply.bounded(|reply| read(self.view(), args, reply)),
            Handler::Write(write) => {
                let mark = reply.bytes.len();
                let mut writer = self.writer();
                bound_if_read(row, reply, |reply| write(&mut writer, args, reply))?;
                if let Some(wait) = writer.wait.take().filter(|_| self.can_wait()) {
                    reply.bytes.truncate(mark);
                    self.block(row, words, wait, reply.protocol);
                }
                Ok(())
            }
            Handler::Control(control) if row.has(NEVER_REFUSED) => control.run(self, args, reply),
            Handler::Control(control)
                if row.has(Flags::MAY_REPLICATE | Flags::READONLY)
                    && row.categories.contains(Categories::SCRIPTING) =>
            {
                self.call_script(|context, reply| control.run(context, args, reply), reply)
            }
            Handler::Control(control) => reply.bounded(|reply| control.run(self, args, reply)),
            Handler::Container(_) => self.call_handler(&row.subcommands()[0], words, reply),
        }
    }

    /// `lua-memory-limit` bounds the reply of a script as it is built. One that has written keeps
    /// its reply, which may hold what it took, and so it does not start once the limit is passed.
    fn call_script(
        &mut self,
        run: impl FnOnce(&mut Self, &mut Reply) -> Result,
        reply: &mut Reply,
    ) -> Result {
        if reply.is_past_limit() {
            return Err(Error::REPLY_TOO_LARGE);
        }
        run(self, reply)?;
        let is_refused = reply.is_past_limit() && !self.replica().has_unit_written();
        if is_refused { Err(Error::REPLY_TOO_LARGE) } else { Ok(()) }
    }

    #[cold]
    fn block(&mut self, row: &'static Row, words: &[&[u8]], mut wait: Wait, protocol: Protocol) {
        self.session.next = Next::Wait;
        let (ticket, waited_ms) = self.session.stands_in_for.unzip();
        wait.deadline_ms =
            wait.deadline_ms.map(|at_ms| at_ms.saturating_sub(waited_ms.unwrap_or(0)));
        self.engine.audience.blocked.add(Waiter {
            client: self.session.client.clone(),
            db: self.session.db,
            row,
            words: wait.retry.take().unwrap_or_else(|| own_words(words)),
            wait,
            protocol,
            since_ms: self.frame.now_ms,
            ticket,
        });
    }

    #[cold]
    fn count_failure(&mut self, row: &Row, error: &[u8]) {
        let cause =
            self.script_error.take().filter(|_| row.categories.contains(Categories::SCRIPTING));
        match cause {
            Some(cause) if error.starts_with(cause.text().as_bytes()) => {
                self.engine.stats().command(row).failed.add(1)
            }
            _ => self.engine.stats().count_failure(row, error),
        }
    }

    fn after_read(&mut self, row: &Row, words: &[&[u8]]) {
        let missed = self.frame.misses.get() > 0;
        self.meter.count_lookups(&self.frame);
        if self.session.is_tracking {
            let (id, caching) = (self.session.client.id, self.session.caching);
            self.engine.audience.tracking.remember(id, caching, row.keys_of(words));
        }
        if missed && self.engine.settings.notify_keyspace_events.has(b'm') {
            let (view, channels) = (self.view(), &self.engine.audience.channels);
            for key in row.keys_of(words).filter(|key| view.peek(key).is_none()) {
                channels.notify(view.db, key, "keymiss", view.settings);
            }
        }
    }
}

/// A read that may block, such as XREAD, has the handler of a write and the limit of a read.
#[inline]
pub(super) fn bound_if_read(
    row: &Row,
    reply: &mut Reply,
    run: impl FnOnce(&mut Reply) -> Result,
) -> Result {
    if row.has(Flags::READONLY) { reply.bounded(run) } else { run(reply) }
}

impl Engine {
    /// Counts a finished command. This is the one reading of the clock that a command costs: its
    /// end is the start of the next.
    #[inline]
    pub(super) fn account(
        &self,
        meter: &mut Meter,
        client: &Client,
        row: &'static Row,
        words: &[&[u8]],
        started_us: u64,
    ) {
        meter.now_us = self.host.now_us();
        let elapsed_us = meter.now_us.saturating_sub(started_us);
        meter.count(self.stats(), row, elapsed_us);
        let is_slow = u64::try_from(self.settings.slowlog_log_slower_than_us)
            .is_ok_and(|threshold_us| elapsed_us >= threshold_us);
        if is_slow && row.name != "exec" {
            let limit = self.settings.slowlog_max_len;
            self.slow_log.lock().add(client, row, words, meter.now_us, elapsed_us, limit);
        }
        if elapsed_us >= 1000 {
            let event = if row.has(Flags::FAST) { "fast-command" } else { "command" };
            self.note_latency(event, meter.now_us / 1000, elapsed_us / 1000);
        }
    }
}
