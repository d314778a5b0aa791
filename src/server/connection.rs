//! Serves one client: reads its requests, runs them, waits for the log, and writes the replies.
//!
//! *Mail* is what the engine sends to a client outside a request, such as a published message or
//! the reply to a blocking command.

use std::future::poll_fn;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::BufMut;
use causeway_engine::{Lookahead, Next, Session};
use causeway_resp::Error;
use causeway_resp::request::{Fault, Limits};
use tokio::io::AsyncReadExt;
use tokio::time::{sleep, timeout};

use super::batch::{Attempt, Client};
use super::output::Output;
use super::state::Server;
use crate::net::{Stream, hang_up};
use crate::shared::LOCK_PATIENCE;

/// With this much unsent, a client's requests wait. They are still read, or a client that writes a
/// whole pipeline before it reads would deadlock.
const MAX_UNSENT_BYTES: usize = 16 << 20;
const MAX_UNAUTHENTICATED_UNSENT_BYTES: usize = 16 << 10;
/// A client that is being closed may go this long without taking any of its last replies.
const CLOSING_PATIENCE: Duration = Duration::from_secs(5);
/// A pipeline that goes to the lead is read until it has this many requests, or this many bytes.
const PIPELINE_REQUESTS: usize = 4096;
const PIPELINE_BYTES: usize = 1 << 20;

struct Connection<S> {
    server: Arc<Server>,
    stream: S,
    output: Output,
    limits: Limits,
    /// This is true while the client is blocked, so that only mail lets its requests run on.
    is_waiting: bool,
    /// This is true if the input may hold a complete request.
    has_input: bool,
    is_stalled: bool,
    has_ended: bool,
}

enum Event {
    Runnable,
    Mail(Next),
    Fault(Fault),
    /// The client is gone, or is to be dropped without its replies.
    Gone,
}

/// `first` is the byte by which the listener told the client from a peer.
pub(super) async fn serve(
    server: Arc<Server>,
    stream: impl Stream,
    session: Session,
    first: &[u8],
) {
    let limits = server.settings.request_limits(session.is_authenticated());
    let mut client = Box::new(Client::new(session));
    if let Ok(buffer) = client.input.room(limits) {
        buffer.extend_from_slice(first);
        server.traffic.count_received(first.len());
    }
    let mut connection = Connection {
        server,
        stream,
        output: Output::default(),
        limits,
        is_waiting: false,
        has_input: true,
        is_stalled: false,
        has_ended: false,
    };
    let Some((client, gets_last_replies)) = connection.run(client).await else { return };
    let Client { mut session, .. } = { *client };
    let last_replies = std::mem::take(&mut session.reply.bytes);
    connection.server.engine.write_async().await.disconnect(session);
    if gets_last_replies {
        connection.close(last_replies).await;
    }
}

impl<S: Stream> Connection<S> {
    /// Returns the client, and whether it should get its last replies. Returns `None` if the
    /// runtime is shutting down.
    async fn run(&mut self, mut client: Box<Client>) -> Option<(Box<Client>, bool)> {
        let mut waiting = None;
        loop {
            let (next, wrote) = match poll_fn(|cx| self.poll_event(cx, &mut client)).await {
                Event::Runnable if self.server.shutdown.has_begun() => return Some((client, true)),
                Event::Runnable => {
                    self.output.prepare(&mut client.session.reply.bytes);
                    let mut attempt = client.attempt(&self.server.engine);
                    if let Attempt::Long = attempt {
                        let engine = self.server.engine.clone();
                        let job = move || (client.attempt_long(&engine), client);
                        (attempt, client) = tokio::task::spawn_blocking(job).await.ok()?;
                    }
                    let is_locked = matches!(attempt, Attempt::Locked | Attempt::Long);
                    let waited = waiting.take().filter(|_| is_locked);
                    match attempt {
                        Attempt::Ran { next, wrote } => (next, wrote),
                        Attempt::Busy(Next::Close) => return Some((client, true)),
                        Attempt::Busy(next) => {
                            self.is_waiting = next == Next::Wait;
                            continue;
                        }
                        Attempt::Locked | Attempt::Long => {
                            waiting =
                                waited.or_else(|| Some(self.server.engine.add_waiting_client()));
                            sleep(LOCK_PATIENCE).await;
                            (Next::Continue, false)
                        }
                    }
                }
                Event::Mail(next) => {
                    // Mail is posted under the lock, before the write behind it is published or deferred.
                    self.server.engine.let_writer_finish().await;
                    (next, false)
                }
                Event::Fault(fault) => {
                    tracing::debug!(%fault, "closing a client");
                    if matches!(fault, Fault::BufferLimit) {
                        self.server.traffic.count_overlong_input();
                    }
                    client.session.reply.error(&fault.into());
                    return Some((client, true));
                }
                Event::Gone => return Some((client, false)),
            };
            let is_large = Output::is_large(&client.session.reply.bytes);
            if let Err(error) = commit(&self.server, is_large).await
                && wrote
            {
                withdraw_replies(&mut client.session, &error);
                return Some((client, true));
            }
            if next == Next::Close {
                return Some((client, true));
            }
            // A client that does not read its replies may not try again for long.
            waiting.take_if(|_| self.is_stalled);
            self.is_waiting = next == Next::Wait;
            self.has_input = !client.input.is_empty();
            self.limits = self.server.settings.request_limits(client.session.is_authenticated());
            if self.has_input && !self.is_waiting {
                let_others_run().await;
            }
        }
    }

