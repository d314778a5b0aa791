//! When deliveries and compaction may run.
//!
//! A *pass* of compaction visits all that is unstable, in slices, so passes must not follow each
//! other closely. A pass is owed whenever more has become stable since the last one began. It works
//! on what was stable at its start. The application's merging can hold back both it and deliveries.

use super::state::State;
use crate::application::{Application, Merging};
use crate::status::Phase;
use crate::tag::Vector;

/// Passes keep at least this far apart.
const PASS_MS: u64 = 50;
/// The pause grows with what the last pass had to leave.
const ENTRIES_PER_PAUSE_MS: u64 = 1000;
const MAX_PAUSE_MS: u64 = 10_000;
/// A pass that frees less than this part of what it found was mostly wasted.
const FRUITFUL_DIVISOR: usize = 4;
/// After a wasted pass, the next that can only free a part waits this many times as long.
const WASTED_PAUSE_FACTOR: u64 = 8;
/// No time passes in a replay, so there a pass waits for this many bytes of messages per entry.
const REPLAYED_BYTES_PER_ENTRY: usize = 8;

#[derive(Default)]
pub struct Pacing {
    are_deliveries_held: bool,
    /// What the application said after the last slice of deliveries.
    merging: Merging,
    is_pass_owed: bool,
    /// What was stable when the pass under way began.
    pass: Option<Vector>,
    /// How much was unstable when the last pass began.
    found: usize,
    /// A pass that will free everything may begin at this time.
    next_full_pass_ms: u64,
    next_pass_ms: u64,
    /// The size of the messages applied since the last pass began.
    bytes_since_pass: usize,
}

/// Where compaction stands after a slice.
pub enum Pass {
    /// Nothing can be done now.
    Idle,
    /// More can be done at once.
    Unfinished,
    /// The application has compacted all of these messages.
    Ended(Vector),
}

impl Pacing {
    pub fn hold_deliveries(&mut self, is_held: bool) {
        self.are_deliveries_held = is_held;
    }

    pub fn may_deliver(&self) -> bool {
        !self.are_deliveries_held && matches!(self.merging, Merging::Done | Merging::Deferred)
    }

    pub fn note_merging(&mut self, merging: Merging) {
        self.merging = merging;
    }

    pub fn note_applied(&mut self, bytes: usize) {
        self.bytes_since_pass += bytes;
    }

    pub fn owe_pass(&mut self) {
        self.is_pass_owed = true;
    }

    pub fn is_pass_owed(&self) -> bool {
        self.is_pass_owed
    }

    /// Gives up the pass under way for a new one, as the data is no longer what it began with.
    pub fn restart(&mut self) {
        (self.pass, self.is_pass_owed) = (None, true);
    }

    pub fn compact_slice(
        &mut self,
        application: &mut dyn Application,
        state: &State,
        phase: Phase,
        now_ms: u64,
    ) -> Pass {
        match self.merging {
            Merging::Deferred => return Pass::Idle,
            Merging::UnderWay => return Pass::Unfinished,
            Merging::Done | Merging::Yielding => {}
        }
        let may_begin = state.is_alone()
            || match phase {
                Phase::Recovering => {
                    self.bytes_since_pass >= application.unstable_len() * REPLAYED_BYTES_PER_ENTRY
                }
                Phase::Seeking | Phase::Member => {
                    now_ms >= self.next_pass_ms
                        || (now_ms >= self.next_full_pass_ms && state.stable() == state.delivered())
                }
            };
        if self.pass.is_none() && self.is_pass_owed && may_begin {
            self.pass = Some(state.stable().clone());
            self.found = application.unstable_len();
            (self.is_pass_owed, self.bytes_since_pass) = (false, 0);
        }
        let Some(stable) = self.pass.take_if(|stable| !application.stabilize(stable)) else {
            return if self.pass.is_some() { Pass::Unfinished } else { Pass::Idle };
        };
        self.pause(application.unstable_len(), now_ms);
        Pass::Ended(stable)
    }

    /// A pass visits all that is left. At a fixed pace, healing would take quadratic time.
    fn pause(&mut self, left: usize, now_ms: u64) {
        let was_wasted = self.found.saturating_sub(left) < self.found / FRUITFUL_DIVISOR;
        let factor = if was_wasted { WASTED_PAUSE_FACTOR } else { 1 };
        let pause_ms = left as u64 * factor / ENTRIES_PER_PAUSE_MS;
        self.next_full_pass_ms = now_ms + PASS_MS;
        self.next_pass_ms = self.next_full_pass_ms + pause_ms.min(MAX_PAUSE_MS);
    }
}
