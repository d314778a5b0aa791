//! How shards find each other, and come to agree on who owns each slot.
//!
//! Each member greets one member of every other shard twice a second. Where their facts differ, they
//! exchange them, and each records what is news to it.

use std::collections::BTreeMap;

use causeway_store::keyspace::SlotSet;
use serde_bytes::ByteBuf;

use super::directory::{Directory, GREETING_PERIOD_MS};
use super::format::{Body, Facts, Grant, Greeting, Listing, ShardId, ShardRecord, Stage, encode};
use super::member::ShardMember;
use super::registry::Field;

#[derive(Default)]
pub struct Gossip {
    pub directory: Directory,
    /// This says why the last group that was met cannot be a shard of this cluster.
    pub problem: Option<String>,
    /// These `shard-peer` addresses have answered.
    answers: BTreeMap<String, Answer>,
    peers_greeted_ms: u64,
    /// These shards have just been granted slots, for which clients wait.
    awaiting_news: Vec<ShardId>,
}

struct Answer {
    name: String,
    shard: ShardId,
    founder: ShardId,
}

/// Who wrote a letter.
pub struct Author {
    pub shard: ShardId,
    pub cluster: Option<ShardId>,
    pub address: String,
}

impl Gossip {
    pub fn has_news_for(&mut self, shard: ShardId) {
        self.awaiting_news.push(shard);
    }

    pub fn tick(&mut self, member: &mut ShardMember) {
        let (own, registry, now_ms) = (member.shard(), member.registry, member.now_ms);
        for contact in std::mem::take(&mut self.awaiting_news)
            .into_iter()
            .filter_map(|it| self.directory.get(it))
        {
            self.greet(member, &contact.address, "", true, true);
        }
        for (shard, record) in registry.current_shards().filter(|&(shard, _)| shard != own) {
            if let Some(address) = self.directory.due(shard, record, now_ms) {
                self.greet(member, &address, &address, false, false);
            }
        }
        if now_ms.abs_diff(self.peers_greeted_ms) < GREETING_PERIOD_MS {
            return;
        }
        self.peers_greeted_ms = now_ms;
        for address in member.data.settings.shard_peers.clone() {
            let met = self.answers.get(&address);
            if !met.is_some_and(|it| registry.shards.contains_key(&it.shard)) {
                self.greet(member, &address, &address, false, false);
            }
        }
        if registry.cluster.is_some() && member.may_write() && member.group().is_first_reachable() {
            describe_own_shard(member);
            for grant in registry.map.grants_that(false) {
                member.write(|writer| grant.field().remove(writer));
            }
        }
    }

    pub fn receive(&mut self, member: &mut ShardMember, author: Author, greeting: Greeting) {
        let (own, registry) = (member.shard(), member.registry);
        let is_foreign =
            registry.cluster.zip(author.cluster).is_some_and(|(ours, its)| ours != its);
        let is_removed = registry.shards.get(&author.shard).is_some_and(|it| it.is_removed);
        let differs = !is_foreign && greeting.digest != registry.digest;
        if !greeting.is_answer {
            self.greet(member, &author.address, &greeting.dialled, true, differs);
        } else if member.data.settings.shard_peers.contains(&greeting.dialled) {
            let answer = Answer {
                name: greeting.name.clone(),
                shard: author.shard,
                founder: greeting.founder,
            };
            self.answers.insert(greeting.dialled.clone(), answer);
        }
        if is_foreign {
            self.problem = Some(format!("{} belongs to another cluster", author.address));
            return;
        }
        if registry.cluster.is_none() && member.may_write() {
            self.found_or_join(member, &author, &greeting);
        }
        if author.shard == own
            || is_removed
            || registry.cluster.is_none()
            || author.cluster.is_none()
        {
            return;
        }
        if let Some(facts) = greeting.facts.as_ref().filter(|_| member.may_write()) {
            adopt(member, facts);
        }
        if greeting.is_answer && differs && !greeting.dialled.is_empty() {
            self.greet(member, &author.address, "", true, true);
        }
        let is_stale = self.directory.get(author.shard).is_none_or(|it| !it.answers(member.now_ms));
        if is_stale || (greeting.is_answer && !greeting.dialled.is_empty()) {
            let site = member.primaries.choice.site();
            self.directory.note(
                author.shard,
                &author.address,
                greeting.members,
                site,
                member.now_ms,
            );
        }
    }

