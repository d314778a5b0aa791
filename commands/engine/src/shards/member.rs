//! What every part of the protocol between shards works with: this member's data, registry and post.

use causeway_data::Writer;
use causeway_resp::{Error, Result};
use causeway_store::keyspace::{Database, SlotSet, SlotUse};
use causeway_trcb::{Dot, FeatureLevel, View};
use serde::Serialize;

use super::format::{Body, Letter, ShardId, encode};
use super::registry::{Field, Registry};
use crate::data_access::DataAccess;
use crate::following;
use crate::primary::Primaries;

/// One call removes at most this many keys.
const CLEARED_KEYS: usize = 1024;

/// Encoded letters, each with the address that it is for.
pub type Post = Vec<(String, Vec<u8>)>;

pub struct ShardMember<'a> {
    pub data: &'a mut DataAccess,
    pub primaries: &'a Primaries,
    /// This does not show what has been written since the step began.
    pub registry: &'a Registry,
    pub post: &'a mut Post,
    pub now_ms: u64,
}

/// A barrier is passed once every member has all that this one had when it was set, on disk, and
/// this one has all that they did before they had it.
#[derive(Clone, Copy)]
pub struct Barrier(Dot);

impl ShardMember<'_> {
    pub fn group(&self) -> View<'_> {
        self.data.replica.broadcast()
    }

    pub fn shard(&self) -> ShardId {
        self.group().group()
    }

    pub fn keys(&self) -> &Database {
        self.data.replica.dataset().db(0)
    }

    pub fn reaches_all(&self) -> bool {
        self.group().succession().all(|(_, is_reachable)| is_reachable)
    }

    pub fn may_write(&self) -> bool {
        self.data.write_refusal().is_none() && self.group().level() >= FeatureLevel::TWO
    }

    /// Refuses to begin a move that some member could not take part in.
    pub fn check_fit_to_move(&self) -> Result {
        self.data.write_refusal().map_or(Ok(()), Err)?;
        if following::is_leased(&self.data.replica, self.now_ms) {
            return Err(Error::fixed("ERR no slot can move while a shard follows a Redis"));
        }
        match self.primaries.members().find(|it| !it.is_reachable || !it.profile.is_cluster_enabled)
        {
            Some(member) if member.is_reachable => {
                Err(Error::new(format!("ERR member '{}' lacks cluster-enabled", member.name)))
            }
            Some(member) => Err(Error::new(format!(
                "ERR a move needs every member of both shards, and '{}' is out of reach",
                member.name
            ))),
            None => Ok(()),
        }
    }

    /// Runs one atomic unit.
    pub fn write<T>(&mut self, work: impl FnOnce(&mut Writer) -> T) -> T {
        let call = self.data.begin(self.now_ms);
        work(&mut self.data.writer(&call, 0))
    }

    pub fn record(&mut self, field: Field, content: &impl Serialize) {
        self.write(|writer| field.raise(writer, content));
    }

    pub fn set_barrier(&mut self) -> Barrier {
        self.data.replica.begin(self.now_ms);
        Barrier(self.data.follow_all_writes())
    }

    pub fn has_passed(&self, Barrier(dot): Barrier) -> bool {
        self.data.replica.is_stable_and_durable(dot)
    }

    /// Sets the barrier if it is not set, and returns whether it has been passed.
    pub fn passes(&mut self, barrier: &mut Option<Barrier>) -> bool {
        match *barrier {
            Some(barrier) => self.has_passed(barrier),
            None => {
                *barrier = Some(self.set_barrier());
                false
            }
        }
    }

    /// Removes a slice of the keys of those `slots` that have this use. Returns whether any are left.
    pub fn clear(&mut self, slots: &SlotSet, slot_use: SlotUse) -> bool {
        let keys = self.keys().keys_with_use(slots, slot_use, CLEARED_KEYS);
        self.write(|writer| keys.iter().for_each(|key| writer.clear(key)));
        keys.len() == CLEARED_KEYS
    }

    pub fn send(&mut self, address: &str, body: Body) {
        let letter = self.seal(body);
        self.post.push((address.to_owned(), letter));
    }

    pub fn seal(&self, body: Body) -> Vec<u8> {
        let address = own_address(self.data).unwrap_or_default().to_owned();
        encode(&Letter { shard: self.shard(), cluster: self.registry.cluster, address, body })
    }
}

/// A member on its way out of its group has none.
pub fn own_address(data: &DataAccess) -> Option<&str> {
    let group = data.replica.broadcast();
    group.presences().find(|it| it.origin == group.origin()).map(|own| own.address)
}
