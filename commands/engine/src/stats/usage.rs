//! What a forwarded command added to the lead's counters, so that its caller can add the same.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::counters::{MAX_ERROR_CODES, Stats, error_code};
use crate::rows::{Row, RowIndex};

/// This is part of the peer format. Commands go by name, since builds number their rows differently.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Usage {
    /// The whole command took this long.
    pub elapsed_us: u64,
    pub hits: u64,
    pub misses: u64,
    /// These commands ran inside the script or the transaction.
    nested: BTreeMap<String, Calls>,
    /// This counts the errors by their code, that of the whole command included.
    errors: BTreeMap<Vec<u8>, u64>,
}

#[derive(Default, Serialize, Deserialize)]
struct Calls {
    count: u64,
    failed: u64,
    elapsed_us: u64,
}

impl Usage {
    pub fn count_nested(&mut self, row: &Row, elapsed_us: u64, has_failed: bool) {
        let calls = self.nested.entry(row.full_name.clone()).or_default();
        calls.count += 1;
        calls.failed += u64::from(has_failed);
        calls.elapsed_us += elapsed_us;
    }

    pub fn count_error(&mut self, error: &[u8]) {
        let code = if self.errors.len() < MAX_ERROR_CODES { error_code(error) } else { b"ERR" };
        *self.errors.entry(code.to_owned()).or_default() += 1;
    }

    /// Counts all but the call of the whole command.
    pub fn add_to(&self, stats: &Stats, rows: &RowIndex) {
        stats.hits.add(self.hits);
        stats.misses.add(self.misses);
        for (name, calls) in &self.nested {
            if let Some(row) = rows.find_full(name.as_bytes()) {
                stats.command(row).count(calls.count, calls.elapsed_us);
                stats.command(row).failed.add(calls.failed);
            }
        }
        self.errors.iter().for_each(|(code, &count)| stats.count_errors(code, count));
    }
}
