//! Runs a connection's pipelined requests under one hold of the lock.

use std::mem;

use causeway_polog::{Store, Target};

use super::stats::Meter;
use super::{Context, Engine, Request, borrow_words};
use crate::Args;
use crate::session::Session;
use crate::table::{Categories, Handler, Keys, Row};

/// A batch stops once this much output waits, so that the server sends it before making more.
const OUTPUT_SLICE_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    /// How many of the requests were consumed.
    pub done: usize,
    pub next: Next,
}

/// What the connection does after sending its output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// Pass the remaining requests, or read more.
    Continue,
    /// Pass the remaining requests to [`Engine::execute`].
    Exclusive,
    /// Run nothing until [`Session::poll_mail`] says otherwise.
    Wait,
    Close,
}

impl Engine {
    pub fn execute(&mut self, session: &mut Session, requests: &[Request]) -> Progress {
        let mut reply = mem::take(&mut session.reply);
        self.prefetch(session.db, requests);
        let mut context = Context::new(self, session);
        let mut done = 0;
        for request in requests {
            context.session.catch_up(&context.engine.lobby, &mut reply);
            if context.session.next != Next::Continue
                || (done > 0 && reply.bytes.len() > OUTPUT_SLICE_BYTES)
                || context.engine.holds_for_merge(context.session, request)
                || !context.dispatch(request, &mut reply)
            {
                break;
            }
            done += 1;
        }
        let now_ms = context.finish();
        if self.settings.maxmemory > 0 {
            // The host learns what a thread has freed when that thread asks. Without this, a write
            // on another thread could be refused just after a FLUSHALL.
            self.host.used_memory();
        }
        self.exchange_notes(now_ms);
        self.audience.tracking.broadcast(&self.settings);
        session.catch_up(&self.lobby, &mut reply);
        session.reply = reply;
        self.end_batch(session, &requests[..done], now_ms);
        Progress { done, next: session.next }
    }

    /// Runs the leading requests that only read. Anything unusual, a refusal included, is left to
    /// [`execute`](Self::execute).
    pub fn execute_shared(&self, session: &mut Session, requests: &[Request]) -> Progress {
        let mut reply = mem::take(&mut session.reply);
        session.catch_up(&self.lobby, &mut reply);
        let can_share = session.is_plain() && self.can_share();
        self.prefetch(session.db, requests);
        let mut meter = Meter::start(self.host.now_us());
        let mut call = session.call();
        let mut progress = Progress { done: 0, next: session.next };

        for &Request { words, row } in requests {
            if progress.next != Next::Continue
                || (progress.done > 0 && reply.bytes.len() > OUTPUT_SLICE_BYTES)
            {
                break;
            }
            let admitted = row.filter(|row| {
                can_share
                    && row.accepts(words.len())
                    && session.user.permits(row, words).is_ok()
                    && !meets_merge(self.replica.store(), row, words)
            });
            let Some((row, Handler::Read(read))) = admitted.map(|row| (row, row.handler)) else {
                progress.next = Next::Exclusive;
                break;
            };
            let (mark, started_us) = (reply.bytes.len(), meter.now_us);
            call.now_ms = started_us / 1000;
            self.monitor(session, row, words, false);
            let args = Args::new(words, row.name_len());
            reply.begin(self.settings.client_reply_limit);
            let view = self.view(&call, session.db);
            if let Err(error) = reply.bounded(|reply| read(view, args, reply)) {
                reply.replace_with_error(mark, &error);
                self.stats().count_failure(row, error.text().as_bytes());
            }
            self.account(&mut meter, &session.client, row, words, started_us);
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

    /// Makes the session wait if the request needs a key whose merge is put off. Finishing the merge
    /// for each such request would make a heal quadratic.
    #[inline]
    fn holds_for_merge(&mut self, session: &mut Session, request: &Request) -> bool {
        let store = self.replica.store();
        if store.is_settled() || session.is_internal || self.is_loading() {
            return false;
        }
        let row = request.row.filter(|row| row.accepts(request.words.len()));
        let is_held = row.is_some_and(|row| match &session.transaction {
            None => meets_merge(store, row, request.words),
            Some(transaction) => {
                let mut queued = transaction.requests.iter();
                row.name == "exec"
                    && queued.any(|(row, words)| meets_merge(store, row, &borrow_words(words)))
            }
        });
        if is_held {
            self.held.paused.push(session.client.clone());
            session.next = Next::Wait;
        }
        is_held
    }

    /// Finishes the merges of the keys that a command may read. Every command passes here, so one
    /// that could not wait, such as a script's on a key that it did not declare, is still right.
    #[inline]
    pub(super) fn finish_merges(&mut self, row: &Row, words: &[&[u8]]) {
        if meets_merge(self.replica.store(), row, words) {
            let store = self.replica.store_mut();
            if reads_unnamed_keys(row, words) {
                store.settle();
            } else {
                row.keys_of(words).for_each(|key| store.settle_key(key));
            }
        }
    }

    /// Starts to load the batch's first keys, so that their cache misses overlap.
    fn prefetch(&self, db: u8, requests: &[Request]) {
        self.replica.store().prefetch(requests.iter().filter_map(|request| target(db, request)));
    }

    fn can_share(&self) -> bool {
        !self.is_loading()
            && self.held.pause.is_none()
            && !self.settings.notify_keyspace_events.has(b'm')
            && !self.is_over_memory()
    }

    fn end_batch(&self, session: &mut Session, done: &[Request], now_ms: u64) {
        if let Some(last) = done.last() {
            session.show_command(last.row);
            session.show_activity(now_ms);
        }
        let limit = self.settings.client_output_buffer_limit.normal.hard_bytes;
        if limit > 0 && session.reply.bytes.len() > limit && !session.is_internal {
            session.reply.bytes.clear();
            session.next = Next::Close;
            self.stats().output_limit_disconnections.add(1);
        }
    }
}

/// Whether the command may read a key that does not show all that is delivered.
#[inline]
fn meets_merge(store: &Store, row: &Row, words: &[&[u8]]) -> bool {
    !store.is_settled()
        && (reads_unnamed_keys(row, words) || row.keys_of(words).any(|key| store.is_merging(key)))
}

fn reads_unnamed_keys(row: &Row, words: &[&[u8]]) -> bool {
    match row.full_name.as_str() {
        "mesh|digest" => true,
        "sort" | "sort_ro" => words.iter().skip(2).any(|word| word.contains(&b'*')),
        _ => matches!(row.keys, Keys::None) && row.categories.contains(Categories::KEYSPACE),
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
