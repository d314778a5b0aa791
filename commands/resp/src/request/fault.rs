//! The ways in which input breaks the protocol or a limit.

use crate::Error;

/// After a fault the stream cannot be trusted: the client gets the error and is closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("invalid multibulk length")]
    BadCount,
    #[error("invalid bulk length")]
    BadLength,
    #[error("expected '$', got '{}'", char::from(*.0))]
    NotBulk(u8),
    #[error("too big mbulk count string")]
    LongCount,
    #[error("too big bulk count string")]
    LongLength,
    #[error("too big inline request")]
    LongInline,
    #[error("unbalanced quotes in request")]
    UnbalancedQuotes,
    #[error("unauthenticated multibulk length")]
    GuestCount,
    #[error("unauthenticated bulk length")]
    GuestLength,
    #[error("request exceeds client-query-buffer-limit")]
    BufferLimit,
    #[error("not enough memory for this request")]
    OutOfMemory,
    /// The input looks like HTTP. It is refused, or a web page could make a browser send commands
    /// in the body of a request.
    #[error("this port does not speak HTTP")]
    Http,
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Error::new(format!("ERR Protocol error: {fault}"))
    }
}
