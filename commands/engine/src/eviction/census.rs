//! The size of the data alone, from a slow and endless walk over the keys.

use causeway_polog::DATABASES;

use crate::View;

const STEP_EVERY_MS: u64 = 10;
const KEYS_PER_STEP: usize = 64;
/// A key's share of its table, and what the allocator rounds its allocation up by.
const BYTES_AROUND_KEY: usize = 28;

#[derive(Default)]
pub(super) struct Census {
    walks: [Walk; DATABASES],
    stepped_ms: u64,
}

/// Keys come in hash order, so even the start of a lap is a fair sample.
#[derive(Default)]
struct Walk {
    cursor: u64,
    lap: Tally,
    last_lap: Tally,
    mean_bytes: usize,
}

#[derive(Default)]
struct Tally {
    keys: usize,
    bytes: usize,
}

impl Census {
    pub fn advance(&mut self, view: View) {
        if self.stepped_ms.abs_diff(view.now_ms()) < STEP_EVERY_MS {
            return;
        }
        self.stepped_ms = view.now_ms();
        for (db, walk) in (0..).zip(&mut self.walks) {
            walk.cursor = view.store.db(db).scan(walk.cursor, KEYS_PER_STEP, |entry| {
                walk.lap.keys += 1;
                walk.lap.bytes += entry.heap_bytes() + BYTES_AROUND_KEY;
            });
            let keys = walk.lap.keys + walk.last_lap.keys;
            walk.mean_bytes = (walk.lap.bytes + walk.last_lap.bytes) / keys.max(1);
            if walk.cursor == 0 {
                walk.last_lap = std::mem::take(&mut walk.lap);
            }
        }
    }

    pub fn data_bytes(&self, view: View) -> usize {
        (0..).zip(&self.walks).map(|(db, walk)| walk.mean_bytes * view.store.db(db).len()).sum()
    }
}
