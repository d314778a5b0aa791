//! Estimates the size of the data alone, from a slow and endless scan over the keys.

use causeway_data::View;
use causeway_store::DATABASES;

const STEP_EVERY_MS: u64 = 10;
const KEYS_PER_STEP: usize = 64;
/// This covers a key's share of its table, and what the allocator rounds its allocation up by.
const BYTES_AROUND_KEY: usize = 28;

#[derive(Default)]
pub(super) struct DataSize {
    scans: [Scan; DATABASES],
    stepped_ms: u64,
}

/// Keys come in hash order, so even the start of a pass is a fair sample.
#[derive(Default)]
struct Scan {
    cursor: u64,
    pass: Totals,
    last_pass: Totals,
    mean_bytes: usize,
}

#[derive(Default)]
struct Totals {
    keys: usize,
    bytes: usize,
}

impl DataSize {
    pub fn advance(&mut self, view: View) {
        if self.stepped_ms.abs_diff(view.now_ms()) < STEP_EVERY_MS {
            return;
        }
        self.stepped_ms = view.now_ms();
        for (db, scan) in (0..).zip(&mut self.scans) {
            scan.cursor = view.dataset.db(db).scan(scan.cursor, KEYS_PER_STEP, |entry| {
                scan.pass.keys += 1;
                scan.pass.bytes += entry.heap_bytes() + BYTES_AROUND_KEY;
            });
            let keys = scan.pass.keys + scan.last_pass.keys;
            scan.mean_bytes = (scan.pass.bytes + scan.last_pass.bytes) / keys.max(1);
            if scan.cursor == 0 {
                scan.last_pass = std::mem::take(&mut scan.pass);
            }
        }
    }

    pub fn data_bytes(&self, view: View) -> usize {
        (0..).zip(&self.scans).map(|(db, scan)| scan.mean_bytes * view.dataset.db(db).len()).sum()
    }
}
