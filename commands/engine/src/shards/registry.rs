//! What a shard's group has recorded of its cluster, in one hash of the system database.
//!
//! Every field merges by maximum, so members may record the same news at once. Being ordinary data,
//! the records are durable, and reach each member in causal order with the keys.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use causeway_data::Writer;
use causeway_polog::{Action, Change, Dataset};
use causeway_store::keyspace::{Entry, SHARDS_KEY, SLOTS, Slot, SlotSet, SlotUse};
use causeway_store::value::Value;
use causeway_store::{Cell, Delta, SYSTEM_DB, Space};
use serde::{Deserialize, Serialize};

use super::format::{Facts, Grant, Move, MoveId, ShardId, ShardRecord, Stage, encode};
use super::map::SlotMap;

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
    pub map: SlotMap,
}

impl Registry {
    /// A field that cannot be read is passed over.
    pub fn read(dataset: &Dataset) -> Self {
        let mut registry = Self::default();
        let Some(Value::Hash(hash)) = dataset.db(SYSTEM_DB).get(SHARDS_KEY).map(Entry::value)
        else {
            return registry;
        };
        let mut grants = Vec::new();
        hash.iter(0)
            .for_each(|(name, content)| _ = registry.read_field(name, content, &mut grants));
        registry.map = SlotMap::new(grants);
        let digest = sha1_smol::Sha1::from(encode(&registry.facts())).digest().bytes();
        registry.digest = digest.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte));
        registry
    }

    fn read_field(
        &mut self,
        name: &[u8],
        content: &[u8],
        grants: &mut Vec<Grant>,
    ) -> postcard::Result<()> {
        use postcard::from_bytes;
        match from_bytes(name)? {
            Field::Cluster => self.cluster = Some(from_bytes(content)?),
            Field::Grant(..) => grants.push(from_bytes(content)?),
            Field::Shard(id) => _ = self.shards.insert(id, from_bytes(content)?),
            Field::Departure(id) => _ = self.departures.insert(id, from_bytes(content)?),
            Field::Arrival(id) => _ = self.arrivals.insert(id, from_bytes(content)?),
        }
        Ok(())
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
        Facts { grants: self.map.grants_that(true).cloned().collect(), shards }
    }

    /// Returns whether a departure has given its slots away. Its grant may since have been outdone.
    pub fn is_handed_over(&self, stage: Stage, plan: &Move) -> bool {
        self.map.contains(&plan.grant)
            || (stage == Stage::Complete && !self.map.is_news(&plan.grant))
    }

    /// Returns whether keys are being copied, out or in.
    pub fn is_moving(&self) -> bool {
        let leaving = self.departures.values().filter(|(at, plan)| !self.is_handed_over(*at, plan));
        leaving.chain(self.arrivals.values()).any(|(stage, _)| *stage != Stage::Undone)
    }

    /// Says what the shard `own` may do with the slots that are not just foreign. The last word counts.
    pub fn uses(&self, own: ShardId) -> Vec<(RangeInclusive<Slot>, SlotUse)> {
        let mut uses = Vec::new();
        for (stage, plan) in self.arrivals.values().filter(|(stage, _)| *stage != Stage::Undone) {
            let slot_use =
                if *stage == Stage::Complete { SlotUse::Arrived } else { SlotUse::Arriving };
            uses.extend(plan.slots().ranges().map(|range| (range, slot_use)));
        }
        uses.extend(self.map.owned(&SlotSet::all(), own).map(|run| (run, SlotUse::Served)));
        for (stage, plan) in self.departures.values() {
            if matches!(stage, Stage::Fenced | Stage::Complete)
                && !self.is_handed_over(*stage, plan)
            {
                uses.extend(self.map.owned(plan.slots(), own).map(|run| (run, SlotUse::Fenced)));
            }
        }
        uses
    }
}

/// Says for each slot whether the data of the shard `own` has all its keys. Keys of other slots are
/// part of a copy that is arriving or being cleared. Returns `None` outside a cluster.
pub fn held_slots(dataset: &Dataset, own: ShardId) -> Option<Vec<bool>> {
    let registry = Registry::read(dataset);
    registry.cluster?;
    let mut held = vec![false; SLOTS.into()];
    for (slots, slot_use) in registry.uses(own) {
        slots.for_each(|slot| held[usize::from(slot)] = slot_use != SlotUse::Arriving);
    }
    Some(held)
}

impl Grant {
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
