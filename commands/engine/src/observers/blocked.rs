//! Keeps the clients that wait for a key, in order of arrival.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use causeway_data::Wait;
use causeway_resp::reply::Protocol;
use causeway_store::{DATABASES, Kind};

use super::name_index::NameIndex;
use crate::client::{Client, ClientId, Ticket};
use crate::rows::{OwnedWords, Row};

/// A turn is a waiter's place in the order of arrival, counted from 1.
pub(crate) type Turn = u64;

pub(crate) struct Waiter {
    pub client: Arc<Client>,
    pub db: u8,
    pub row: &'static Row,
    /// This request runs again when one of the keys changes.
    pub words: OwnedWords,
    pub wait: Wait,
    pub protocol: Protocol,
    pub is_tls: bool,
    pub since_ms: u64,
    /// This is set if the command was forwarded by another member.
    pub ticket: Option<Ticket>,
}

#[derive(Default)]
pub(crate) struct Blocked {
    waiters: BTreeMap<Turn, Waiter>,
    last_turn: Turn,
    by_client: BTreeMap<ClientId, Turn>,
    by_key: [NameIndex<()>; DATABASES],
    by_deadline: BTreeSet<(u64, Turn)>,
    /// This counts the waiters that an absent key can wake. With none, an emptied key ends the
    /// search.
    woken_by_deletion: usize,
    /// These awaited keys have changed, in this order. `is_ready` holds the same keys as a set.
    ready: VecDeque<(u8, Vec<u8>)>,
    is_ready: BTreeSet<(u8, Vec<u8>)>,
}

impl Blocked {
    pub fn add(&mut self, waiter: Waiter) {
        self.last_turn += 1;
        self.put_back(self.last_turn, waiter);
    }

    pub fn put_back(&mut self, turn: Turn, waiter: Waiter) {
        for key in &waiter.wait.keys {
            self.by_key[usize::from(waiter.db)].add(key, turn, ());
        }
        self.by_client.insert(waiter.client.id, turn);
        self.by_deadline.extend(waiter.wait.due_ms().map(|deadline_ms| (deadline_ms, turn)));
        self.woken_by_deletion += usize::from(waiter.wait.wake_on_delete);
        self.waiters.insert(turn, waiter);
    }

    pub fn remove(&mut self, turn: Turn) -> Option<Waiter> {
        let waiter = self.waiters.remove(&turn)?;
        for key in &waiter.wait.keys {
            self.by_key[usize::from(waiter.db)].remove(key, turn);
        }
        self.by_client.remove(&waiter.client.id);
        if let Some(deadline_ms) = waiter.wait.due_ms() {
            self.by_deadline.remove(&(deadline_ms, turn));
        }
        self.woken_by_deletion -= usize::from(waiter.wait.wake_on_delete);
        Some(waiter)
    }

    pub fn remove_client(&mut self, id: ClientId) -> Option<Waiter> {
        self.remove(*self.by_client.get(&id)?)
    }

    /// Returns a waiter whose time to run again, or to give up, has come.
    pub fn next_due(&self, now_ms: u64) -> Option<(Turn, &Wait)> {
        let &(_, turn) = self.by_deadline.first().filter(|(deadline, _)| *deadline <= now_ms)?;
        Some((turn, &self.waiters[&turn].wait))
    }

    #[inline]
    pub(super) fn touch(&mut self, db: u8, key: &[u8]) {
        if self.by_key[usize::from(db)].get(key).is_some()
            && self.is_ready.insert((db, key.to_vec()))
        {
            self.ready.push_back((db, key.to_vec()));
        }
    }

    pub(super) fn touch_all(&mut self, db: u8) {
        let keys = self.by_key[usize::from(db)].iter().map(|(key, _)| key.to_vec());
        keys.collect::<Vec<_>>().iter().for_each(|key| self.touch(db, key));
    }

    pub fn has_ready_keys(&self) -> bool {
        !self.ready.is_empty()
    }

    pub fn next_ready_key(&mut self) -> Option<(u8, Vec<u8>)> {
        let ready = self.ready.pop_front()?;
        self.is_ready.take(&ready)
    }

    /// Returns the first waiter after `after` that is worth running now that the key has this
    /// `kind`.
    pub fn next_woken(&self, db: u8, key: &[u8], kind: Option<Kind>, after: Turn) -> Option<Turn> {
        if kind.is_none() && self.woken_by_deletion == 0 {
            return None;
        }
        let turns = self.by_key[usize::from(db)].get(key)?.range(after + 1..);
        turns.map(|(&turn, ())| turn).find(|turn| {
            let wait = &self.waiters[turn].wait;
            kind == Some(wait.kind) || wait.wake_on_delete
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = (Turn, &Waiter)> {
        self.waiters.iter().map(|(&turn, waiter)| (turn, waiter))
    }

    pub fn clients(&self) -> impl Iterator<Item = ClientId> {
        self.by_client.keys().copied()
    }

    /// Counts the waiters that have a timeout.
    pub fn timed_count(&self) -> usize {
        self.by_deadline.len()
    }

    /// Returns how many keys have a waiter that `counts`.
    pub fn key_count(&self, counts: impl Fn(&Waiter) -> bool) -> usize {
        let queues = self.by_key.iter().flat_map(NameIndex::iter);
        queues.filter(|(_, turns)| turns.keys().any(|turn| counts(&self.waiters[turn]))).count()
    }
}
