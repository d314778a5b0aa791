//! Makes several groups one cluster, in which each owns some of Redis Cluster's slots.
//!
//! A group that has met no other owns every slot, unless it is empty and waits to join one. From its
//! first meeting on, it owns the slots that its `registry` grants it. `gossip` spreads the grants,
//! `moves` makes new ones, and `routing` sends clients to the owner. Shards talk by *letters*, which
//! the host carries.

mod admin;
mod directory;
mod format;
mod gossip;
mod map;
mod member;
mod moves;
mod registry;
pub(crate) mod report;
pub(crate) mod routing;
pub(crate) mod topology;

use std::mem;

use causeway_store::keyspace::{SHARDS_KEY, SLOTS, SlotUse};
use serde_bytes::ByteBuf;

use self::format::{Body, Letter, ShardId};
use self::gossip::{Author, Gossip};
pub use self::member::Post;
use self::member::ShardMember;
use self::moves::{Arrivals, Departures};
use self::registry::Registry;
pub use self::registry::held_slots;
pub use self::report::{MoveReport, ShardReport};
use crate::data_access::DataAccess;
use crate::observers::Scope;
use crate::primary::Primaries;

#[derive(Default)]
pub(crate) struct Shards {
    registry: Registry,
    gossip: Gossip,
    departures: Departures,
    arrivals: Arrivals,
    post: Post,
    /// The registry was read from the data that this member holds now, as a member of this group.
    read_as: Option<ShardId>,
    /// This group has met no other, and serves every slot.
    is_sole_owner: bool,
    /// Some slot's use last changed at this time.
    changed_ms: u64,
}

/// The other parts of the engine that shards work with.
pub(crate) struct Parts<'a> {
    pub data: &'a mut DataAccess,
    pub primaries: &'a Primaries,
    pub now_ms: u64,
}

impl Shards {
    /// Returns whether this group has met another.
    #[inline]
    pub fn is_sharded(&self) -> bool {
        self.registry.cluster.is_some()
    }

    #[inline]
    pub fn take_post(&mut self) -> Option<Post> {
        (!self.post.is_empty()).then(|| mem::take(&mut self.post))
    }

    /// Follows the registry. This must come after each delivery and before the next command, or a
    /// command could pass a fence. Returns whether the use of any slot has changed.
    #[inline]
    pub fn refresh(&mut self, data: &mut DataAccess, now_ms: u64) -> bool {
        if data.is_loading() {
            self.forget();
            return false;
        }
        let has_news = mem::take(&mut data.listeners.has_shard_news)
            || self.read_as != Some(data.replica.broadcast().group());
        has_news && self.read(data, now_ms)
    }

    /// Forgets all that is not in the data, which is being replaced.
    pub fn forget(&mut self) {
        if self.read_as.take().is_some() {
            self.departures.reset();
            self.arrivals.reset();
        }
    }

    fn read(&mut self, data: &mut DataAccess, now_ms: u64) -> bool {
        let own = data.replica.broadcast().group();
        let dataset = data.replica.dataset_mut();
        dataset.settle_key(SHARDS_KEY);
        let old = mem::replace(&mut self.registry, Registry::read(dataset));
        self.read_as = Some(own);
        if !self.is_sharded() && !data.settings.cluster_enabled {
            return false;
        }
        for (stage, plan) in self.registry.departures.values() {
            if self.registry.is_handed_over(*stage, plan) && old.map.is_news(&plan.grant) {
                self.gossip.has_news_for(plan.grant.owner);
            }
        }
        let database = dataset.db_mut(0);
        self.is_sole_owner = !self.is_sharded()
            && (self.is_sole_owner || data.settings.shard_peers.is_empty() || !database.is_empty());
        let uses = match self.is_sole_owner {
            true => vec![(0..=SLOTS - 1, SlotUse::Served)],
            false => self.registry.uses(own),
        };
        let has_changed = database.set_slot_uses(&uses);
        if has_changed {
            self.changed_ms = now_ms;
        }
        has_changed
    }

