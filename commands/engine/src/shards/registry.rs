//! What a shard's group has recorded of its cluster, in one hash of the system database.
//!
//! Every field merges by maximum, so members may record the same news at once. Being ordinary data,
//! the records are durable, and reach each member in causal order with the keys.

use std::collections::BTreeMap;

use causeway_data::Writer;
use causeway_polog::{Action, Change, Dataset};
use causeway_store::keyspace::{Entry, SHARDS_KEY, SLOTS, Slot, SlotSet, SlotUse};
use causeway_store::value::Value;
use causeway_store::{Cell, Delta, SYSTEM_DB, Space};
use serde::{Deserialize, Serialize};

use super::format::{Facts, Grant, Move, MoveId, ShardId, ShardRecord, Stage, encode};

/// This names a field. It is a stored format: add at the end, never reorder.
#[derive(Serialize, Deserialize)]
pub enum Field {
    /// This holds the cluster's identity.
    Cluster,
    /// This holds the grant with this epoch, owner and move.
    Grant(u64, ShardId, MoveId),
    /// This holds a [`ShardRecord`].
    Shard(ShardId),
    /// These hold a [`Stage`] and a [`Move`].
    Departure(MoveId),
    Arrival(MoveId),
}

#[derive(Default)]
pub struct Registry {
    pub cluster: Option<ShardId>,
    pub shards: BTreeMap<ShardId, ShardRecord>,
    pub departures: BTreeMap<MoveId, (Stage, Move)>,
    pub arrivals: BTreeMap<MoveId, (Stage, Move)>,
    /// This is equal on shards that know the same.
    pub digest: u64,
    /// The grants are in rising order, and the last one for a slot counts.
    grants: Vec<Grant>,
    /// This gives each slot's place in `grants`.
    by_slot: Vec<u32>,
}

