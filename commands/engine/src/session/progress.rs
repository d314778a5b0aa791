//! What a batch of requests tells its connection.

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
    /// Pass the remaining requests to `Engine::execute`.
    Exclusive,
    /// Run nothing until `Session::poll_mail` says otherwise.
    Wait,
    Close,
}
