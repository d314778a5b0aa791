//! Sends replies, and keeps those that a slow client has yet to take.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::AsyncWrite;

/// A reply buffer that has grown beyond this is not kept.
const KEPT_CAPACITY: usize = 128 << 10;

#[derive(Default)]
pub(super) struct Output {
    backlog: VecDeque<u8>,
    /// This is true if the stream may still hold bytes in a buffer of its own, as TLS does.
    needs_flush: bool,
    /// This many bytes were sent since the caller last took the count.
    pub sent: usize,
}

impl Output {
    pub fn unsent(&self) -> usize {
        self.backlog.len()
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
            self.backlog.shrink_to_fit();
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
        self.needs_flush = true;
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
            *fresh = Vec::new();
        }
        Ok(())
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
