//! The clients that block on, watch, track or subscribe to what operations do.
//!
//! This module sees only operations, and mostly only their keyspace events, so it treats a write
//! from another master exactly as it treats a local one.

mod blocked;
mod channels;
mod lateness;
mod monitors;
mod name_index;
mod tracking;
mod watches;

use std::sync::Arc;

use causeway_polog::{Action, Op};
use causeway_replica::{Event, Replica, announcement};
use causeway_settings::Settings;
use causeway_store::SYSTEM_DB;
use causeway_store::keyspace::Database;
use causeway_store::keyspace::Expiry;
use causeway_trcb::Tag;

use self::blocked::Blocked;
pub(crate) use self::blocked::{Turn, Waiter};
use self::channels::Channels;
pub(crate) use self::channels::Scope;
use self::lateness::{Lateness, Moment};
use self::monitors::Monitors;
use self::tracking::Tracking;
pub(crate) use self::tracking::{Tracker, TrackingMode};
use self::watches::Watches;
use crate::client::{Client, ClientId, Interests};
use crate::topic;

#[derive(Default)]
pub(crate) struct Observers {
    pub blocked: Blocked,
    pub channels: Channels,
    pub monitors: Monitors,
    pub tracking: Tracking,
    pub watches: Watches,
    lateness: Lateness,
    counts: EventCounts,
    unsaved_changes: u64,
    /// The last operation was an `hexpired` event, so a `del` event now is part of that expiry.
    is_after_hexpired: bool,
}

/// Counts the keys and fields that have expired or been evicted, on any master.
#[derive(Default)]
pub(crate) struct EventCounts {
    pub expired: u64,
    pub expired_fields: u64,
    pub evicted: u64,
}

impl Observers {
    /// Takes in an operation of this member, once it is applied.
    #[inline]
    pub fn observe(&mut self, op: &Op, settings: &Settings) {
        self.observe_as_of(op, Moment::FRESH, settings);
    }

    /// Takes in an operation of another member, once it is applied.
    #[inline]
    pub fn observe_delivered(&mut self, op: &Op, tag: &Tag, settings: &Settings) {
        let at = if self.channels.is_empty() { Moment::FRESH } else { self.lateness.sent(tag) };
        self.observe_as_of(op, at, settings);
    }

    #[inline(always)]
    fn observe_as_of(&mut self, op: &Op, at: Moment, settings: &Settings) {
        let is_after_hexpired = std::mem::take(&mut self.is_after_hexpired);
        match op.action {
            Action::Event(code) if op.db != SYSTEM_DB => match Event::from_code(code) {
                // This member announces expiry itself.
                None | Some(Event::Expired) => {}
                Some(Event::Hexpired) => self.is_after_hexpired = true,
                Some(Event::Del) if is_after_hexpired => {}
                Some(event) => self.observe_event(op.db, op.key, event, at, settings),
            },
            Action::Signal { topic, body } => self.observe_signal(op, topic, body, at, settings),
            Action::Flush if op.db != SYSTEM_DB => self.observe_databases(&[op.db], settings),
            Action::Swap(other) => self.observe_databases(&[op.db, other], settings),
            // Functions are kept here, and `save` rules must notice them.
            _ if op.db == SYSTEM_DB => self.unsaved_changes += 1,
            _ => {}
        }
    }

    fn observe_signal(&mut self, op: &Op, topic: u8, body: &[u8], at: Moment, settings: &Settings) {
        match topic {
            announcement::TOPIC if let Ok(expiry) = postcard::from_bytes(body) => {
                self.observe_expiry(op.db, op.key, expiry, settings)
            }
            topic::CHANNEL => self.channels.deliver(Scope::Channel, op.key, body, at, settings),
            topic::SHARD_CHANNEL => self.channels.deliver(Scope::Shard, op.key, body, at, settings),
            _ => {}
        }
    }

    fn observe_expiry(&mut self, db: u8, key: &[u8], expiry: Expiry, settings: &Settings) {
        let Expiry { deadline_ms, fields, is_emptied, is_whole } = expiry;
        self.counts.expired += u64::from(is_whole);
        self.counts.expired_fields = self.counts.expired_fields.saturating_add(fields as u64);
        let at = self.lateness.passed(deadline_ms);
        // No client caused this, so NOLOOP does not apply.
        let writer = self.tracking.set_writer(None);
        let events =
            [(fields > 0, Event::Hexpired), (is_emptied, Event::Del), (is_whole, Event::Expired)];
        for (_, event) in events.into_iter().filter(|(has_happened, _)| *has_happened) {
            self.observe_event(db, key, event, at, settings);
        }
        self.tracking.set_writer(writer);
    }