    /// Sends what is ready, and receives until there is something to act on.
    fn poll_event(&mut self, cx: &mut Context<'_>, client: &mut Client) -> Poll<Event> {
        if self.send(cx, client).is_err() {
            return Poll::Ready(Event::Gone);
        }
        // Mail stays in the session's mailbox, where its limit applies, until the client reads
        // again.
        if !self.is_stalled {
            if let Poll::Ready(next) = client.session.poll_mail(cx.waker()) {
                return Poll::Ready(Event::Mail(next));
            }
        } else if client.session.poll_closed(cx.waker()).is_ready() {
            return Poll::Ready(Event::Gone);
        }
        if client.session.lookahead == Lookahead::Wanted {
            self.read_ahead(cx, client);
        }
        let most = if self.limits.authenticated {
            MAX_UNSENT_BYTES
        } else {
            MAX_UNAUTHENTICATED_UNSENT_BYTES
        };
        loop {
            if self.has_input && !self.is_waiting && self.output.unsent() < most {
                match client.input.scan(self.limits) {
                    Ok(0) => self.has_input = false,
                    Ok(_) => return Poll::Ready(Event::Runnable),
                    Err(fault) => return Poll::Ready(Event::Fault(fault)),
                }
            }
            if self.has_ended {
                // A client that has only closed its sending half still gets its replies.
                let is_owed = self.is_stalled && !self.is_waiting;
                return if is_owed { Poll::Pending } else { Poll::Ready(Event::Gone) };
            }
            client.session.report_input(client.input.len());
            let wanted = client.input.wanted_bytes();
            let mut buffer = match client.input.room(self.limits) {
                Ok(buffer) => buffer.limit(wanted),
                Err(fault) => return Poll::Ready(Event::Fault(fault)),
            };
            match ready!(pin!(self.stream.read_buf(&mut buffer)).poll(cx)) {
                Ok(0) => self.has_ended = true,
                Ok(read) => {
                    self.server.traffic.count_received(read);
                    self.has_input = true;
                    // CONFIG SET may have changed the limits while this client was idle.
                    self.limits = self.server.settings.request_limits(self.limits.authenticated);
                }
                Err(_) => return Poll::Ready(Event::Gone),
            }
        }
    }

    /// Makes one batch of all that has arrived. An error is left for the next read or scan to find.
    #[cold]
    fn read_ahead(&mut self, cx: &mut Context<'_>, client: &mut Client) {
        client.has_read_ahead = true;
        while client
            .input
            .scan_up_to(PIPELINE_REQUESTS, self.limits)
            .is_ok_and(|count| count < PIPELINE_REQUESTS)
            && client.input.len() < PIPELINE_BYTES
            && let Ok(buffer) = client.input.room(self.limits)
            && let Poll::Ready(Ok(read @ 1..)) = pin!(self.stream.read_buf(buffer)).poll(cx)
        {
            self.server.traffic.count_received(read);
        }
    }

    fn send(&mut self, cx: &mut Context<'_>, client: &mut Client) -> io::Result<()> {
        let fresh = &mut client.session.reply.bytes;
        if fresh.is_empty() && !self.is_stalled {
            return Ok(());
        }
        let is_stalled = self.output.poll_send(cx, &mut self.stream, fresh)?.is_pending();
        let sent = std::mem::take(&mut self.output.sent);
        self.server.traffic.count_sent(sent);
        if std::mem::replace(&mut self.is_stalled, is_stalled) || is_stalled {
            client.session.report_buffers(client.input.len(), self.output.unsent());
        }
        Ok(())
    }

    async fn close(mut self, mut last_replies: Vec<u8>) {
        loop {
            let send = poll_fn(|cx| self.output.poll_send(cx, &mut self.stream, &mut last_replies));
            match timeout(CLOSING_PATIENCE, send).await {
                Ok(Ok(())) => return hang_up(self.stream).await,
                Err(_) if std::mem::take(&mut self.output.sent) > 0 => {}
                _ => return,
            }
        }
    }
}

/// Waits until the log holds every write that a reply made so far can show.
async fn commit(server: &Server, is_large: bool) -> causeway_resp::Result {
    // A thread is quicker at running all its batches and then sending all the replies than at
    // taking turns with the kernel. Among several threads, the wait would only wake another.
    if (server.has_one_thread && !is_large) || server.engine.has_deferred() {
        let_others_run().await;
    }
    server.engine.publish_deferred().await;
    server.storage.commit().await
}

/// Goes to the back of the run queue. `yield_now` would also cost a poll of the sockets.
async fn let_others_run() {
    let mut has_waited = false;
    poll_fn(|cx| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await
}

/// Replies that promise what the log did not take are replaced by its error.
fn withdraw_replies(session: &mut Session, error: &Error) {
    session.reply.bytes.clear();
    session.reply.error(error);
}
