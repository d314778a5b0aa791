//! Stands for a client's connection, which passes requests again when it is told to.

use std::collections::VecDeque;
use std::task::{Poll, Waker};

use super::{B, Trio, read};
use crate::rows::Request;
use crate::session::{Next, Session};

pub(super) struct Connection {
    at: usize,
    batch_len: usize,
    pub session: Session,
    pub requests: VecDeque<String>,
    next: Next,
}

impl Connection {
    /// Passes the requests, which are separated by semicolons, as one batch.
    pub fn new(trio: &mut Trio, at: usize, requests: &str) -> Self {
        Self::in_batches(trio, at, usize::MAX, requests)
    }

    /// Passes the requests to member B, each in a batch of its own.
    pub fn one_by_one(trio: &mut Trio, requests: &str) -> Self {
        Self::in_batches(trio, B, 1, requests)
    }

    fn in_batches(trio: &mut Trio, at: usize, batch_len: usize, requests: &str) -> Self {
        let session = trio.engines[at].shared_state().connect(Default::default());
        let requests = requests.split("; ").map(String::from).collect();
        let mut connection = Self { at, batch_len, session, requests, next: Next::Continue };
        connection.go_on(trio);
        connection
    }

    pub fn go_on(&mut self, trio: &mut Trio) {
        if let Poll::Ready(next) = self.session.poll_mail(Waker::noop()) {
            self.next = next;
        }
        while self.next == Next::Continue && !self.requests.is_empty() {
            let words = self.requests.iter().map(|it| it.split(' ').map(str::as_bytes).collect());
            let words: Vec<Vec<_>> = words.take(self.batch_len).collect();
            let requests: Vec<_> = words.iter().map(|words| Request::new(words)).collect();
            let engine = &mut trio.engines[self.at];
            let mut progress = engine.execute_shared(&mut self.session, &requests);
            let shared = progress.done;
            if progress.next == Next::Exclusive {
                progress = engine.execute(&mut self.session, &requests[shared..]);
                progress.done += shared;
            }
            self.next = progress.next;
            self.requests.drain(..progress.done);
        }
    }

    pub fn run(&mut self, trio: &mut Trio, duration_ms: u64) {
        for _ in 0..duration_ms / 10 {
            trio.run(10);
            self.go_on(trio);
        }
    }

    pub fn finish(&mut self, trio: &mut Trio) -> String {
        for _ in 0..1000 {
            if self.requests.is_empty() && self.next == Next::Continue {
                trio.run(100);
                return self.output();
            }
            self.run(trio, 10);
        }
        panic!("these never ran: {:?}", self.requests);
    }

    pub fn output(&mut self) -> String {
        read(&mut self.session)
    }
}
