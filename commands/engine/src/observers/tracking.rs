//! Supports client-side caching: remembers who has read which keys, and tells them when those
//! change.
//!
//! As in Redis, keys are tracked by name across all databases.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;

use causeway_replica::Event;
use causeway_resp::Reply;
use causeway_resp::reply::Protocol;
use causeway_settings::Settings;

use super::name_index::NameIndex;
use crate::client::{Client, ClientId};

/// One tick drops at most this many keys from an oversized table.
const SHRINK_SLICE: usize = 1000;

#[derive(Default)]
pub(crate) struct Tracking {
    /// This client's command is running, which matters for NOLOOP.
    writer: Option<ClientId>,
    trackers: BTreeMap<ClientId, Tracker>,
    /// This may name clients that have stopped tracking. They are dropped when the key changes.
    readers: NameIndex<()>,
    prefixes: NameIndex<()>,
    /// These keys have changed under each prefix since the last broadcast. Each has its latest
    /// writer.
    changed: BTreeMap<Vec<u8>, BTreeMap<Vec<u8>, Option<ClientId>>>,
    /// This batch has invalidated every key and read none since. FLUSHALL is announced only once.
    is_all_invalid: bool,
}

pub(crate) struct Tracker {
    pub client: Arc<Client>,
    pub mode: TrackingMode,
    pub redirect: Option<Arc<Client>>,
    pub skips_own_writes: bool,
    pub prefixes: Vec<Vec<u8>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TrackingMode {
    EveryRead,
    OptIn,
    OptOut,
    Broadcast,
}

impl Tracking {
    pub fn start(&mut self, tracker: Tracker) {
        for prefix in &tracker.prefixes {
            self.prefixes.add(prefix, tracker.client.id, ());
        }
        self.trackers.insert(tracker.client.id, tracker);
    }

    pub fn stop(&mut self, id: ClientId) {
        let prefixes = self.trackers.remove(&id).map(|tracker| tracker.prefixes);
        prefixes.iter().flatten().for_each(|prefix| self.prefixes.remove(prefix, id));
        if self.trackers.is_empty() {
            self.readers = NameIndex::default();
        }
    }

    /// Names the client whose command is running, for NOLOOP. Returns the one that was named
    /// before.
    #[inline]
    pub fn set_writer(&mut self, writer: Option<ClientId>) -> Option<ClientId> {
        mem::replace(&mut self.writer, writer)
    }

    pub fn tracker(&self, id: ClientId) -> Option<&Tracker> {
        self.trackers.get(&id)
    }

    /// Notes a read. `caching` is what CLIENT CACHING said of it.
    pub fn remember<'a>(
        &mut self,
        id: ClientId,
        caching: Option<bool>,
        keys: impl Iterator<Item = &'a [u8]>,
    ) {
        self.is_all_invalid = false;
        let is_tracked = match self.tracker(id).map(|tracker| tracker.mode) {
            Some(TrackingMode::EveryRead) => true,
            Some(TrackingMode::OptIn) => caching == Some(true),
            Some(TrackingMode::OptOut) => caching != Some(false),
            Some(TrackingMode::Broadcast) | None => false,
        };
        for key in keys.filter(|_| is_tracked) {
            self.readers.add(key, id, ());
        }
    }

    #[inline]
    pub(super) fn touch(&mut self, key: &[u8], event: Event, settings: &Settings) {
        if self.trackers.is_empty() {
            return;
        }
        let writer = self.writer.filter(|_| event != Event::Evicted);
        for (prefix, _) in self.prefixes.iter().filter(|(prefix, _)| key.starts_with(prefix)) {
            self.changed.entry(prefix.to_vec()).or_default().insert(key.to_vec(), writer);
        }
        self.invalidate(key, writer, settings);
    }

    pub(super) fn touch_all(&mut self, settings: &Settings) {
        if !mem::replace(&mut self.is_all_invalid, true) {
            self.readers = NameIndex::default();
            self.trackers.values().for_each(|tracker| tracker.send(None, settings));
        }
    }

    pub(super) fn invalidate_keys(
        &mut self,
        is_invalid: impl Fn(&[u8]) -> bool,
        settings: &Settings,
    ) {
        let keys =
            self.readers.iter().filter(|(key, _)| is_invalid(key)).map(|(key, _)| key.to_vec());
        keys.collect::<BTreeSet<_>>().iter().for_each(|key| self.invalidate(key, None, settings));
    }

