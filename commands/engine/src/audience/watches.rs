//! The keys under WATCH.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use causeway_polog::DATABASES;

use super::roster::Roster;
use crate::session::{Client, ClientId};

#[derive(Default)]
pub(crate) struct Watches([Roster<Watcher>; DATABASES]);

struct Watcher {
    client: Arc<Client>,
    was_live: bool,
}

impl Watches {
    /// Returns false if the client already watches the key.
    pub fn add(&mut self, db: u8, key: &[u8], client: &Arc<Client>, was_live: bool) -> bool {
        self.0[usize::from(db)].add(key, client.id, Watcher { client: client.clone(), was_live })
    }

    pub fn remove(&mut self, db: u8, key: &[u8], id: ClientId) {
        self.0[usize::from(db)].remove(key, id);
    }

    pub fn key_count(&self) -> usize {
        self.0.iter().map(Roster::len).sum()
    }

    #[inline]
    pub(super) fn touch(&self, db: u8, key: &[u8], is_removal: bool) {
        if let Some(watchers) = self.0[usize::from(db)].get(key) {
            watchers.values().for_each(|watcher| watcher.touch(is_removal));
        }
    }

    /// Keys that this brings to life are noticed by EXEC.
    pub(super) fn touch_all(&self, db: u8) {
        let watchers = self.0[usize::from(db)].iter().flat_map(|(_, watchers)| watchers.values());
        watchers.for_each(|watcher| watcher.touch(true));
    }
}

impl Watcher {
    /// Removing a key that the watcher never saw changes nothing for it.
    fn touch(&self, is_removal: bool) {
        if self.was_live || !is_removal {
            self.client.is_watch_broken.store(true, Ordering::Relaxed);
        }
    }
}
