//! The shards and their members, as a client of this site sees them.

use causeway_store::keyspace::{Slot, SlotSet};

use super::format::ShardId;
use super::{ShardReport, Shards};
use crate::data_access::DataAccess;
use crate::primary::{Member, Primaries};

pub struct Shard<'a> {
    pub id: ShardId,
    pub name: &'a str,
    pub is_own: bool,
    /// A member of the shard has answered within the last second.
    pub answers: bool,
    pub slots: SlotSet,
    /// There is none while the members that can be reached have yet to catch up.
    pub primary: Option<&'a Member>,
    /// These are the other members of the primary's site.
    pub replicas: Vec<&'a Member>,
}

impl<'a> Shard<'a> {
    pub fn report(&self, is_tls: bool) -> ShardReport {
        let address = self.primary.map(|primary| primary.address(is_tls));
        ShardReport {
            name: self.name.to_owned(),
            slots: self.slots.to_string(),
            is_own: self.is_own,
            answers: self.answers,
            primary: address.map(|(host, port)| format!("{host}:{port}")),
        }
    }

    /// Returns the primary first.
    pub fn members(&self) -> impl Iterator<Item = &'a Member> {
        self.primary.into_iter().chain(self.replicas.iter().copied())
    }
}

impl Shards {
    /// Returns the shards in the order of their names.
    pub fn all<'a>(
        &'a self,
        data: &'a DataAccess,
        primaries: &'a Primaries,
        now_ms: u64,
    ) -> Vec<Shard<'a>> {
        let (own, mut slots) =
            (data.replica.broadcast().group(), self.registry.map.slots_by_owner());
        let replicas = primaries.choice.others_of_site().filter(|it| it.profile.is_cluster_enabled);
        let mut all = vec![Shard {
            id: own,
            name: data.settings.shard_name(),
            is_own: true,
            answers: true,
            slots: self.own_slots(own),
            primary: primaries.choice.primary(),
            replicas: replicas.collect(),
        }];
        // A shard may have been given slots just as it was removed.
        for (&id, record) in &self.registry.shards {
            let slots = slots.remove(&id).unwrap_or_default();
            if id == own || (record.is_removed && slots.is_empty()) {
                continue;
            }
            let (contact, primary) =
                (self.gossip.directory.get(id), self.primary_of(id, primaries));
            let listed = contact.into_iter().flat_map(|it| &it.members).map(|it| &it.member);
            let is_replica = |it: &&Member| {
                primary.is_some_and(|primary| {
                    it.origin != primary.origin && it.profile.site() == primary.profile.site()
                })
            };
            let answers = contact.is_some_and(|contact| contact.answers(now_ms));
            let replicas = listed.filter(is_replica).collect();
            all.push(Shard {
                id,
                name: &record.name,
                is_own: false,
                answers,
                slots,
                primary,
                replicas,
            });
        }
        all.sort_by_key(|shard| (shard.name, shard.id));
        all
    }

    pub(super) fn own_slots(&self, own: ShardId) -> SlotSet {
        match self.is_sole_owner {
            true => SlotSet::all(),
            false => self.registry.map.slots_by_owner().remove(&own).unwrap_or_default(),
        }
    }

    /// Returns the member to which clients are sent for a slot of another shard.
    pub(super) fn foreign_server(&self, slot: Slot, primaries: &Primaries) -> Option<&Member> {
        self.primary_of(self.registry.map.owner_of(slot)?, primaries)
    }

    fn primary_of(&self, shard: ShardId, primaries: &Primaries) -> Option<&Member> {
        Some(&self.gossip.directory.get(shard)?.primary(primaries.choice.site())?.member)
    }
}
