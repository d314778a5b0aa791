//! The clients that wait on, watch or subscribe to what operations do.
//!
//! The audience sees only operations, and mostly only their events, so it treats a write from
//! another master exactly as it treats a local one.

mod blocked;
mod channels;
mod lateness;
mod monitors;
pub(crate) mod pubsub;
mod roster;
mod tracking;
pub(crate) mod tracking_command;
mod watches;

use causeway_polog::keyspace::Expiry;
use causeway_polog::{Action, Op, SYSTEM_DB};
use causeway_trcb::Tag;

pub(crate) use blocked::{Turn, Waiter};
pub(crate) use channels::Scope;

use self::lateness::{Lateness, Moment};
use crate::Event;
use crate::inspection::Verifier;
use crate::session::ClientId;
use causeway_replica::announcement;
use causeway_settings::Settings;

/// The topics of [`Action::Signal`]. [`announcement::TOPIC`] is one more.
pub(crate) mod topic {
    pub const CHANNEL: u8 = 0;
    pub const SHARD_CHANNEL: u8 = 1;
    pub const VERIFY: u8 = 7;
    pub const COORDINATION: u8 = 2;
}

#[derive(Default)]
pub struct Observers {
    pub(crate) blocked: blocked::Blocked,
    pub(crate) channels: channels::Channels,
    pub(crate) lateness: Lateness,
    pub(crate) monitors: monitors::Monitors,
    pub(crate) tracking: tracking::Tracking,
    pub(crate) watches: watches::Watches,
    pub(crate) verifier: Verifier,
    pub(crate) counts: EventCounts,
    pub(crate) changes: u64,
    /// The notes of coordination that the engine has yet to read.
    pub(crate) notes: Vec<Vec<u8>>,
    /// The last operation was an `hexpired` event, so a `del` event now is part of that expiry.
    is_after_hexpired: bool,
}

/// How often things have happened to keys, on any master.
#[derive(Default)]
pub(crate) struct EventCounts {
    pub expired: u64,
    pub expired_fields: u64,
    pub evicted: u64,
}

impl causeway_data::Observer for Observers {
    fn observe(&mut self, op: &Op, settings: &Settings) {
        Observers::observe(self, op, settings);
    }
}

impl Observers {
    /// Called after each local operation is applied.
    #[inline]
    pub fn observe(&mut self, op: &Op, settings: &Settings) {
        self.observe_as_of(op, Moment::FRESH, settings);
    }

    /// Called after each delivered operation is applied.
    #[inline]
    pub(crate) fn observe_delivered(&mut self, op: &Op, tag: &Tag, settings: &Settings) {
        let at = if self.channels.is_empty() { Moment::FRESH } else { self.lateness.sent(tag) };
        self.observe_as_of(op, at, settings);
    }

    #[inline]
    fn observe_as_of(&mut self, op: &Op, at: Moment, settings: &Settings) {
        self.verifier.observe(op);
        let is_after_hexpired = std::mem::take(&mut self.is_after_hexpired);
        match op.action {
            Action::Event(code) if op.db != SYSTEM_DB => match Event::from_code(code) {
                // This member announces expiry itself.
                None | Some(Event::Expired) => {}
                Some(Event::Hexpired) => self.is_after_hexpired = true,
                Some(Event::Del) if is_after_hexpired => {}
                Some(event) => self.observe_event(op.db, op.key, event, at, settings),
            },
            Action::Signal { topic: announcement::TOPIC, body } => {
                if let Ok(expiry) = postcard::from_bytes(body) {
                    self.observe_expiry(op.db, op.key, expiry, settings);
                }
            }
            Action::Signal { topic, body } => {
                self.observe_signal(topic, op.key, body, at, settings)
            }
            Action::Flush if op.db != SYSTEM_DB => self.observe_databases(&[op.db], settings),
            Action::Swap(other) => self.observe_databases(&[op.db, other], settings),
            _ => {}
        }
    }

    fn observe_expiry(&mut self, db: u8, key: &[u8], expiry: Expiry, settings: &Settings) {
        let Expiry { deadline_ms, fields, is_emptied, is_whole } = expiry;
        self.counts.expired += u64::from(is_whole);
        self.counts.expired_fields = self.counts.expired_fields.saturating_add(fields as u64);
        let at = self.lateness.passed(deadline_ms);
        // No client caused this, so NOLOOP does not apply.
        let writer = self.tracking.writer.take();
        let events =
            [(fields > 0, Event::Hexpired), (is_emptied, Event::Del), (is_whole, Event::Expired)];
        for (_, event) in events.into_iter().filter(|(has_happened, _)| *has_happened) {
            self.observe_event(db, key, event, at, settings);
        }
        self.tracking.writer = writer;
    }

    fn observe_event(&mut self, db: u8, key: &[u8], event: Event, at: Moment, settings: &Settings) {
        self.counts.evicted += u64::from(event == Event::Evicted);
        if event != Event::New {
            self.changes += 1;
            self.watches.touch(db, key, event == Event::Expired);
            self.blocked.touch(db, key);
            self.tracking.touch(key, event, settings);
        }
        if !self.channels.is_empty() && settings.notify_keyspace_events.has(event.class()) {
            self.channels.notify_as_of(db, key, event.name(), at, settings);
        }
    }

    fn observe_signal(
        &mut self,
        topic: u8,
        key: &[u8],
        body: &[u8],
        at: Moment,
        settings: &Settings,
    ) {
        let channels = &mut self.channels;
        match topic {
            topic::CHANNEL => channels.last_reach = channels.publish(key, body, at, settings),
            topic::SHARD_CHANNEL => {
                channels.last_reach = channels.publish_to_shard(key, body, at, settings);
            }
            topic::COORDINATION => self.notes.push(body.to_vec()),
            _ => {}
        }
    }

    fn observe_databases(&mut self, databases: &[u8], settings: &Settings) {
        for &db in databases {
            self.changes += 1;
            self.watches.touch_all(db);
            self.blocked.touch_all(db);
        }
        self.tracking.touch_all(settings);
    }

    pub(crate) fn observe_replacement(&mut self, settings: &Settings) {
        self.observe_databases(&Vec::from_iter(0..SYSTEM_DB), settings);
    }

    /// Whether the client is there to receive, so that silence does not make it idle.
    pub(crate) fn listens(&self, id: ClientId) -> bool {
        self.channels.has_subscriber(id) || self.monitors.contains(id)
    }

    pub(crate) fn listeners(&self) -> impl Iterator<Item = ClientId> {
        self.channels.subscribers().chain(self.monitors.clients())
    }

    /// Drops all but the client's watches, which its session lists.
    pub(crate) fn forget(&mut self, id: ClientId) {
        self.blocked.remove_client(id);
        self.channels.forget(id);
        self.monitors.remove(id);
        self.tracking.stop(id);
    }
}
