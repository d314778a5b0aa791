//! Everything behind the server's one lock, and the dispatch of requests to handlers.

/// What a handler gets when it needs more than the data: the engine and the caller's session.
pub struct Context<'a> {
    pub replica: &'a mut crate::replica::Replica,
}
