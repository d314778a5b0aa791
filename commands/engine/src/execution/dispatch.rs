//! Takes one request to its handler, and accounts for it.

use causeway_data::Wait;
use causeway_data::table::{Categories, Flags, Handler};
use causeway_resp::reply::Protocol;
use causeway_resp::{Args, Error, Reply, Result};

use super::context::Context;
use super::{forwarding, pausing, redirection, sentinel_port};
use crate::data_access::finish_merges;
use crate::observers::Waiter;
use crate::rows::{Nesting, Request, Row, own_words};
use crate::session::{Mode, Next, Replies};
use crate::stats::Usage;
use crate::waiting::bound_if_read;

/// A command with one of these flags has had its effect by the time that it replies, so
/// `client-reply-limit` cannot refuse it. EXEC limits each of its commands.
const NEVER_REFUSED: Flags = Flags::WRITE.union(Flags::PUBSUB).union(Flags::IMMEDIATE);

impl Context<'_> {
    /// Handles a request from the client itself. Returns false if it must be passed again later.
    pub fn dispatch(&mut self, request: &Request, reply: &mut Reply) -> bool {
        if request.words.is_empty() {
            return true;
        }
        let now_ms = self.meter.now_us / 1000;
        self.call.now_ms = now_ms;
        self.session.show_command(request.row);
        if self.session.has_stale_watches {
            self.state.unwatch(self.session);
        }
        if self.session.is_subscribed && self.session.entrance.mode != Mode::Sentinel {
            // A shard channel's subscription ends when its slot moves away.
            self.session.is_subscribed =
                self.state.observers().channels.has_subscriber(self.session.client.id);
        }
        let admitted = self.admission.admit(self.state, self.session, &self.call, request, reply);
        if self.state.data.settings.maxmemory > 0 {
            // Invalidations of evicted keys go ahead of the reply.
            self.session.catch_up(&self.state.shared.users, reply);
        }
        let mark = reply.bytes.len();
        let routed = admitted.and_then(|row| redirection::check(self, row, request.words));
        let Some(routed) = routed.transpose() else { return false };
        match routed {
            Err(error) => self.state.shared.reject(self.session, request, error, reply),
            Ok(row) if pausing::puts_off(self, row, request.words) => return false,
            Ok(row) if self.state.primaries.puts_off(self.session, row) => return false,
            Ok(row) if self.session.transaction.is_some() && !row.has(Flags::IMMEDIATE) => {
                self.session.enqueue(row, request.words, &self.state.data.settings, reply);
            }
            Ok(row) if forwarding::waits_its_turn(self, row, request.words) => return false,
            Ok(row) if forwarding::forward(self, row, request.words, reply) => {
                self.session.last_write = None
            }
            Ok(row) => self.run_unit(row, request.words, now_ms, reply),
        }
        if self.session.replies != Replies::On {
            self.session.withhold_reply(request.row, reply, mark);
        }
        true
    }

    /// Runs a request that no connection made. Its atomic unit is left open for an answer to join.
    /// Returns what it added to the counters, unless it was refused.
    pub(super) fn run_for_server(
        mut self,
        request: &Request,
        reply: &mut Reply,
    ) -> Option<Box<Usage>> {
        self.call.now_ms = self.meter.now_us / 1000;
        let admitted = self.admission.admit(self.state, self.session, &self.call, request, reply);
        self.state.data.replica.begin(self.call.now_ms);
        match admitted {
            Ok(row) => {
                self.usage = Some(Box::default());
                let _ = self.invoke(row, request.words, reply);
            }
            Err(error) => self.state.shared.reject(self.session, request, error, reply),
        }
        let usage = self.usage.take();
        self.finish();
        usage
    }

    /// Runs a command as one atomic unit, then serves the clients that it woke.
    fn run_unit(&mut self, row: &'static Row, words: &[&[u8]], now_ms: u64, reply: &mut Reply) {
        if !matches!(row.handler, Handler::Read(_)) {
            self.state.data.replica.begin(now_ms);
        }
        let may_write =
            self.session.effective_flags(row).intersects(Flags::WRITE | Flags::MAY_REPLICATE);
        self.state.observers_mut().tracking.set_writer(Some(self.session.client.id));
        let _ = self.invoke(row, words, reply);
        if may_write {
            let is_done = self.session.next != Next::Wait;
            self.session.last_write = is_done.then(|| self.state.data.replica.last_dot());
        }
        self.state.observers_mut().tracking.set_writer(None);
        if self.session.caching.is_some() {
            self.session.end_caching(row);
        }
        if self.state.observers().blocked.has_ready_keys() {
            self.state.wakeups(now_ms).serve_ready();
        }
    }

    /// Runs an admitted command, at any nesting. An error is both written and returned.
    pub fn invoke(&mut self, row: &'static Row, words: &[&[u8]], reply: &mut Reply) -> Result {
        let (mark, started_us) = (reply.bytes.len(), self.meter.now_us);
        // Monitors see a script before its commands, and EXEC after them.
        let nesting = self.nesting;
        let is_exec = row.name == "exec";
        if !is_exec {
            self.state.monitor(self.session, row, words, nesting);
        }
        if self.nesting != Nesting::Transaction {
            reply.begin(self.admission.reply_limit(self.settings()));
        }
        finish_merges(&mut self.state.data.replica, row, words);
        let result = redirection::guard(self, row, words)
            .and_then(|()| self.call_handler(row, words, reply));
        if let Err(error) = &result {
            reply.replace_with_error(mark, error);
        }
        if is_exec {
            self.state.monitor(self.session, row, words, nesting);
        }

        if row.has(Flags::READONLY) && !matches!(row.handler, Handler::Control(_)) {
            self.after_read(row, words);
        } else {
            self.call.hits.take();
            self.call.misses.take();
        }
        if let [b'-', error @ ..] = &reply.bytes[mark..] {
            self.count_failure(row, error);
        }
        if self.session.next == Next::Wait && matches!(row.handler, Handler::Write(_)) {
            // A blocked command is counted when it ends.
            self.meter.now_us = self.host().now_us();
        } else {
            self.state.account(&mut self.meter, &self.session.client, row, words, started_us);
        }
        if let Some(usage) = &mut self.usage {
            let elapsed_us = self.meter.now_us.saturating_sub(started_us);
            match nesting {
                Nesting::TopLevel => usage.elapsed_us = elapsed_us,
                _ => usage.count_nested(row, elapsed_us, reply.bytes[mark..].starts_with(b"-")),
            }
        }
        result
    }

    fn call_handler(&mut self, row: &'static Row, words: &[&[u8]], reply: &mut Reply) -> Result {
        let args = Args::new(words, row.name_len());
        match row.handler {
            Handler::Read(_)
                if self.session.is_subscribed && !reply.is_resp3() && row.name == "ping" =>
            {
                ping_subscribed(args, reply)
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
            Handler::Control(()) => self.call_control(row, args, reply),
            Handler::Container(_) => self.call_handler(&row.subcommands()[0], words, reply),
        }
    }

    fn call_control(&mut self, row: &Row, args: Args, reply: &mut Reply) -> Result {
        let control = sentinel_port::handler(self, row).unwrap_or_else(|| self.handlers.of(row));
        if row.has(NEVER_REFUSED) {
            control.run(self, args, reply)
        } else if row.has(Flags::MAY_REPLICATE | Flags::READONLY)
            && row.categories.contains(Categories::SCRIPTING)
        {
            self.call_script(|context, reply| control.run(context, args, reply), reply)
        } else {
            reply.bounded(|reply| control.run(self, args, reply))
        }
    }

    /// Runs a script, whose reply `lua-memory-limit` bounds as it is built. A script that has
    /// written keeps its reply, which may hold what it removed. So none starts once the reply limit
    /// is passed.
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
        let (ticket, waited_ms) = self.session.forwarded.unzip();
        wait.deadline_ms =
            wait.deadline_ms.map(|at_ms| at_ms.saturating_sub(waited_ms.unwrap_or(0)));
        self.state.observers_mut().blocked.add(Waiter {
            client: self.session.client.clone(),
            db: self.session.db,
            row,
            words: wait.retry.take().unwrap_or_else(|| own_words(words)),
            wait,
            protocol,
            is_tls: self.session.entrance.is_tls,
            since_ms: self.call.now_ms,
            ticket,
        });
    }

    #[cold]
    fn count_failure(&mut self, row: &Row, error: &[u8]) {
        let cause =
            self.script_error.take().filter(|_| row.categories.contains(Categories::SCRIPTING));
        match cause {
            Some(cause) if error.starts_with(cause.text().as_bytes()) => {
                self.state.shared.stats.command(row).failed.add(1)
            }
            _ => {
                self.state.shared.stats.count_failure(row, error);
                self.usage.iter_mut().for_each(|usage| usage.count_error(error));
            }
        }
    }

    fn after_read(&mut self, row: &Row, words: &[&[u8]]) {
        let missed = self.call.misses.get() > 0;
        if let Some(usage) = &mut self.usage {
            usage.hits += self.call.hits.get();
            usage.misses += self.call.misses.get();
        }
        self.meter.count_lookups(&self.call);
        if self.session.is_tracking {
            let (id, caching) = (self.session.client.id, self.session.caching);
            self.state.observers_mut().tracking.remember(id, caching, row.keys_of(words));
        }
        if missed && self.state.data.settings.notify_keyspace_events.has(b'm') {
            let (view, channels) = (self.view(), &self.state.observers().channels);
            for key in row.keys_of(words).filter(|key| view.peek(key).is_none()) {
                channels.notify(view.db, key, "keymiss", view.settings);
            }
        }
    }
}

/// Answers PING with an array, since a RESP2 subscriber reads nothing else.
fn ping_subscribed(mut args: Args, reply: &mut Reply) -> Result {
    reply.bulks([b"pong", args.optional().unwrap_or_default()]);
    args.end().map_err(|_| Error::arity("ping"))
}
