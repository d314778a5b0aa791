//! Sends replies, and keeps those that a slow client has yet to take.

use std::cell::Cell;
use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::AsyncWrite;

/// A client does not keep a reply buffer that has grown beyond this.
const KEPT_CAPACITY: usize = 32 << 10;
const MAX_SPARE_CAPACITY: usize = 4 << 20;

thread_local! {
    /// The clients with large replies take turns with this buffer, which so stays in the cache.
    static SPARE: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

#[derive(Default)]
pub(super) struct Output {
    backlog: VecDeque<u8>,
    /// This is true if the stream may still hold bytes in a buffer of its own, as TLS does.
    needs_flush: bool,
    was_large: bool,
    /// This many bytes were sent since the caller last took the count.
    pub sent: usize,
}

impl Output {
    pub fn unsent(&self) -> usize {
        self.backlog.len()
    }

    /// Lends a large buffer to a client whose last replies were large, as its next may be too.
    pub fn prepare(&mut self, fresh: &mut Vec<u8>) {
        if std::mem::take(&mut self.was_large) && fresh.is_empty() {
            *fresh = SPARE.take();
        }
    }

    /// Tells whether these replies should go out before other clients make theirs.
    pub fn is_large(fresh: &[u8]) -> bool {
        fresh.len() > KEPT_CAPACITY
    }

    /// Empties `fresh`, usually by one write. The result is pending while anything is unsent.
    pub fn poll_send(
        &mut self,
        cx: &mut Context<'_>,
        stream: &mut (impl AsyncWrite + Unpin),
        fresh: &mut Vec<u8>,
    ) -> Poll<io::Result<()>> {
        if !fresh.is_empty() {
            self.accept(cx, stream, fresh)?;
        }
        while !self.backlog.is_empty() {
            let written = ready!(write(cx, stream, self.backlog.as_slices().0))?;
            self.backlog.drain(..written);
            self.sent += written;
        }
        if self.needs_flush {
            keep_as_spare(std::mem::take(&mut self.backlog).into());
            ready!(Pin::new(stream).poll_flush(cx))?;
            self.needs_flush = false;
        }
        Poll::Ready(Ok(()))
    }

    fn accept(
        &mut self,
        cx: &mut Context<'_>,
        stream: &mut (impl AsyncWrite + Unpin),
        fresh: &mut Vec<u8>,
    ) -> io::Result<()> {
        (self.needs_flush, self.was_large) = (true, Self::is_large(fresh));
        if !self.backlog.is_empty() {
            self.backlog.try_reserve(fresh.len()).map_err(|_| io::ErrorKind::OutOfMemory)?;
            self.backlog.extend(&*fresh);
        } else {
            let written = match write(cx, stream, fresh)? {
                Poll::Ready(written) => written,
                Poll::Pending => 0,
            };
            self.sent += written;
            if written < fresh.len() {
                self.backlog = std::mem::take(fresh).into();
                self.backlog.drain(..written);
            }
        }
        fresh.clear();
        if fresh.capacity() > KEPT_CAPACITY {
            keep_as_spare(std::mem::take(fresh));
        }
        Ok(())
    }
}

fn keep_as_spare(empty: Vec<u8>) {
    if (KEPT_CAPACITY..=MAX_SPARE_CAPACITY).contains(&empty.capacity()) {
        SPARE.set(empty);
    }
}

fn write(
    cx: &mut Context<'_>,
    stream: &mut (impl AsyncWrite + Unpin),
    bytes: &[u8],
) -> Poll<io::Result<usize>> {
    Poll::Ready(match ready!(Pin::new(stream).poll_write(cx, bytes))? {
        0 => Err(io::ErrorKind::WriteZero.into()),
        written => Ok(written),
    })
}
