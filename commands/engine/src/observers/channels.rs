//! Keeps this member's subscriptions, and sends messages to them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use causeway_resp::{Reply, glob};
use causeway_settings::Settings;

use super::lateness::Moment;
use super::name_index::{Entries, NameIndex};
use crate::client::{Client, ClientId};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    Channel,
    Pattern,
    Shard,
}

impl Scope {
    pub const ALL: [Scope; 3] = [Scope::Channel, Scope::Pattern, Scope::Shard];
}

#[derive(Default)]
pub(crate) struct Channels {
    by_name: [NameIndex<Subscription>; 3],
    by_client: BTreeMap<ClientId, [BTreeSet<Vec<u8>>; 3]>,
    last_reach: usize,
}

struct Subscription {
    client: Arc<Client>,
    /// The client does not get what was published before this moment.
    since: Moment,
}

impl Channels {
    pub(super) fn subscribe(
        &mut self,
        client: &Arc<Client>,
        scope: Scope,
        name: &[u8],
        since: Moment,
    ) {
        let subscription = Subscription { client: client.clone(), since };
        self.by_name[scope as usize].add(name, client.id, subscription);
        self.by_client.entry(client.id).or_default()[scope as usize].insert(name.to_vec());
    }

    pub fn unsubscribe(&mut self, id: ClientId, scope: Scope, name: &[u8]) {
        self.by_name[scope as usize].remove(name, id);
        if let Some(names) = self.by_client.get_mut(&id) {
            names[scope as usize].remove(name);
            if names.iter().all(BTreeSet::is_empty) {
                self.by_client.remove(&id);
            }
        }
    }

    /// Unsubscribes every client from these shard channels, and tells it so.
    pub(super) fn end_shard_subscriptions(
        &mut self,
        is_ended: impl Fn(&[u8]) -> bool,
        settings: &Settings,
    ) {
        let mut ended = Vec::new();
        for (name, subscriptions) in
            self.by_name[Scope::Shard as usize].iter().filter(|(name, _)| is_ended(name))
        {
            ended.extend(subscriptions.values().map(|it| (name.to_vec(), it.client.clone())));
        }
        for (name, client) in ended {
            self.unsubscribe(client.id, Scope::Shard, &name);
            let mut frame = Reply::default();
            frame.array(3);
            frame.bulk("sunsubscribe");
            frame.bulk(name);
            frame.count(self.confirmed_count(client.id, Scope::Shard));
            client.push(&frame, settings);
        }
    }

    pub(super) fn forget(&mut self, id: ClientId) {
        for (index, names) in
            self.by_name.iter_mut().zip(self.by_client.remove(&id).unwrap_or_default())
        {
            names.iter().for_each(|name| index.remove(name, id));
        }
    }

    /// Sends a keyspace notification. Every member does so for its own subscribers.
    pub fn notify(&self, db: u8, key: &[u8], event: &str, settings: &Settings) {
        self.notify_as_of(db, key, event, Moment::FRESH, settings);
    }

    pub(super) fn notify_as_of(
        &self,
        db: u8,
        key: &[u8],
        event: &str,
        at: Moment,
        settings: &Settings,
    ) {
        if settings.notify_keyspace_events.has(b'K') {
            let channel = [format!("__keyspace@{db}__:").as_bytes(), key].concat();
            self.publish(&channel, event.as_bytes(), at, settings);
        }
        if settings.notify_keyspace_events.has(b'E') {
            self.publish(format!("__keyevent@{db}__:{event}").as_bytes(), key, at, settings);
        }
    }

    fn publish(&self, name: &[u8], text: &[u8], at: Moment, settings: &Settings) -> usize {
        let direct = self.index(Scope::Channel).get(name);
        let mut reach = direct.map_or(0, |to| send(to, &[b"message", name, text], at, settings));
        for (pattern, to) in self.index(Scope::Pattern).iter() {
            if glob::matches(pattern, name) {
                reach += send(to, &[b"pmessage", pattern, name, text], at, settings);
            }
        }
        reach
    }

    fn publish_to_shard(&self, name: &[u8], text: &[u8], at: Moment, settings: &Settings) -> usize {
        let subscribers = self.index(Scope::Shard).get(name);
        subscribers.map_or(0, |to| send(to, &[b"smessage", name, text], at, settings))
    }

    /// Sends a published message to the subscribers that this member had at that moment.
    pub(super) fn deliver(
        &mut self,
        scope: Scope,
        name: &[u8],
        text: &[u8],
        at: Moment,
        settings: &Settings,
    ) {
        self.last_reach = match scope {
            Scope::Shard => self.publish_to_shard(name, text, at, settings),
            _ => self.publish(name, text, at, settings),
        };
    }

    /// Returns how many subscriptions the latest published message reached.
    pub fn last_reach(&self) -> usize {
        self.last_reach
    }

    /// Lists the names that have subscribers.
    pub fn active_names(&self, scope: Scope) -> impl Iterator<Item = &[u8]> {
        self.index(scope).iter().map(|(name, _)| name)
    }

    pub fn subscriber_count(&self, scope: Scope, name: &[u8]) -> usize {
        self.index(scope).values(name).count()
    }

    pub fn is_empty(&self) -> bool {
        self.by_client.is_empty()
    }

    pub fn has_subscriber(&self, id: ClientId) -> bool {
        self.by_client.contains_key(&id)
    }

    pub fn subscribers(&self) -> impl ExactSizeIterator<Item = ClientId> {
        self.by_client.keys().copied()
    }

    /// Returns what one client has subscribed to.
    pub fn names(&self, id: ClientId, scope: Scope) -> impl Iterator<Item = &[u8]> {
        let names = self.by_client.get(&id).map(|names| &names[scope as usize]);
        names.into_iter().flatten().map(Vec::as_slice)
    }

    /// Returns the count that confirms a subscription. It takes channels and patterns together, and
    /// shard channels apart.
    pub fn confirmed_count(&self, id: ClientId, scope: Scope) -> usize {
        self.by_client.get(&id).map_or(0, |[channels, patterns, shards]| match scope {
            Scope::Shard => shards.len(),
            _ => channels.len() + patterns.len(),
        })
    }

    /// Returns how many names have subscribers.
    pub fn name_count(&self, scope: Scope) -> usize {
        self.index(scope).len()
    }

    fn index(&self, scope: Scope) -> &NameIndex<Subscription> {
        &self.by_name[scope as usize]
    }
}

fn send(to: &Entries<Subscription>, words: &[&[u8]], at: Moment, settings: &Settings) -> usize {
    let (mut frame, mut reach) = (Reply::default(), 0);
    frame.bulks(words);
    for subscription in to.values().filter(|subscription| subscription.since <= at) {
        subscription.client.push(&frame, settings);
        reach += 1;
    }
    reach
}
