//! What INFO says about this run of the server.

const SAMPLE_INTERVAL_MS: u64 = 1000;

pub(crate) struct Uptime {
    started_ms: u64,
    run_id: String,
    commands_per_second: u64,
    peak_memory: usize,
    sampled_ms: u64,
    commands_at_sample: u64,
}

impl Uptime {
    pub fn new(now_ms: u64, random: &mut fastrand::Rng) -> Self {
        Self {
            started_ms: now_ms,
            run_id: (0..40).map(|_| random.digit(16)).collect(),
            commands_per_second: 0,
            peak_memory: 0,
            sampled_ms: now_ms,
            commands_at_sample: 0,
        }
    }

    pub fn is_sample_due(&self, now_ms: u64) -> bool {
        now_ms.abs_diff(self.sampled_ms) >= SAMPLE_INTERVAL_MS
    }

    /// Updates the rate of commands and the peak of memory. A sample must be due.
    pub fn sample(&mut self, now_ms: u64, commands: u64, used_memory: usize) {
        let new_commands = commands.saturating_sub(self.commands_at_sample);
        self.commands_per_second = new_commands * 1000 / now_ms.abs_diff(self.sampled_ms);
        (self.sampled_ms, self.commands_at_sample) = (now_ms, commands);
        self.peak_memory = self.peak_memory.max(used_memory);
    }

    pub fn seconds(&self, now_ms: u64) -> u64 {
        now_ms.saturating_sub(self.started_ms) / 1000
    }

    pub fn run_id(&self) -> &str {
        &self.run_id
    }

    pub fn commands_per_second(&self) -> u64 {
        self.commands_per_second
    }

    pub fn peak_memory(&self) -> usize {
        self.peak_memory
    }

    pub fn reset_peak_memory(&mut self) {
        self.peak_memory = 0;
    }
}
