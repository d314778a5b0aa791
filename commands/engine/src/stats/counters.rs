//! These counters are behind INFO. They are atomic because read-only batches run side by side.

use std::collections::BTreeMap;

use causeway_data::Call;
use causeway_resp::Error;
use dashmap::DashMap;

use crate::counter::Counter;
use crate::rows::{Row, RowIndex};

/// Scripts can invent error codes, so only this many are told apart.
pub(super) const MAX_ERROR_CODES: usize = 128;
const BUCKETS: usize = 32;

pub struct Stats {
    pub connections: Counter,
    pub hits: Counter,
    pub misses: Counter,
    pub errors: Counter,
    pub output_limit_disconnections: Counter,
    commands: Vec<CommandStats>,
    errors_by_code: DashMap<Vec<u8>, u64>,
}

#[derive(Default)]
pub struct CommandStats {
    pub calls: Counter,
    pub elapsed_us: Counter,
    pub rejected: Counter,
    pub failed: Counter,
    /// Bucket `n` counts the calls that took at most 2^n microseconds and fit no lower one.
    histogram: [Counter; BUCKETS],
}

impl CommandStats {
    /// Counts calls that took `elapsed_us` between them.
    pub(crate) fn count(&self, calls: u64, elapsed_us: u64) {
        self.calls.add(calls);
        self.elapsed_us.add(elapsed_us);
        self.histogram[bucket_of(elapsed_us / calls.max(1))].add(calls);
    }

    /// Returns bounds in microseconds, each with the number of calls that took no longer.
    pub fn cumulative(&self) -> Vec<(u64, u64)> {
        let used = self.histogram.iter().zip(0..).filter(|(calls, _)| calls.get() > 0);
        let sums = used.scan(0, |sum, (calls, bucket)| {
            *sum += calls.get();
            Some((1 << bucket, *sum))
        });
        sums.collect()
    }
}

impl Stats {
    pub(crate) fn new(rows: &RowIndex) -> Self {
        let commands = rows.all().iter().map(|_| CommandStats::default()).collect();
        Self {
            connections: Counter::default(),
            hits: Counter::default(),
            misses: Counter::default(),
            errors: Counter::default(),
            output_limit_disconnections: Counter::default(),
            commands,
            // The default number of shards would depend on the machine.
            errors_by_code: DashMap::with_shard_amount(8),
        }
    }

    pub fn command(&self, row: &Row) -> &CommandStats {
        &self.commands[row.id]
    }

    pub fn commands_processed(&self) -> u64 {
        self.commands.iter().map(|command| command.calls.get()).sum()
    }

    pub fn errors_by_code(&self) -> BTreeMap<Vec<u8>, u64> {
        self.errors_by_code.iter().map(|entry| (entry.key().clone(), *entry.value())).collect()
    }

    #[cold]
    pub(crate) fn count_failure(&self, row: &Row, error: &[u8]) {
        self.command(row).failed.add(1);
        self.count_error(error);
    }

    /// Counts a command that was refused before it could run.
    #[cold]
    pub(crate) fn count_rejection(&self, row: &Row, error: &[u8]) {
        self.command(row).rejected.add(1);
        self.count_error(error);
    }

    /// Counts a blocked command that CLIENT UNBLOCK has ended.
    pub(crate) fn count_unblocked(&self, row: &Row, error: Option<&Error>) {
        self.command(row).count(1, 0);
        error.inspect(|error| self.count_failure(row, error.text().as_bytes()));
    }

    /// Counts an error reply under the code that it starts with.
    pub fn count_error(&self, error: &[u8]) {
        self.count_errors(error, 1);
    }

    pub(super) fn count_errors(&self, error: &[u8], times: u64) {
        self.errors.add(times);
        let (code, counts) = (error_code(error), &self.errors_by_code);
        if let Some(mut count) = counts.get_mut(code) {
            *count = count.wrapping_add(times);
        } else if counts.len() < MAX_ERROR_CODES {
            // Threads that race here pass the limit by one code each at most.
            *counts.entry(code.to_owned()).or_default() += times;
        }
    }

    pub(crate) fn reset(&self) {
        let Self { connections, hits, misses, errors, output_limit_disconnections, .. } = self;
        let totals = [connections, hits, misses, errors, output_limit_disconnections];
        let per_command = self.commands.iter().flat_map(|command| {
            let CommandStats { calls, elapsed_us, rejected, failed, histogram } = command;
            [calls, elapsed_us, rejected, failed].into_iter().chain(histogram)
        });
        totals.into_iter().chain(per_command).for_each(|counter| counter.set(0));
        self.errors_by_code.clear();
    }
}

pub(super) fn error_code(error: &[u8]) -> &[u8] {
    let code = error.split(|byte| matches!(byte, b' ' | b'\r')).next().unwrap_or_default();
    if code.len() <= 32 && !code.iter().any(u8::is_ascii_control) { code } else { b"ERR" }
}

#[inline]
fn bucket_of(elapsed_us: u64) -> usize {
    elapsed_us.min(1 << (BUCKETS - 1)).next_power_of_two().ilog2() as usize
}

/// Gathers a batch's counts, so that a run of like commands touches the shared counters once.
#[derive(Default)]
pub(crate) struct Meter {
    /// This is the latest reading of the clock.
    pub now_us: u64,
    row_id: usize,
    bucket: usize,
    calls: u64,
    elapsed_us: u64,
    hits: u64,
    misses: u64,
}

impl Meter {
    pub fn start(now_us: u64) -> Self {
        Self { now_us, ..Self::default() }
    }

    pub fn count(&mut self, stats: &Stats, row: &Row, elapsed_us: u64) {
        let bucket = bucket_of(elapsed_us);
        if (row.id, bucket) != (self.row_id, self.bucket) {
            self.flush(stats);
            (self.row_id, self.bucket) = (row.id, bucket);
        }
        self.calls += 1;
        self.elapsed_us += elapsed_us;
    }

    pub fn count_lookups(&mut self, call: &Call) {
        self.hits += call.hits.take();
        self.misses += call.misses.take();
    }

    pub fn flush(&mut self, stats: &Stats) {
        let command = &stats.commands[self.row_id];
        command.calls.add(self.calls);
        command.histogram[self.bucket].add(self.calls);
        command.elapsed_us.add(self.elapsed_us);
        stats.hits.add(self.hits);
        stats.misses.add(self.misses);
        *self = Self::start(self.now_us);
    }
}
