//! Ends the waits of clients that are blocked on keys, parked on a condition, or paused.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Engine, Next, borrow_words};
use crate::audience::{Turn, Waiter};
use crate::session::{Client, ClientId, Session};
use crate::table::{Flags, Handler, Row};
use crate::{Args, Error, Reply};
use causeway_data::Call;
use causeway_replica::Replica;
use causeway_resp::reply::Protocol;

type Check = dyn FnMut(&Replica, bool, &mut Reply) -> bool + Send + Sync;

/// The clients that wait for something other than a key.
#[derive(Default)]
pub(crate) struct Held {
    pub parked: Vec<Parked>,
    pub pause: Option<Pause>,
    pub paused: Vec<Arc<Client>>,
    /// Writers wait, because the memory that replication may keep is used up.
    pub are_writes_held: bool,
}

pub(crate) struct Parked {
    pub client: Arc<Client>,
    pub deadline_ms: Option<u64>,
    pub check: Box<Check>,
}

#[derive(Clone, Copy)]
pub(crate) struct Pause {
    until_ms: u64,
    stops_reads: bool,
}

impl Held {
    /// A pause in force is never shortened or weakened.
    pub fn pause(&mut self, until_ms: u64, stops_reads: bool) {
        let old = self.pause.unwrap_or(Pause { until_ms, stops_reads });
        let (until_ms, stops_reads) = (until_ms.max(old.until_ms), stops_reads || old.stops_reads);
        self.pause = Some(Pause { until_ms, stops_reads });
    }

    pub fn unpause(&mut self) {
        self.pause = None;
        self.paused.drain(..).for_each(|client| client.mailbox.answer(&[]));
    }

    pub fn hold_writes(&mut self, are_held: bool) {
        if std::mem::replace(&mut self.are_writes_held, are_held) && !are_held {
            self.paused.drain(..).for_each(|client| client.mailbox.answer(&[]));
        }
    }

    /// Makes the session wait if a pause covers this command.
    pub(super) fn detains(&mut self, session: &mut Session, row: &Row) -> bool {
        if self.pause.is_none() && !self.are_writes_held {
            return false;
        }
        let stops_reads = self.pause.is_some_and(|pause| pause.stops_reads);
        let writes = session.effective_flags(row).intersects(Flags::WRITE | Flags::MAY_REPLICATE);
        let is_detained = (writes || stops_reads) && !session.is_internal;
        if is_detained {
            self.paused.push(session.client.clone());
            session.next = Next::Wait;
        }
        is_detained
    }

    pub(super) fn forget(&mut self, id: ClientId) {
        self.parked.retain(|parked| parked.client.id != id);
        self.paused.retain(|client| client.id != id);
    }
}

impl Engine {
    /// Follows up on a change that no client's batch made.
    pub(super) fn attend_to_all(&mut self) {
        // Clients also wait among the paused for a key whose merge is under way.
        if self.held.pause.is_none() && self.replica.store().is_settled() {
            self.held.unpause();
        }
        let now_ms = self.now_ms();
        if !self.is_loading() {
            self.follow_lead(now_ms);
            self.serve_blocked(now_ms);
            self.exchange_notes(now_ms);
        }
        self.audience.tracking.broadcast(&self.settings);
        self.held.parked.retain_mut(|Parked { client, deadline_ms, check }| {
            let mut reply = Reply::new(client.protocol());
            let is_overdue = deadline_ms.is_some_and(|deadline_ms| now_ms >= deadline_ms);
            let is_done = check(&self.replica, is_overdue, &mut reply);
            if is_done {
                client.mailbox.answer(&reply.bytes);
            }
            !is_done
        });
    }

    pub(super) fn end_overdue_waits(&mut self, now_ms: u64) {
        if self.held.pause.is_some_and(|pause| now_ms >= pause.until_ms) {
            self.held.unpause();
        }
        while let Some(waiter) = self.audience.blocked.take_overdue(now_ms) {
            self.replica.begin(now_ms);
            self.answer(&waiter, &timed_out(waiter.protocol));
        }
    }

