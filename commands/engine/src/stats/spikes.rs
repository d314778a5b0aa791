//! The latency spikes of one event, such as `command`.

use std::collections::VecDeque;

const MAX_SAMPLES: usize = 160;

#[derive(Default)]
pub(crate) struct Series {
    samples: VecDeque<(u64, u64)>,
    worst_ms: u64,
}

impl Series {
    pub(super) fn add(&mut self, now_ms: u64, elapsed_ms: u64) {
        self.worst_ms = self.worst_ms.max(elapsed_ms);
        match self.samples.back_mut() {
            Some((second, worst)) if *second == now_ms / 1000 => *worst = elapsed_ms.max(*worst),
            _ => self.samples.push_back((now_ms / 1000, elapsed_ms)),
        }
        if self.samples.len() > MAX_SAMPLES {
            self.samples.pop_front();
        }
    }

    /// Returns each recent second that had a spike, with its worst spike in milliseconds.
    pub fn samples(&self) -> &VecDeque<(u64, u64)> {
        &self.samples
    }

    pub fn worst_ms(&self) -> u64 {
        self.worst_ms
    }
}