    fn invalidate(&mut self, key: &[u8], writer: Option<ClientId>, settings: &Settings) {
        let readers = self.readers.take(key).unwrap_or_default();
        for tracker in readers.keys().filter_map(|id| self.trackers.get(id)) {
            if !tracker.is_broadcast() && tracker.cares_for(writer) {
                tracker.send(Some(&[key]), settings);
            }
        }
    }

    /// Ends a batch: sends one message for each prefix under which keys have changed.
    #[inline]
    pub fn broadcast(&mut self, settings: &Settings) {
        self.is_all_invalid = false;
        if self.changed.is_empty() {
            return;
        }
        for (prefix, changes) in mem::take(&mut self.changed) {
            let listeners = self.prefixes.get(&prefix).into_iter().flat_map(BTreeMap::keys);
            for tracker in listeners.filter_map(|id| self.trackers.get(id)) {
                let changes = changes.iter().filter(|(_, writer)| tracker.cares_for(**writer));
                let keys: Vec<_> = changes.map(|(key, _)| key.as_slice()).collect();
                if !keys.is_empty() {
                    tracker.send(Some(&keys), settings);
                }
            }
        }
    }

    /// Broadcasts ahead of the end of the batch if this client listens, since its reply is next.
    pub fn broadcast_for(&mut self, id: ClientId, settings: &Settings) {
        if self.tracker(id).is_some_and(Tracker::is_broadcast) {
            self.broadcast(settings);
        }
    }

    /// Tells a client not to cache what another member has read for it, which is tracked nowhere.
    pub fn invalidate_for(&self, id: ClientId, keys: &[&[u8]], settings: &Settings) {
        if let Some(tracker) = self.tracker(id).filter(|it| !it.is_broadcast() && !keys.is_empty())
        {
            tracker.send(Some(keys), settings);
        }
    }

    /// Invalidates keys until the table is within `tracking-table-max-keys`.
    pub fn shrink(&mut self, settings: &Settings) {
        let limit = settings.tracking_table_max_keys;
        let excess = if limit == 0 { 0 } else { self.readers.len().saturating_sub(limit) };
        let keys = self.readers.iter().take(excess.min(SHRINK_SLICE)).map(|(key, _)| key.to_vec());
        keys.collect::<BTreeSet<_>>().iter().for_each(|key| self.invalidate(key, None, settings));
    }

    pub fn client_count(&self) -> usize {
        self.trackers.len()
    }

    pub fn key_count(&self) -> usize {
        self.readers.len()
    }

    pub fn item_count(&self) -> usize {
        self.readers.iter().map(|(_, readers)| readers.len()).sum()
    }

    pub fn prefix_count(&self) -> usize {
        self.prefixes.len()
    }
}

impl Tracker {
    pub fn is_broadcast(&self) -> bool {
        self.mode == TrackingMode::Broadcast
    }

    /// Returns the client that gets the invalidations, or 0 without a redirection.
    pub fn redirect_id(&self) -> ClientId {
        self.redirect.as_ref().map_or(0, |target| target.id)
    }

    pub fn is_redirect_broken(&self) -> bool {
        self.redirect.as_ref().is_some_and(|target| !target.is_open())
    }

    fn cares_for(&self, writer: Option<ClientId>) -> bool {
        !(self.skips_own_writes && writer == Some(self.client.id))
    }

    /// Sends an invalidation of these keys, or of every key if `keys` is `None`.
    fn send(&self, keys: Option<&[&[u8]]>, settings: &Settings) {
        let is_broken = self.is_redirect_broken();
        let redirect = self.redirect.as_ref().filter(|_| !is_broken);
        let target = redirect.unwrap_or(&self.client);
        let mut frame = Reply::new(target.protocol());
        match frame.protocol {
            Protocol::Resp3 if is_broken => {
                frame.push(2);
                frame.name("tracking-redir-broken").unsigned(self.redirect_id());
                return target.push(&frame, settings);
            }
            Protocol::Resp3 => {
                frame.push(2);
                frame.bulk("invalidate");
            }
            // RESP2 has no room for a push, except on a connection that has subscribed.
            Protocol::Resp2 if redirect.is_some() && target.profile.lock().is_subscribed => {
                frame.push(3);
                frame.bulk("message");
                frame.bulk("__redis__:invalidate");
            }
            Protocol::Resp2 => return,
        }
        match keys {
            Some(keys) => frame.bulks(keys),
            None => frame.nil(),
        }
        target.push(&frame, settings);
    }
}
