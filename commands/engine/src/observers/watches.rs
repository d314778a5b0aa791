//! Keeps the keys under WATCH, and marks their watchers when they change.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use causeway_store::DATABASES;

use super::name_index::NameIndex;
use crate::client::Client;
use crate::session::{Session, Watched};

#[derive(Default)]
pub(crate) struct Watches([NameIndex<Watcher>; DATABASES]);

struct Watcher {
    client: Arc<Client>,
    was_live: bool,
}

impl Watches {
    /// Makes the session watch a key of its database, unless it already does.
    pub fn watch(&mut self, session: &mut Session, key: &[u8], was_live: bool) {
        let (db, client) = (session.db, &session.client);
        if self.0[usize::from(db)].add(key, client.id, Watcher { client: client.clone(), was_live })
        {
            session.watched.push(Watched { db, key: key.to_vec(), was_live });
            client.profile.lock().watched_keys = session.watched.len();
        }
    }

    /// Ends all the session's watches on this member.
    pub fn unwatch(&mut self, session: &mut Session) {
        session.has_stale_watches = false;
        if session.watched.is_empty() {
            return;
        }
        for Watched { db, key, .. } in session.watched.drain(..) {
            self.0[usize::from(db)].remove(&key, session.client.id);
        }
        session.client.is_watch_broken.store(false, Ordering::Relaxed);
        session.client.profile.lock().watched_keys = 0;
    }

    pub fn key_count(&self) -> usize {
        self.0.iter().map(NameIndex::len).sum()
    }

    #[inline]
    pub(super) fn touch(&self, db: u8, key: &[u8], is_removal: bool) {
        if let Some(watchers) = self.0[usize::from(db)].get(key) {
            watchers.values().for_each(|watcher| watcher.touch(is_removal));
        }
    }

    /// Treats every key of the database as removed. EXEC itself notices keys that have appeared.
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
