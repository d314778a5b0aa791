//! The clients that wait on, watch or subscribe to what operations do.
//!
//! The audience sees only operations, and mostly only their events, so it treats a write from
//! another master exactly as it treats a local one.

mod blocked;
mod channels;
mod monitors;
pub(crate) mod pubsub;
mod roster;
mod tracking;
pub(crate) mod tracking_command;
mod watches;

use causeway_polog::{Action, Op, SYSTEM_DB};

pub(crate) use blocked::{Turn, Waiter};
pub(crate) use channels::Scope;

use crate::Event;
use crate::inspection::Verifier;
use crate::session::ClientId;
use crate::settings::Settings;

/// The topics of [`Action::Signal`].
pub(crate) mod topic {
    pub const CHANNEL: u8 = 0;
    pub const SHARD_CHANNEL: u8 = 1;
    pub const VERIFY: u8 = 7;
    pub const COORDINATION: u8 = 2;
}

#[derive(Default)]
pub struct Audience {
    pub(crate) blocked: blocked::Blocked,
    pub(crate) channels: channels::Channels,
    pub(crate) monitors: monitors::Monitors,
    pub(crate) tracking: tracking::Tracking,
    pub(crate) watches: watches::Watches,
    pub(crate) verifier: Verifier,
    pub(crate) counts: EventCounts,
    pub(crate) changes: u64,
    /// The notes of coordination that the engine has yet to read.
    pub(crate) notes: Vec<Vec<u8>>,
}

/// How often things have happened to keys, on any master.
#[derive(Default)]
pub(crate) struct EventCounts {
    pub expired: u64,
    pub expired_fields: u64,
    pub evicted: u64,
}

impl Audience {
    /// Called after each operation is applied, local or delivered.
    #[inline]
    pub fn observe(&mut self, op: &Op, settings: &Settings) {
        self.verifier.observe(op);
        match op.action {
            Action::Event(code) if op.db != SYSTEM_DB => {
                if let Some(event) = Event::from_code(code) {
                    self.observe_event(op.db, op.key, event, settings);
                }
            }
            Action::Signal { topic, body } => self.observe_signal(topic, op.key, body, settings),
            Action::Flush if op.db != SYSTEM_DB => self.observe_databases(&[op.db], settings),
            Action::Swap(other) => self.observe_databases(&[op.db, other], settings),
            _ => {}
        }
    }

    fn observe_event(&mut self, db: u8, key: &[u8], event: Event, settings: &Settings) {
        match event {
            Event::Expired => self.counts.expired += 1,
            Event::Hexpired => self.counts.expired_fields += 1,
            Event::Evicted => self.counts.evicted += 1,
            _ => {}
        }
        if event != Event::New {
            self.changes += 1;
            self.watches.touch(db, key, event == Event::Expired);
            self.blocked.touch(db, key);
            self.tracking.touch(key, event, settings);
        }
        if !self.channels.is_empty() && settings.notify_keyspace_events.has(event.class()) {
            self.channels.notify(db, key, event.name(), settings);
        }
    }

    fn observe_signal(&mut self, topic: u8, key: &[u8], body: &[u8], settings: &Settings) {
        match topic {
            topic::CHANNEL => self.channels.last_reach = self.channels.publish(key, body, settings),
            topic::SHARD_CHANNEL => {
                self.channels.last_reach = self.channels.publish_to_shard(key, body, settings);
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