impl Registry {
    /// A field that cannot be read is passed over.
    pub fn read(dataset: &Dataset) -> Self {
        let mut registry = Self::default();
        let Some(Value::Hash(hash)) = dataset.db(SYSTEM_DB).get(SHARDS_KEY).map(Entry::value)
        else {
            return registry;
        };
        hash.iter(0).for_each(|(name, content)| _ = registry.read_field(name, content));
        registry.grants.sort_unstable_by_key(Grant::rank);
        registry.by_slot = vec![u32::MAX; SLOTS.into()];
        for (at, grant) in (0..).zip(&registry.grants) {
            grant.slots.iter().for_each(|slot| registry.by_slot[usize::from(slot)] = at);
        }
        let digest = sha1_smol::Sha1::from(encode(&registry.facts())).digest().bytes();
        registry.digest = digest.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte));
        registry
    }

    fn read_field(&mut self, name: &[u8], content: &[u8]) -> postcard::Result<()> {
        use postcard::from_bytes;
        match from_bytes(name)? {
            Field::Cluster => self.cluster = Some(from_bytes(content)?),
            Field::Grant(..) => self.grants.push(from_bytes(content)?),
            Field::Shard(id) => _ = self.shards.insert(id, from_bytes(content)?),
            Field::Departure(id) => _ = self.departures.insert(id, from_bytes(content)?),
            Field::Arrival(id) => _ = self.arrivals.insert(id, from_bytes(content)?),
        }
        Ok(())
    }

    pub fn grant_of(&self, slot: Slot) -> Option<&Grant> {
        self.grants.get(*self.by_slot.get(usize::from(slot))? as usize)
    }

    pub fn owner_of(&self, slot: Slot) -> Option<ShardId> {
        self.grant_of(slot).map(|grant| grant.owner)
    }

    /// Returns the highest epoch of any of these slots.
    pub fn epoch_of(&self, slots: &SlotSet) -> u64 {
        slots.iter().filter_map(|slot| Some(self.grant_of(slot)?.epoch)).max().unwrap_or(0)
    }

    /// Returns whether the grant would count for any slot.
    pub fn is_news(&self, grant: &Grant) -> bool {
        grant.slots.iter().any(|slot| self.grant_of(slot).is_none_or(|it| it.rank() < grant.rank()))
    }

    pub fn slots_by_owner(&self) -> BTreeMap<ShardId, SlotSet> {
        let mut sets = BTreeMap::<_, SlotSet>::new();
        for slot in 0..SLOTS {
            self.owner_of(slot).into_iter().for_each(|it| sets.entry(it).or_default().push(slot));
        }
        sets
    }

    /// Returns the shards that have not been removed.
    pub fn current_shards(&self) -> impl Iterator<Item = (ShardId, &ShardRecord)> {
        self.shards
            .iter()
            .filter(|(_, record)| !record.is_removed)
            .map(|(&id, record)| (id, record))
    }

    pub fn name_of(&self, shard: ShardId) -> &str {
        self.shards.get(&shard).map_or("?", |record| &record.name)
    }

    pub fn facts(&self) -> Facts {
        let shards = self.shards.iter().map(|(&id, record)| (id, record.clone())).collect();
        Facts { grants: self.grants_that(true).cloned().collect(), shards }
    }

    /// Returns the grants that count for some slot, or else those that do not.
    pub fn grants_that(&self, count: bool) -> impl Iterator<Item = &Grant> {
        let counts = |at, grant: &Grant| {
            grant.slots.iter().any(|slot| self.by_slot[usize::from(slot)] == at)
        };
        let chosen = (0..).zip(&self.grants).filter(move |&(at, grant)| counts(at, grant) == count);
        chosen.map(|(_, grant)| grant)
    }

    /// Returns whether a departure has given its slots away. Its grant may since have been outdone.
    pub fn is_handed_over(&self, stage: Stage, plan: &Move) -> bool {
        self.grants.contains(&plan.grant)
            || (stage == Stage::Complete && !self.is_news(&plan.grant))
    }

    /// Returns whether keys are being copied, out or in.
    pub fn is_moving(&self) -> bool {
        let leaving = self.departures.values().filter(|(at, plan)| !self.is_handed_over(*at, plan));
        leaving.chain(self.arrivals.values()).any(|(stage, _)| *stage != Stage::Undone)
    }

    /// Says what the shard `own` may do with each slot.
    pub fn uses(&self, own: ShardId) -> Vec<SlotUse> {
        use SlotUse::{Arrived, Arriving, Fenced, Foreign, Served};
        let owned = (0..SLOTS).map(|slot| self.owner_of(slot) == Some(own));
        let mut uses: Vec<_> = owned.map(|is_own| if is_own { Served } else { Foreign }).collect();
        let mut change = |plan: &Move, from, to| {
            for slot in plan.slots().iter().map(usize::from) {
                uses[slot] = if uses[slot] == from { to } else { uses[slot] };
            }
        };
        for (stage, plan) in self.departures.values() {
            if matches!(stage, Stage::Fenced | Stage::Complete)
                && !self.is_handed_over(*stage, plan)
            {
                change(plan, Served, Fenced);
            }
        }
        for (stage, plan) in self.arrivals.values() {
            match stage {
                Stage::Copying | Stage::Fenced => change(plan, Foreign, Arriving),
                Stage::Complete => change(plan, Foreign, Arrived),
                Stage::Undone => {}
            }
        }
        uses
    }
}

impl Grant {
    fn rank(&self) -> (u64, ShardId, MoveId) {
        (self.epoch, self.owner, self.move_id)
    }

    pub fn field(&self) -> Field {
        Field::Grant(self.epoch, self.owner, self.move_id)
    }
}

impl Field {
    pub fn raise(&self, writer: &mut Writer, content: &impl Serialize) {
        self.change(writer, Change::Edit(Delta::Max(&encode(content))));
    }

    pub fn remove(&self, writer: &mut Writer) {
        self.change(writer, Change::Remove);
    }

    fn change(&self, writer: &mut Writer, change: Change) {
        let write = |name| Action::Write(Cell::new(Space::Field, name), change);
        writer.in_db(SYSTEM_DB).issue(SHARDS_KEY, write(&encode(self)));
    }
}
