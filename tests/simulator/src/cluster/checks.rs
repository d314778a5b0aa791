//! Checks that no slot has two owners, and that a slot arrives with all that it held.

use std::collections::BTreeMap;

use causeway_polog::digest;
use causeway_store::keyspace::{Database, SLOTS, Slot, SlotUse, slot_of};

use super::Cluster;
use super::plan::NAMES;
use crate::world::Outcome;

/// Slots move in this many parts of equal size.
pub const PARTS: u8 = 4;
const PART_SLOTS: Slot = SLOTS / PARTS as Slot;

pub fn slots_of(part: u8) -> (Slot, Slot) {
    let first = Slot::from(part) * PART_SLOTS;
    (first, first + PART_SLOTS - 1)
}

pub fn part_of(key: &[u8]) -> u8 {
    (slot_of(key) / PART_SLOTS) as u8
}

pub fn use_of(database: &Database, part: u8) -> SlotUse {
    database.slot_index().map_or(SlotUse::Foreign, |it| it.uses()[usize::from(slots_of(part).0)])
}

impl Cluster {
    pub(super) fn check_owners(&mut self) -> Outcome {
        self.shards.iter_mut().for_each(|world| world.note_removals());
        for part in 0..PARTS {
            let mut serving = self.nodes_that_find(part, SlotUse::Served);
            if let Some(first) = serving.next()
                && let Some(other) = serving.find(|other| other.0 != first.0)
            {
                let [first, other] =
                    [first, other].map(|(shard, node)| format!("{}n{node}", NAMES[shard]));
                return Err(format!("both {first} and {other} serve part {part}"));
            }
            drop(serving);
            self.check_arrival(part)?;
        }
        Ok(())
    }

    /// Once the source has recorded a move as complete, the target must hold what it holds.
    fn check_arrival(&mut self, part: u8) -> Outcome {
        let Some(target) = self.nodes_that_find(part, SlotUse::Arrived).next() else {
            return Ok(());
        };
        for source in Vec::from_iter(self.nodes_that_find(part, SlotUse::Fenced)) {
            let (from, to) = (NAMES[source.0], NAMES[target.0]);
            let is_complete = |cluster: &mut Self, (shard, node): (usize, usize)| {
                let moves = cluster.shards[shard].call(node, &[&[b"SHARD", b"MOVES"]]);
                let moves =
                    String::from_utf8_lossy(&moves.unwrap_or_default()).replace("\r\n", " ");
                moves.starts_with("*1 ")
                    && moves.contains(&format!("{from} $2 to $1 {to} $5 stage $8 complete"))
            };
            if is_complete(self, source) && is_complete(self, target) {
                let [sent, arrived] = [source, target].map(|node| self.contents(node, part));
                // Either side may be the first to find a key expired.
                let is_timed = |key| [&sent, &arrived].iter().any(|it| it.get(key) == Some(&None));
                let mut keys = sent.keys().chain(arrived.keys());
                if let Some(key) =
                    keys.find(|&key| !is_timed(key) && sent.get(key) != arrived.get(key))
                {
                    return Err(format!(
                        "{} differs after its move from {from} to {to}",
                        key.escape_ascii()
                    ));
                }
                self.compared_keys += sent.len();
            }
        }
        Ok(())
    }

    /// Returns the digest of each key that has no deadline.
    fn contents(
        &mut self,
        (shard, node): (usize, usize),
        part: u8,
    ) -> BTreeMap<Vec<u8>, Option<u128>> {
        let dataset = self.shards[shard].engine(node).replica_io().dataset_mut();
        dataset.settle();
        let entries = dataset.db(0).iter().filter(|it| it.is_live(0) && part_of(it.key()) == part);
        entries
            .map(|it| (it.key().to_vec(), (!it.has_deadlines()).then(|| digest::of_entry(0, it))))
            .collect()
    }

    /// Returns the shards and numbers of the true members for which a part has this use.
    pub(super) fn nodes_that_find(
        &self,
        part: u8,
        slot_use: SlotUse,
    ) -> impl Iterator<Item = (usize, usize)> {
        self.shards.iter().enumerate().flat_map(move |(shard, world)| {
            let members = world
                .true_members()
                .filter(move |(_, it)| use_of(it.dataset().db(0), part) == slot_use);
            members.map(move |(node, _)| (shard, node))
        })
    }
}