    /// Offers each changed key to its waiters in order of arrival. Serving one may change more.
    pub(crate) fn serve_blocked(&mut self, now_ms: u64) {
        while let Some((db, key)) = self.audience.blocked.next_ready_key() {
            let call = Call { now_ms, ..Call::default() };
            let mut after = 0;
            loop {
                let kind = self.view(&call, db).peek(&key).map(|entry| entry.kind());
                let Some(turn) = self.audience.blocked.next_woken(db, &key, kind, after) else {
                    break;
                };
                self.retry(turn, now_ms);
                after = turn;
            }
        }
    }

    /// Runs a blocked command again. If it still finds nothing, it keeps its place and deadline.
    fn retry(&mut self, turn: Turn, now_ms: u64) {
        let Some(waiter) = self.audience.blocked.remove(turn) else { return };
        let (Handler::Write(write), true) = (waiter.row.handler, waiter.client.is_open()) else {
            return;
        };
        let words = borrow_words(&waiter.words);
        let mut reply = Reply::new(waiter.protocol);
        self.finish_merges(waiter.row, &words);
        let call = Call { is_retry: true, ..self.begin(now_ms) };
        let result = self.lobby.reauthorize(&waiter.client, waiter.row, &words).and_then(|()| {
            self.write_refusal().filter(|_| waiter.row.has(Flags::WRITE)).map_or(Ok(()), Err)?;
            self.readmit(&call, &waiter, &words, &mut reply)?;
            let mut writer = self.writer(&call, waiter.db);
            let run = |reply: &mut Reply| write(&mut writer, Args::new(&words, 1), reply);
            super::dispatch::bound_if_read(waiter.row, &mut reply, run)?;
            Ok(writer.wait.is_some())
        });
        match result {
            Ok(true) => return self.audience.blocked.put_back(turn, waiter),
            Ok(false) => {}
            Err(error) => {
                reply.replace_with_error(0, &error);
                self.stats().count_failure(waiter.row, error.text().as_bytes());
            }
        }
        if waiter.row.has(Flags::READONLY) {
            self.audience.tracking.remember(waiter.client.id, None, waiter.row.keys_of(&words));
        }
        self.answer(&waiter, &reply);
    }

    /// CLIENT UNBLOCK: ends a wait with `error`, or as its timeout would. Returns whether the
    /// client was waiting.
    pub(crate) fn unblock(&mut self, id: ClientId, error: Option<Error>) -> bool {
        let (client, mut reply) = if let Some(waiter) = self.audience.blocked.remove_client(id) {
            error
                .iter()
                .for_each(|error| self.stats().count_failure(waiter.row, error.text().as_bytes()));
            (waiter.client, timed_out(waiter.protocol))
        } else if let Some(at) = self.held.parked.iter().position(|held| held.client.id == id) {
            let Parked { client, mut check, .. } = self.held.parked.remove(at);
            let mut reply = Reply::new(client.protocol());
            check(&self.replica, true, &mut reply);
            (client, reply)
        } else if let Some(client) = self.withdraw_pop(id) {
            let reply = timed_out(client.protocol());
            (client, reply)
        } else {
            return false;
        };
        if let Some(error) = error {
            reply.replace_with_error(0, &error);
        }
        client.mailbox.answer(&reply.bytes);
        true
    }

    fn answer(&mut self, waiter: &Waiter, reply: &Reply) {
        match waiter.ticket {
            None => waiter.client.mailbox.answer(&reply.bytes),
            // The caller asks again once it finds this member out of reach.
            Some(_) if self.is_loading() => {}
            Some(ticket) => {
                self.answer_caller(ticket, waiter.db, &borrow_words(&waiter.words), reply)
            }
        }
    }

    /// The clients that wait for anything but the host.
    pub(crate) fn waiting_clients(&self) -> BTreeSet<ClientId> {
        let parked = self.held.parked.iter().map(|parked| &parked.client);
        let held = parked.chain(&self.held.paused).map(|client| client.id);
        held.chain(self.audience.blocked.clients()).chain(self.asking_clients()).collect()
    }
}

/// How every wait for a key ends when its time is up.
fn timed_out(protocol: Protocol) -> Reply {
    let mut reply = Reply::new(protocol);
    reply.nil_array();
    reply
}
