//! Runs a connection's pipelined requests under one hold of the lock.

use std::mem;

use causeway_data::table::Handler;
use causeway_polog::Target;
use causeway_resp::Args;

use super::Engine;
use crate::data_access::meets_merge;
use crate::execution::{Context, extend_pipeline};
use crate::rows::{Nesting, Request};
use crate::session::{Next, Progress, Session};
use crate::shards::routing::Route;
use crate::stats::Meter;

/// A batch stops once this much output waits, so that the server sends it before making more.
const OUTPUT_SLICE_BYTES: usize = 1 << 20;

impl Engine {
    pub fn execute(&mut self, session: &mut Session, requests: &[Request]) -> Progress {
        let mut reply = mem::take(&mut session.reply);
        self.prefetch(session.db, requests);
        session.catch_up(&self.state.shared.users, &mut reply);
        let mut done = self.skip_answered(session, requests);
        let mut context = Context::new(&mut self.state, self.handlers, session);
        for request in &requests[done..] {
            context.session.catch_up(&context.state.shared.users, &mut reply);
            if context.session.next != Next::Continue
                || (done > 0 && reply.bytes.len() > OUTPUT_SLICE_BYTES)
                || context.state.pauses.puts_off_for_merge(
                    context.session,
                    request,
                    &context.state.data,
                )
                || !context.dispatch(request, &mut reply)
            {
                break;
            }
            context.state.replicas.end_unit(&mut context.state.data, context.call.now_ms);
            done += 1;
        }
        if context.session.next == Next::Wait && done < requests.len() {
            extend_pipeline(&mut context, &requests[done..], reply.protocol);
        }
        let now_ms = context.finish();
        if self.settings().maxmemory > 0 {
            // The host learns what a thread has freed when that thread asks. Without this, a write
            // on another thread could be refused just after a FLUSHALL.
            self.state.shared.host.used_memory();
        }
        self.note_exchange(now_ms).run();
        self.state.data.send_invalidations();
        self.state.feed_replicas(now_ms);
        session.catch_up(&self.state.shared.users, &mut reply);
        session.reply = reply;
        self.end_batch(session, &requests[..done], now_ms);
        Progress { done, next: session.next }
    }

    /// Runs the leading requests that only read. Anything unusual, a refusal included, is left to
    /// [`execute`](Self::execute).
    pub fn execute_shared(&self, session: &mut Session, requests: &[Request]) -> Progress {
        let mut reply = mem::take(&mut session.reply);
        session.catch_up(&self.state.shared.users, &mut reply);
        let can_share = session.reads_without_effect() && self.can_share();
        self.prefetch(session.db, requests);
        let mut meter = Meter::start(self.state.shared.host.now_us());
        let mut call = session.call();
        let mut progress =
            Progress { done: self.skip_answered(session, requests), next: session.next };

        for &Request { words, row } in &requests[progress.done..] {
            if progress.next != Next::Continue
                || (progress.done > 0 && reply.bytes.len() > OUTPUT_SLICE_BYTES)
            {
                break;
            }
            let admitted = row.filter(|row| {
                can_share
                    && row.accepts(words.len())
                    && session.user.permits(row, words).is_ok()
                    && matches!(
                        self.state.router().route(session, row, words, meter.now_us / 1000),
                        Ok(Route::Here)
                    )
                    && !meets_merge(self.replica().dataset(), row, words)
                    && !self.state.coordinator.may_hold(session, row, words)
            });
            let Some((row, Handler::Read(read))) = admitted.map(|row| (row, row.handler)) else {
                progress.next = Next::Exclusive;
                break;
            };
            let (mark, started_us) = (reply.bytes.len(), meter.now_us);
            call.now_ms = started_us / 1000;
            self.state.monitor(session, row, words, Nesting::TopLevel);
            let args = Args::new(words, row.name_len());
            reply.begin(self.settings().client_reply_limit);
            let view = self.state.data.view(&call, session.db);
            if let Err(error) = reply.bounded(|reply| read(view, args, reply)) {
                reply.replace_with_error(mark, &error);
                self.stats().count_failure(row, error.text().as_bytes());
            }
            self.state.account(&mut meter, &session.client, row, words, started_us);
            progress.done += 1;
        }

        meter.count_lookups(&call);
        meter.flush(self.stats());
        session.random_state = call.random_state.get();
        session.reply = reply;
        self.end_batch(session, &requests[..progress.done], meter.now_us / 1000);
        if session.next == Next::Close {
            progress.next = Next::Close;
        }
        progress
    }

    /// Runs one request and takes all the session's output.
    pub fn run(&mut self, session: &mut Session, words: &[&[u8]]) -> Vec<u8> {
        self.execute(session, &[Request::new(words)]);
        mem::take(&mut session.reply.bytes)
    }

    /// Returns how many of the requests the lead has run with an earlier one, and shows them.
    #[inline]
    fn skip_answered(&self, session: &mut Session, requests: &[Request]) -> usize {
        let count = session.take_answered(requests.len());
        for (row, words) in requests[..count].iter().filter_map(|it| Some((it.row?, it.words))) {
            self.state.monitor(session, row, words, Nesting::TopLevel);
        }
        count
    }

    /// Starts to load the batch's first keys, so that their cache misses overlap.
    fn prefetch(&self, db: u8, requests: &[Request]) {
        self.replica()
            .dataset()
            .prefetch(requests.iter().filter_map(|request| target(db, request)));
    }

    fn can_share(&self) -> bool {
        !self.is_loading()
            && !self.state.pauses.is_paused()
            && !self.state.primaries.is_holding()
            && !self.settings().notify_keyspace_events.has(b'm')
            && !self.state.memory.is_over_limit(self.settings())
    }

    fn end_batch(&self, session: &mut Session, done: &[Request], now_ms: u64) {
        if let Some(last) = done.last() {
            session.show_command(last.row);
            session.show_activity(now_ms);
        }
        let limit = self.settings().client_output_buffer_limit.normal.hard_bytes;
        if limit > 0
            && session.reply.bytes.len() > limit
            && !session.is_internal
            && !self.state.replicas.has(session.client.id)
        {
            session.reply.bytes.clear();
            session.next = Next::Close;
            self.stats().output_limit_disconnections.add(1);
        }
    }
}

/// Guesses the element from the command's family. A wrong guess costs one needless load.
fn target<'a>(db: u8, request: &Request<'a>) -> Option<Target<'a>> {
    let element = match request.row?.group {
        "hash" | "set" => request.words.get(2),
        "sorted-set" => request.words.last(),
        _ => None,
    };
    Some(Target { db, key: request.first_key()?, element: element.copied() })
}
