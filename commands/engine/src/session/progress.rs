//! What a batch of requests tells its connection.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    /// This many of the requests were consumed.
    pub done: usize,
    pub next: Next,
}

/// Says what the connection does after sending its output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// The connection passes the remaining requests, or reads more.
    Continue,
    /// The connection passes the remaining requests to `Engine::execute`.
    Exclusive,
    /// The connection runs nothing until `Session::poll_mail` says otherwise.
    Wait,
    Close,
}

/// Coordinated commands that are in one batch go to the lead together. By this the engine asks the
/// connection for a longer batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lookahead {
    /// The batch is to run as it is.
    None,
    /// The connection may have more requests than it has passed.
    Possible,
    /// The engine has stopped before a request, and wants it again with all that follows.
    Wanted,
}
