//! Indexes the cells of a key by their *fronts*: each origin's oldest write to the cell.
//!
//! A new front is nearly always its origin's latest write, so it goes to the end of a queue in
//! constant time. Only the others go into a tree. A front that is removed from the middle of the
//! queue leaves a hole, until half the queue is holes.

use std::collections::{BTreeMap, VecDeque};

use causeway_store::Space;
use causeway_trcb::{Dot, OriginId, Time};

use crate::Stamp;

/// A cell that is written often has its front among the latest few, so these are tried first.
const RECENT: usize = 8;

/// One operation may write many cells, so its dot and index are followed by the hash of the cell's
/// name and its space.
pub(super) type Front = (Dot, u32, u64, Space);

#[derive(Debug, Default)]
pub(super) struct Fronts(BTreeMap<OriginId, OriginFronts>);

#[derive(Debug, Default)]
struct OriginFronts {
    /// This is sorted, and has no hole at either end.
    queue: VecDeque<Place>,
    holes: usize,
    out_of_order: BTreeMap<Front, Time>,
}

#[derive(Debug)]
struct Place {
    front: Front,
    time: Time,
    is_hole: bool,
}

impl Fronts {
    pub fn insert(&mut self, front: Front, time: Time) {
        let own = self.0.entry(front.0.origin).or_default();
        if own.queue.back().is_none_or(|last| last.front < front) {
            own.queue.push_back(Place { front, time, is_hole: false });
        } else {
            own.out_of_order.insert(front, time);
        }
    }

    pub fn remove(&mut self, front: Front) {
        let Some(own) = self.0.get_mut(&front.0.origin) else { return };
        if own.out_of_order.remove(&front).is_none() {
            own.remove_queued(front);
        }
        if own.queue.is_empty() && own.out_of_order.is_empty() {
            self.0.remove(&front.0.origin);
        }
    }

    /// Returns the fronts that `picks` accepts, at most `most` for each origin. It must accept a
    /// prefix of each origin's writes.
    pub fn picked(&self, most: usize, picks: impl Fn(Stamp) -> bool) -> Vec<Front> {
        let picks = |&(dot, index, ..): &Front, time| picks(Stamp { time, dot, index });
        let of_origins = self.0.values().flat_map(|own| {
            let queued = own.queue.iter().take_while(|it| picks(&it.front, it.time));
            let others = own.out_of_order.iter().take_while(|(front, time)| picks(front, **time));
            let queued = queued.filter(|it| !it.is_hole).map(|it| it.front);
            queued.chain(others.map(|(front, _)| *front)).take(most)
        });
        of_origins.collect()
    }
}

impl OriginFronts {
    fn remove_queued(&mut self, front: Front) {
        let queue = &mut self.queue;
        let mut likely = (0..queue.len()).rev().take(RECENT).chain([0]);
        let found = (likely.find(|&at| queue.get(at).is_some_and(|it| it.front == front)))
            .or_else(|| queue.binary_search_by_key(&front, |it| it.front).ok());
        let Some(at) = found.filter(|&at| !queue[at].is_hole) else { return };
        queue[at].is_hole = true;
        self.holes += 1;
        let is_hole = |place: &mut Place| place.is_hole;
        while queue.pop_front_if(is_hole).or_else(|| queue.pop_back_if(is_hole)).is_some() {
            self.holes -= 1;
        }
        if self.holes > queue.len() / 2 {
            queue.retain(|place| !place.is_hole);
            self.holes = 0;
        }
        if queue.capacity() / 4 > queue.len() + 8 {
            queue.shrink_to(2 * queue.len());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn it_picks_what_a_sorted_set_would(
            steps in vec((0..2u64, 0..30u64, any::<bool>()), 0..200),
            below in 0..60u64,
        ) {
            let (mut fronts, mut model) = (Fronts::default(), BTreeSet::new());
            for (at, (origin, earlier, is_latest)) in (0..).zip(steps) {
                let seq = if is_latest { at / 4 } else { earlier };
                let front = (Dot { origin: OriginId(origin), seq }, 0, 0, Space::Field);
                if model.insert(front) {
                    fronts.insert(front, Time(seq));
                } else {
                    model.remove(&front);
                    fronts.remove(front);
                }
                let mut picked = fronts.picked(usize::MAX, |stamp| stamp.dot.seq < below);
                picked.sort();
                prop_assert!(picked.iter().eq(model.iter().filter(|it| it.0.seq < below)));
            }
            model.into_iter().for_each(|front| fronts.remove(front));
            prop_assert!(fronts.0.is_empty());
        }
    }
}