    fn observe_event(&mut self, db: u8, key: &[u8], event: Event, at: Moment, settings: &Settings) {
        self.counts.evicted += u64::from(event == Event::Evicted);
        if event != Event::New {
            self.unsaved_changes += 1;
            self.watches.touch(db, key, event == Event::Expired);
            self.blocked.touch(db, key);
            self.tracking.touch(key, event, settings);
        }
        if !self.channels.is_empty() && settings.notify_keyspace_events.has(event.class()) {
            self.channels.notify_as_of(db, key, event.name(), at, settings);
        }
    }

    fn observe_databases(&mut self, databases: &[u8], settings: &Settings) {
        for &db in databases {
            self.unsaved_changes += 1;
            self.watches.touch_all(db);
            self.blocked.touch_all(db);
        }
        self.tracking.touch_all(settings);
    }

    pub fn observe_replacement(&mut self, settings: &Settings) {
        self.observe_databases(&Vec::from_iter(0..SYSTEM_DB), settings);
    }

    /// Follows a change in which slots of `database` are served.
    pub fn follow_slots(&mut self, database: &Database, settings: &Settings) {
        self.blocked.touch_all(0);
        self.channels.end_shard_subscriptions(|name| !database.use_of(name).is_owned(), settings);
        // A cached key that has left will be changed without a word from here.
        self.tracking.invalidate_keys(|key| !database.use_of(key).is_owned(), settings);
    }

    /// Sends a message to this member's subscribers alone.
    pub fn publish(&mut self, scope: Scope, name: &[u8], text: &[u8], settings: &Settings) {
        self.channels.deliver(scope, name, text, Moment::FRESH, settings);
    }

    /// Subscribes the client to what is published from `now_ms` on.
    pub fn subscribe(&mut self, client: &Arc<Client>, scope: Scope, name: &[u8], now_ms: u64) {
        self.channels.subscribe(client, scope, name, self.lateness.now(now_ms));
    }

    /// Takes in a reading of the wall clock.
    pub fn note_time(&mut self, wall_ms: u64) {
        self.lateness.now(wall_ms);
    }

    /// Takes in the clocks that the other members have reported, which date their messages.
    pub fn note_peer_clocks(&mut self, replica: &Replica, wall_ms: u64) {
        let reports =
            replica.broadcast().reported_clocks().take_while(|_| !self.channels.is_empty());
        self.lateness.note_reports(wall_ms, reports, replica.broadcast().delivered());
    }

    pub fn counts(&self) -> &EventCounts {
        &self.counts
    }

    pub fn reset_counts(&mut self) {
        self.counts = EventCounts::default();
    }

    /// Returns how many times keys have changed since the last snapshot.
    pub fn unsaved_changes(&self) -> u64 {
        self.unsaved_changes
    }

    /// Discounts the changes that a snapshot holds.
    pub fn forget_changes(&mut self, count: u64) {
        self.unsaved_changes = self.unsaved_changes.saturating_sub(count);
    }

    /// Returns what CLIENT LIST shows of a client's subscriptions and tracking.
    pub fn interests(&self, id: ClientId, is_waiting: bool) -> Interests {
        let tracker = self.tracking.tracker(id);
        Interests {
            subscriptions: Scope::ALL.map(|scope| self.channels.names(id, scope).count()),
            is_monitor: self.monitors.contains(id),
            is_waiting,
            redirect_id: tracker.map(Tracker::redirect_id),
            is_redirect_broken: tracker.is_some_and(Tracker::is_redirect_broken),
            tracks_prefixes: tracker.is_some_and(Tracker::is_broadcast),
            ..Interests::default()
        }
    }

    /// Says whether the client is a subscriber or a monitor, which silence does not make idle.
    pub fn is_receiving(&self, id: ClientId) -> bool {
        self.channels.has_subscriber(id) || self.monitors.contains(id)
    }

    pub fn receiving_clients(&self) -> impl Iterator<Item = ClientId> {
        self.channels.subscribers().chain(self.monitors.clients())
    }

    /// Drops all that is kept for a client except its watches, which its session lists.
    pub fn forget(&mut self, id: ClientId) {
        self.blocked.remove_client(id);
        self.channels.forget(id);
        self.monitors.remove(id);
        self.tracking.stop(id);
    }
}
