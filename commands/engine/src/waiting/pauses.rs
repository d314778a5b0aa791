//! The clients whose next request must not run yet.
//!
//! A request is put off by CLIENT PAUSE, by a lack of memory for replication, or by a merge or a
//! move of one of its keys. Its client gets an empty answer when that may have ended, and then tries again.

use std::mem;
use std::sync::Arc;

use causeway_polog::Dataset;

use crate::client::{Client, ClientId};
use crate::data_access::{DataAccess, meets_merge};
use crate::rows::{Request, borrow_words};
use crate::session::{Next, Session};

#[derive(Default)]
pub(crate) struct Pauses {
    /// This is set while CLIENT PAUSE is in force.
    pause: Option<Pause>,
    /// Writers wait, because the memory that replication may keep is used up.
    are_writes_held: bool,
    clients: Vec<Arc<Client>>,
}

#[derive(Clone, Copy)]
struct Pause {
    until_ms: u64,
    stops_reads: bool,
}

impl Pauses {
    /// A pause in force is never shortened or weakened.
    pub fn pause(&mut self, until_ms: u64, stops_reads: bool) {
        let old = self.pause.unwrap_or(Pause { until_ms, stops_reads });
        let (until_ms, stops_reads) = (until_ms.max(old.until_ms), stops_reads || old.stops_reads);
        self.pause = Some(Pause { until_ms, stops_reads });
    }

    pub fn unpause(&mut self) {
        self.pause = None;
        self.wake();
    }

    pub fn end_if_overdue(&mut self, now_ms: u64) {
        if self.pause.is_some_and(|pause| now_ms >= pause.until_ms) {
            self.unpause();
        }
    }

    pub fn hold_writes(&mut self, are_held: bool) {
        if mem::replace(&mut self.are_writes_held, are_held) && !are_held {
            self.wake();
        }
    }

    /// Lets the clients try again if no merge is left, unless CLIENT PAUSE is in force.
    pub fn wake_if_settled(&mut self, dataset: &Dataset) {
        if self.pause.is_none() && dataset.is_settled() {
            self.wake();
        }
    }

    fn wake(&mut self) {
        self.clients.drain(..).for_each(|client| client.mailbox.answer(&[]));
    }

    #[inline]
    pub fn holds_writers(&self) -> bool {
        self.pause.is_some() || self.are_writes_held
    }

    /// While writers are held, makes the session wait if its command is too. Returns whether it is.
    pub fn puts_off(&mut self, session: &mut Session, writes: bool) -> bool {
        let stops_reads = self.pause.is_some_and(|pause| pause.stops_reads);
        let must_wait = (writes || stops_reads) && !session.is_internal;
        if must_wait {
            self.add(session);
        }
        must_wait
    }

    /// Makes the session wait if the request needs a key whose merge is unfinished. Finishing the
    /// merge for each such request would make the end of a partition take quadratic time.
    #[inline]
    pub fn puts_off_for_merge(
        &mut self,
        session: &mut Session,
        request: &Request,
        data: &DataAccess,
    ) -> bool {
        let dataset = data.replica.dataset();
        if dataset.is_settled() || session.is_internal || data.is_loading() {
            return false;
        }
        let row = request.row.filter(|row| row.accepts(request.words.len()));
        let must_wait = row.is_some_and(|row| match &session.transaction {
            None => meets_merge(dataset, row, request.words),
            Some(transaction) => {
                let mut queued = transaction.requests.iter();
                row.name == "exec"
                    && queued.any(|(row, words)| meets_merge(dataset, row, &borrow_words(words)))
            }
        });
        if must_wait {
            self.add(session);
        }
        must_wait
    }

    /// Makes the session wait until the next delivery or tick, at the least.
    pub fn add(&mut self, session: &mut Session) {
        self.clients.push(session.client.clone());
        session.next = Next::Wait;
    }

    pub fn is_paused(&self) -> bool {
        self.pause.is_some()
    }

    pub fn are_writes_held(&self) -> bool {
        self.are_writes_held
    }

    pub fn forget(&mut self, id: ClientId) {
        self.clients.retain(|client| client.id != id);
    }

    pub fn clients(&self) -> impl Iterator<Item = ClientId> {
        self.clients.iter().map(|client| client.id)
    }
}