    fn takes_part(&self, data: &DataAccess) -> bool {
        self.read_as.is_some()
            && (self.is_sharded() || data.settings.cluster_enabled)
            && !self.has_left(data)
            && member::own_address(data).is_some()
    }

    /// A member that has left its shard is a new group with a copy of the registry, and must not pass
    /// for a new shard. Any other group records itself before it records another.
    fn has_left(&self, data: &DataAccess) -> bool {
        let (shards, own) = (&self.registry.shards, data.replica.broadcast().group());
        !shards.is_empty() && !shards.contains_key(&own)
    }

    /// Does the work that time calls for. Returns whether more can be done at once.
    pub fn tick(&mut self, parts: Parts) -> bool {
        if !self.takes_part(parts.data) {
            return false;
        }
        let Self { registry, gossip, departures, arrivals, post, .. } = self;
        let member = &mut parts.member(registry, post);
        gossip.tick(member);
        if registry.cluster.is_none() {
            // Keys may have come from a member that names no other shard.
            member.data.listeners.has_shard_news |=
                !self.is_sole_owner && !member.keys().is_empty();
            return false;
        }
        if registry.departures.len() + registry.arrivals.len() > 0 && member.reaches_all() {
            // Each step of a move waits for stability, and clients wait for some of the steps.
            member.data.replica.hasten_stability();
        }
        member.may_write() && departures.tick(member) | arrivals.tick(member, &gossip.directory)
    }

    /// Takes in a letter. One that cannot be read, or is not for this cluster, is dropped.
    pub fn receive(&mut self, parts: Parts, letter: &[u8], is_out_of_memory: bool) {
        let Ok(Letter { shard, cluster, address, body }) = postcard::from_bytes(letter) else {
            return;
        };
        if !self.takes_part(parts.data) {
            return;
        }
        let Self { registry, gossip, departures, arrivals, post, .. } = self;
        let member = &mut parts.member(registry, post);
        match body {
            Body::Greeting(greeting) => {
                gossip.receive(member, Author { shard, cluster, address }, greeting)
            }
            _ if cluster.is_none() || cluster != registry.cluster || !member.may_write() => {}
            Body::Publish { channel, text } => {
                let call = member.data.begin(member.now_ms);
                let _ = member.data.publish(&call, Scope::Channel, &channel, &text);
            }
            Body::Offer(plan) => arrivals.note_offer(member, plan, address),
            Body::Batch(batch) => arrivals.note_batch(member, &batch, is_out_of_memory),
            Body::Progress { id, applied, stable } => {
                departures.note_progress(member, id, applied, stable)
            }
            Body::Refusal { id, reason } => {
                departures.note_refusal(member, id, &reason);
                arrivals.note_refusal(member, id);
            }
            Body::Inquiry(plan) => departures.note_inquiry(member, plan, address),
            Body::Undone(id) => arrivals.note_undone(member, id),
        }
    }

    /// Passes a published message to one member of every other shard.
    pub fn publish(&mut self, parts: Parts, channel: &[u8], text: &[u8]) {
        if self.has_left(parts.data) {
            return;
        }
        let member = parts.member(&self.registry, &mut self.post);
        let [channel, text] = [channel, text].map(ByteBuf::from);
        let (letter, own) = (member.seal(Body::Publish { channel, text }), member.shard());
        let others = self.registry.current_shards().filter(|&(shard, _)| shard != own);
        let contacts = others.filter_map(|(shard, _)| self.gossip.directory.get(shard));
        self.post.extend(contacts.map(|contact| (contact.address.clone(), letter.clone())));
    }
}

impl<'a> Parts<'a> {
    fn member(self, registry: &'a Registry, post: &'a mut Post) -> ShardMember<'a> {
        let Self { data, primaries, now_ms } = self;
        ShardMember { data, primaries, registry, post, now_ms }
    }
}
