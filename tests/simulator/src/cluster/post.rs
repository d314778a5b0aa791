//! Carries the letters between shards, and delays, repeats, reorders or loses them.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use crate::plan::LinkQuality;

pub struct Post {
    pub quality: LinkQuality,
    /// Letters for these shards are lost.
    pub blocked: BTreeSet<usize>,
    /// These letters are in the order of their arrival, each with its shard and node.
    under_way: BTreeMap<(u64, u64), (usize, usize, Vec<u8>)>,
    count: u64,
    random: Rng,
}

impl Post {
    pub fn new(quality: LinkQuality, random: Rng) -> Self {
        Self { quality, blocked: BTreeSet::new(), under_way: BTreeMap::new(), count: 0, random }
    }

    pub fn send(&mut self, shard: usize, node: usize, letter: Vec<u8>, now_ms: u64) {
        let LinkQuality { most_delay_ms, reorder, duplicate, lose } = self.quality;
        if self.blocked.contains(&shard) || self.random.u8(..100) < lose {
            return;
        }
        for is_repeat in [false, true] {
            let delay_ms = match self.random.u8(..100) {
                draw if is_repeat && draw >= duplicate => continue,
                // A letter this late may belong to a move that has ended.
                draw if is_repeat || draw < reorder => self.random.u64(..3000),
                _ => most_delay_ms / 2,
            };
            self.count += 1;
            self.under_way.insert((now_ms + delay_ms, self.count), (shard, node, letter.clone()));
        }
    }

    pub fn next_arrival(&mut self, now_ms: u64) -> Option<(usize, usize, Vec<u8>)> {
        self.under_way.first_entry().filter(|first| first.key().0 <= now_ms).map(|it| it.remove())
    }
}
