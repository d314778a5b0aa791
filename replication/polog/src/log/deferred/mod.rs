//! The keys whose merge is put off, and the choice of when to do it.
//!
//! A late edit makes its cell stale, and the rebuild redoes every later edit. After a network cut
//! each slice of deliveries brings more late edits, so a rebuild after each would take quadratic
//! time. A rebuild that does not fit into its slice is therefore put off, and the deferred keys go
//! through these stages:
//!
//! | Stage | Deliveries | Ends |
//! |---|---|---|
//! | Deferred | go on | after a wait in proportion to the effort, or sooner if late edits pause |
//! | Under way | wait | when the last key is rebuilt, a budget at a time |
//! | Yielding | wait | once those who waited for the keys have had a turn |
//!
//! So rebuilds take a bounded share of the time that catching up lasts, whoever asks for the keys,
//! and nobody waits for longer than a few rebuilds would take.
//!
//! A deferred key has its right deadline, but some of its cells are behind or missing, and no
//! client may read it. A cell never holds a half-made content. Whoever cannot wait finishes the
//! key.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use causeway_store::keyspace::Database;
use causeway_trcb::Merging;

use super::Polog;

/// This is the [effort](causeway_store::Delta::effort) of one slice, which takes a few
/// milliseconds.
const SLICE: usize = 16 << 10;
/// Each millisecond of waiting allows this much effort, which takes a small part of a millisecond.
const EFFORT_PER_MS: usize = 500;
/// A wait may last this many times its estimate, if the last rebuild was long.
const MOST_STRETCH: u64 = 8;
/// Slices come this often when idle. More time between two was spent working, or without a CPU.
const LONGEST_STEP_MS: u64 = 10;
/// A pause in late edits ends the wait once it has lasted the length of the wait divided by this.
const PAUSE_DIVISOR: u64 = 8;
/// Deliveries yield for this long, so that a woken client can run and the engine can tick.
const TURN_MS: u64 = 20;
/// Deliveries yield for this long if a snapshot is waiting, so that it can be asked for again.
const SNAPSHOT_TURN_MS: u64 = 200;

#[derive(Default)]
pub(crate) struct DeferredMerges {
    /// This maps each database and key to the effort that it seemed to need when it was put off.
    keys: BTreeMap<(usize, Vec<u8>), usize>,
    estimate: usize,
    stage: Stage,
    /// The effort of the last rebuild calls for a wait until this time. Estimates can be too low,
    /// and this bounds the harm.
    paid_ms: u64,
    is_snapshot_waiting: bool,
    /// Waits are counted on this clock. It lags on a slow machine, where rebuilds cost more.
    now_ms: u64,
    last_slice_ms: u64,
    /// This is the effort of one slice, if it is not [`SLICE`].
    slice_effort: Option<usize>,
    /// This is the sum of all effort so far.
    spent: usize,
}

#[derive(Clone, Copy, Default)]
enum Stage {
    #[default]
    Idle,
    Deferred {
        since_ms: u64,
        last_edit_ms: u64,
    },
    UnderWay {
        spent_before: usize,
    },
    Yielding {
        until_ms: u64,
    },
}

impl DeferredMerges {
    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    pub fn set_slice_effort(&mut self, effort: usize) {
        self.slice_effort = Some(effort.max(1));
    }

    /// Ends the wait, and makes the next turn long enough for a snapshot to begin.
    pub fn hurry(&mut self) {
        self.is_snapshot_waiting = true;
    }

    /// Rebuilds the keys that have just become stale or puts them off, and then moves on to the
    /// next stage if that is due.
    pub fn slice(&mut self, logs: &mut [Polog], dbs: &mut [Database], now_ms: u64) -> Merging {
        let slice_effort = self.slice_effort.unwrap_or(SLICE);
        let (mut budget, mut has_new_edits) = (slice_effort, false);
        for (at, (log, db)) in logs.iter_mut().zip(&mut *dbs).enumerate() {
            has_new_edits |= std::mem::take(&mut log.has_late_edits);
            while let Some(key) = log.stale.pop() {
                if let Some(effort) = log.settle_if_cheap(db, &key, &mut budget) {
                    let before = self.keys.insert((at, key), effort).unwrap_or(0);
                    self.estimate = self.estimate + effort - before;
                }
            }
        }
        if let Stage::UnderWay { .. } = self.stage {
            self.rebuild(logs, dbs, &mut budget);
        }
        self.spent = self.spent.wrapping_add(slice_effort - budget);
        let last_ms = std::mem::replace(&mut self.last_slice_ms, now_ms);
        self.now_ms += now_ms.saturating_sub(last_ms).min(LONGEST_STEP_MS);
        self.stage = self.next_stage(has_new_edits, self.now_ms);
        match self.stage {
            Stage::Idle => Merging::Done,
            Stage::Deferred { .. } => Merging::Deferred,
            Stage::UnderWay { .. } => Merging::UnderWay,
            Stage::Yielding { .. } => Merging::Yielding,
        }
    }

    /// Rebuilds keys in order until `budget` is spent.
    pub fn rebuild(&mut self, logs: &mut [Polog], dbs: &mut [Database], budget: &mut usize) {
        while let Some(first) = self.keys.first_entry() {
            let (at, key) = first.key();
            if !logs[*at].settle_slice(&mut dbs[*at], key, budget) {
                return;
            }
            self.estimate -= first.remove();
        }
    }

    fn next_stage(&mut self, has_new_edits: bool, now_ms: u64) -> Stage {
        match self.stage {
            Stage::UnderWay { spent_before } if self.is_empty() => {
                let effort = self.spent.wrapping_sub(spent_before);
                self.paid_ms = now_ms + (effort / EFFORT_PER_MS) as u64;
                let is_long = std::mem::take(&mut self.is_snapshot_waiting);
                let turn_ms = if is_long { SNAPSHOT_TURN_MS } else { TURN_MS };
                Stage::Yielding { until_ms: now_ms + turn_ms }
            }
            Stage::UnderWay { .. } => self.stage,
            Stage::Yielding { until_ms } if now_ms < until_ms && self.is_empty() => self.stage,
            _ if self.is_empty() => Stage::Idle,
            Stage::Idle | Stage::Yielding { .. } => {
                Stage::Deferred { since_ms: now_ms, last_edit_ms: now_ms }
            }
            Stage::Deferred { since_ms, last_edit_ms } => {
                let last_edit_ms = if has_new_edits { now_ms } else { last_edit_ms };
                let least_ms = (self.estimate / EFFORT_PER_MS) as u64;
                let wait_ms =
                    self.paid_ms.saturating_sub(since_ms).clamp(least_ms, MOST_STRETCH * least_ms);
                let due_ms = (since_ms + wait_ms).min(last_edit_ms + wait_ms / PAUSE_DIVISOR + 1);
                if now_ms >= due_ms || self.is_snapshot_waiting {
                    Stage::UnderWay { spent_before: self.spent }
                } else {
                    Stage::Deferred { since_ms, last_edit_ms }
                }
            }
        }
    }
}
