//! Keeps the time of the checks, and bounds their work.

/// This many units of work are allowed each millisecond. A small string takes two.
const WORK_PER_MS: i64 = 100;
/// No more than this is saved up, so it is the size of a slice.
const MOST_CREDIT: i64 = 1000;
/// A longer step of the wall clock is a jump or a freeze, and counts as this much.
const LONGEST_STEP_MS: u64 = 1000;

#[derive(Default)]
pub(super) struct Pace {
    /// This is the time since the start. It never jumps.
    pub now_ms: u64,
    /// Work may be done while this is positive. A value that cannot be hashed in slices leaves a
    /// debt.
    pub credit: i64,
    wall_ms: Option<u64>,
}

impl Pace {
    pub fn follow(&mut self, wall_ms: u64) {
        let before_ms = self.wall_ms.replace(wall_ms).unwrap_or(wall_ms);
        let step_ms = wall_ms.saturating_sub(before_ms).min(LONGEST_STEP_MS);
        self.now_ms += step_ms;
        self.credit = MOST_CREDIT.min(self.credit + step_ms as i64 * WORK_PER_MS);
    }
}