    /// Decides what a group that is in no cluster does about one that it has met.
    fn found_or_join(&mut self, member: &mut ShardMember, author: &Author, greeting: &Greeting) {
        let (own, has_keys) = (member.shard(), !member.keys().is_empty());
        let is_founder = match author.cluster {
            Some(cluster) if cluster == own => true,
            Some(cluster) if !has_keys => {
                // The identity alone makes every slot foreign. The grants come with the next greeting.
                member.record(Field::Cluster, &cluster);
                describe_own_shard(member);
                greeting.facts.iter().for_each(|facts| adopt(member, facts));
                false
            }
            None if author.shard == own => !has_keys && self.is_first_of_peers(member),
            None if !greeting.has_keys => has_keys || self.is_first_of_peers(member),
            None if !has_keys => false,
            _ => {
                let address = &author.address;
                self.problem = Some(format!("this group holds keys, so it cannot join {address}"));
                false
            }
        };
        if is_founder {
            let grant = Grant { epoch: 1, owner: own, move_id: 0, slots: SlotSet::all() };
            member.write(|writer| {
                Field::Cluster.raise(writer, &own);
                grant.field().raise(writer, &grant);
            });
            describe_own_shard(member);
        }
    }

    /// Empty groups found a cluster only if all that they name agree on the founder. A group that
    /// names none needs no one's consent.
    fn is_first_of_peers(&self, member: &ShardMember) -> bool {
        let (own, mut peers) = (member.shard(), member.data.settings.shard_peers.iter());
        self.founder(member) == own
            && peers.all(|address| self.answers.get(address).is_some_and(|it| it.founder == own))
    }

    /// Returns this group if it has keys, and otherwise the one with the lowest name that it names.
    fn founder(&self, member: &ShardMember) -> ShardId {
        let own = (member.data.settings.shard_name(), member.shard());
        let others = self.answers.values().filter(|_| member.keys().is_empty());
        others.map(|it| (it.name.as_str(), it.shard)).fold(own, Ord::min).1
    }

    /// An answer is never answered in turn, unless it was asked for and the facts differ.
    fn greet(
        &self,
        member: &mut ShardMember,
        to: &str,
        dialled: &str,
        is_answer: bool,
        with_facts: bool,
    ) {
        let greeting = Greeting {
            is_answer,
            dialled: dialled.to_owned(),
            name: member.data.settings.shard_name().to_owned(),
            has_keys: !member.keys().is_empty(),
            founder: self.founder(member),
            members: list_members(member),
            digest: member.registry.digest,
            facts: with_facts.then(|| member.registry.facts()),
        };
        member.send(to, Body::Greeting(greeting));
    }
}

fn list_members(member: &ShardMember) -> Vec<Listing> {
    let placements = member.primaries.placements();
    let listings = member.group().presences().filter_map(|presence| {
        let known = member.primaries.members().find(|it| it.origin == presence.origin)?;
        let mut profile = known.profile.clone();
        profile.shared_settings.clear();
        Some(Listing {
            name: known.name.clone(),
            origin: known.origin,
            address: presence.address.to_owned(),
            is_reachable: known.is_reachable,
            is_primary: placements.iter().any(|it| it.name == known.name && it.is_primary),
            profile: ByteBuf::from(known.is_known().then(|| profile.encode())?),
        })
    });
    listings.collect()
}

/// Records the shard's name and addresses, if they have changed.
fn describe_own_shard(member: &mut ShardMember) {
    let mut addresses: Vec<_> =
        member.group().presences().map(|it| it.address.to_owned()).collect();
    addresses.sort_unstable();
    let (own, name) = (member.shard(), member.data.settings.shard_name().to_owned());
    let old = member.registry.shards.get(&own);
    if old.is_none_or(|old| !old.is_removed && (&old.name, &old.addresses) != (&name, &addresses)) {
        let version = old.map_or(1, |old| old.version.saturating_add(1));
        member.record(
            Field::Shard(own),
            &ShardRecord { is_removed: false, version, name, addresses },
        );
    }
}

fn adopt(member: &mut ShardMember, facts: &Facts) {
    let (own, registry) = (member.shard(), member.registry);
    if !registry.shards.contains_key(&own) {
        describe_own_shard(member);
    }
    member.write(|writer| {
        for grant in facts.grants.iter().filter(|grant| registry.map.is_news(grant)) {
            if grant.owner == own {
                // Slots become this shard's only on a member that has their keys. One that lacks
                // them gets the grant from its own group, behind the keys.
                let arrival = registry.arrivals.get(&grant.move_id);
                if arrival.is_none_or(|(stage, _)| *stage != Stage::Complete) {
                    continue;
                }
                Field::Arrival(grant.move_id).remove(writer);
            }
            grant.field().raise(writer, grant);
        }
        for (shard, record) in &facts.shards {
            if registry.shards.get(shard).is_none_or(|old| encode(old) < encode(record)) {
                Field::Shard(*shard).raise(writer, record);
            }
        }
    });
}
