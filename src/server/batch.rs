//! Runs the requests that a client has sent, under one taking of the lock.

use causeway_engine::{Lookahead, Next, Progress, Request, Session};
use causeway_resp::request::Input;
use causeway_store::value::string::lending;

use super::publish::Publisher;
use crate::shared::EngineLock;

/// Holds a client's state without its socket, so that a batch can move to another thread.
pub(super) struct Client {
    pub session: Session,
    pub input: Input,
    /// The input holds all that the engine's [`Lookahead`] is going to get.
    pub has_read_ahead: bool,
    /// These two vectors are always empty. Their allocations are lent to each batch.
    words: Vec<&'static [u8]>,
    requests: Vec<Request<'static>>,
}

pub(super) enum Attempt {
    /// The requests ran. If `wrote` is true, their replies must not be sent unless the log takes
    /// the batch.
    Ran { next: Next, wrote: bool },
    /// The requests were answered without the engine, which an overdue script holds.
    Busy(Next),
    /// Another thread kept the lock for too long, so the caller must try again.
    Locked,
    /// The batch may run for long, and must not hold up this thread's other connections.
    Long,
}

impl Client {
    pub fn new(session: Session) -> Self {
        let (input, words, requests) = Default::default();
        Self { session, input, has_read_ahead: false, words, requests }
    }

    /// Runs some of the complete requests, on a thread of the runtime.
    pub fn attempt(&mut self, lock: &EngineLock<Publisher>) -> Attempt {
        self.with_requests(|session, requests| {
            if lock.shared_state().is_busy() {
                let Progress { done, next } = lock.shared_state().execute_busy(session, requests);
                return (done, Attempt::Busy(next));
            }
            let mut rest = requests;
            if session.can_share(requests) {
                let Some(engine) = lock.try_read() else {
                    return (0, Attempt::Locked);
                };
                let Progress { done, next } = engine.execute_shared(session, requests);
                if next != Next::Exclusive {
                    return (done, Attempt::Ran { next, wrote: false });
                }
                rest = &requests[done..];
            }
            let before = requests.len() - rest.len();
            if session.may_run_long(rest) {
                return (before, Attempt::Long);
            }
            let Some(mut engine) = lock.try_write() else {
                return (before, Attempt::Locked);
            };
            let Progress { done, next } = engine.execute(session, rest);
            let wrote = engine.replica().has_log();
            engine.defer_publishing();
            (before + done, Attempt::Ran { next, wrote })
        })
    }

    /// Runs some of the complete requests, on a thread that may block.
    pub fn attempt_long(&mut self, lock: &EngineLock<Publisher>) -> Attempt {
        self.with_requests(|session, requests| {
            let Some(mut engine) = lock.try_write() else {
                return (0, Attempt::Locked);
            };
            // Replies that are ready must not wait behind this batch.
            engine.publish();
            let Progress { done, next } = engine.execute(session, requests);
            (done, Attempt::Ran { next, wrote: engine.replica().has_log() })
        })
    }

    /// Consumes as many requests as `run` says that it has run.
    fn with_requests(
        &mut self,
        run: impl FnOnce(&mut Session, &[Request]) -> (usize, Attempt),
    ) -> Attempt {
        let mut words = recycle(std::mem::take(&mut self.words));
        let mut requests = recycle(std::mem::take(&mut self.requests));
        let may_have_more = self.input.may_have_more() && !self.has_read_ahead;
        self.session.lookahead = if may_have_more { Lookahead::Possible } else { Lookahead::None };
        let buffer = self.input.lend();
        for request in self.input.requests(&mut words) {
            requests.push(Request::after(requests.last(), request));
        }
        let (done, attempt) = lending(buffer, || run(&mut self.session, &requests));
        self.has_read_ahead &= !matches!(attempt, Attempt::Ran { .. });
        self.requests = recycle(requests);
        self.words = recycle(words);
        self.words.shrink_to(4096);
        self.input.consume(done);
        attempt
    }
}

/// Keeps a vector's allocation across lifetimes: the standard library collects in place.
fn recycle<T, U>(mut items: Vec<T>) -> Vec<U> {
    items.clear();
    items.into_iter().map(|_| unreachable!("the vector is empty")).collect()
}
