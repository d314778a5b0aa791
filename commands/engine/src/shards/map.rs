//! Which grant counts for each slot.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use causeway_store::keyspace::{SLOTS, Slot, SlotSet};

use super::format::{Grant, MoveId, ShardId};

#[derive(Default)]
pub struct SlotMap {
    /// The grants are in rising order, and the last one for a slot counts.
    grants: Vec<Grant>,
    /// From each of these slots up to the next, the grant at this place counts.
    runs: BTreeMap<Slot, Option<usize>>,
}

impl SlotMap {
    pub fn new(mut grants: Vec<Grant>) -> Self {
        grants.sort_unstable_by_key(rank);
        let mut runs = BTreeMap::from([(0, None)]);
        for (at, grant) in grants.iter().enumerate() {
            for (first, last) in grant.slots.ranges().map(RangeInclusive::into_inner) {
                let after = runs.range(..=last + 1).next_back().and_then(|(_, place)| *place);
                runs.extract_if(first..=last, |_, _| true).for_each(drop);
                runs.extend([(first, Some(at)), (last + 1, after)]);
            }
        }
        Self { grants, runs }
    }

    pub fn owner_of(&self, slot: Slot) -> Option<ShardId> {
        Some(self.grants[(*self.runs.range(..=slot).next_back()?.1)?].owner)
    }

    /// Splits the slots into runs, each with the grant that counts for it.
    pub fn runs_of<'a>(
        &'a self,
        slots: &'a SlotSet,
    ) -> impl Iterator<Item = (RangeInclusive<Slot>, Option<&'a Grant>)> {
        slots.ranges().map(RangeInclusive::into_inner).flat_map(move |(first, last)| {
            let mut next = first;
            std::iter::from_fn(move || {
                let start = Some(next).filter(|&start| start <= last)?;
                let place = self.runs.range(..=start).next_back().and_then(|(_, place)| *place);
                next = self.runs.range(start + 1..).next().map_or(SLOTS, |(&slot, _)| slot);
                Some((start..=last.min(next - 1), place.map(|at| &self.grants[at])))
            })
        })
    }

    /// Returns the runs of these slots that a shard owns.
    pub fn owned<'a>(
        &'a self,
        slots: &'a SlotSet,
        owner: ShardId,
    ) -> impl Iterator<Item = RangeInclusive<Slot>> {
        let runs =
            self.runs_of(slots).filter(move |(_, grant)| grant.is_some_and(|it| it.owner == owner));
        runs.map(|(run, _)| run)
    }

    /// Returns the highest epoch of any of these slots.
    pub fn epoch_of(&self, slots: &SlotSet) -> u64 {
        self.runs_of(slots).filter_map(|(_, grant)| Some(grant?.epoch)).max().unwrap_or(0)
    }

    pub fn contains(&self, grant: &Grant) -> bool {
        self.grants.contains(grant)
    }

    /// Returns whether the grant would count for any slot.
    pub fn is_news(&self, grant: &Grant) -> bool {
        self.runs_of(&grant.slots).any(|(_, held)| held.is_none_or(|held| rank(held) < rank(grant)))
    }

    pub fn slots_by_owner(&self) -> BTreeMap<ShardId, SlotSet> {
        let mut sets = BTreeMap::<_, SlotSet>::new();
        for (run, grant) in self.runs_of(&SlotSet::all()) {
            grant
                .into_iter()
                .for_each(|grant| sets.entry(grant.owner).or_default().push(run.clone()));
        }
        sets
    }

    /// Returns the grants that count for some slot, or else those that do not.
    pub fn grants_that(&self, count: bool) -> impl Iterator<Item = &Grant> {
        let mut counts = vec![false; self.grants.len()];
        self.runs.range(..SLOTS).filter_map(|(_, place)| *place).for_each(|at| counts[at] = true);
        self.grants.iter().zip(counts).filter(move |&(_, it)| it == count).map(|(grant, _)| grant)
    }
}

fn rank(grant: &Grant) -> (u64, ShardId, MoveId) {
    (grant.epoch, grant.owner, grant.move_id)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_highest_epoch_counts_for_each_slot() {
        let grant = |epoch, owner, slots: &str| Grant {
            epoch,
            owner,
            move_id: 0,
            slots: slots.parse().unwrap(),
        };
        let (outdone, last) = (grant(2, 9, "5-6"), grant(4, 3, "6,16383"));
        let map = SlotMap::new(vec![
            last.clone(),
            grant(1, 1, "1-16383"),
            outdone.clone(),
            grant(3, 2, "5-9"),
        ]);
        let owners = map.slots_by_owner().into_values().map(|slots| slots.to_string());
        assert_eq!(Vec::from_iter(owners), ["1-4,10-16382", "5,7-9", "6,16383"]);
        assert_eq!(
            [0, 5, 6, 16383].map(|slot| map.owner_of(slot)),
            [None, Some(2), Some(3), Some(3)]
        );
        assert_eq!(Vec::from_iter(map.grants_that(false)), [&outdone]);
        assert_eq!(map.epoch_of(&"0-5".parse().unwrap()), 3);
        assert_eq!(
            [outdone, last, grant(2, 9, "9-10")].map(|it| map.is_news(&it)),
            [false, false, true]
        );
    }
}
