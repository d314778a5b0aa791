//! Counts of the clients' traffic, for INFO stats.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use causeway_engine::Info;
use parking_lot::Mutex;

const SAMPLE_INTERVAL_MS: u64 = 1000;

#[derive(Default)]
pub(super) struct Traffic {
    received_bytes: AtomicU64,
    sent_bytes: AtomicU64,
    rejected_connections: AtomicU64,
    overlong_inputs: AtomicU64,
    sample: Mutex<Sample>,
}

/// The bytes received and sent up to a time, and their rates just before it.
#[derive(Default)]
struct Sample {
    time_ms: u64,
    bytes: [u64; 2],
    kilobytes_per_second: [f64; 2],
}

impl Traffic {
    pub fn count_received(&self, bytes: usize) {
        self.received_bytes.fetch_add(bytes as u64, Relaxed);
    }

    pub fn count_sent(&self, bytes: usize) {
        self.sent_bytes.fetch_add(bytes as u64, Relaxed);
    }

    pub fn count_rejection(&self) {
        self.rejected_connections.fetch_add(1, Relaxed);
    }

    /// Counts a client that is closed for passing `client-query-buffer-limit`.
    pub fn count_overlong_input(&self) {
        self.overlong_inputs.fetch_add(1, Relaxed);
    }

    /// Updates the rates, if a second has passed.
    pub fn sample(&self, now_ms: u64) {
        let mut last = self.sample.lock();
        let elapsed_ms = now_ms.abs_diff(last.time_ms);
        if elapsed_ms >= SAMPLE_INTERVAL_MS {
            let bytes = [&self.received_bytes, &self.sent_bytes].map(|total| total.load(Relaxed));
            let kilobytes =
                [0, 1].map(|at| bytes[at].saturating_sub(last.bytes[at]) as f64 / 1024.0);
            let kilobytes_per_second = kilobytes.map(|it| it * 1000.0 / elapsed_ms as f64);
            *last = Sample { time_ms: now_ms, bytes, kilobytes_per_second };
        }
    }

    pub fn reset(&self) {
        let Self { received_bytes, sent_bytes, rejected_connections, overlong_inputs, .. } = self;
        for total in [received_bytes, sent_bytes, rejected_connections, overlong_inputs] {
            total.store(0, Relaxed);
        }
    }

    pub fn describe(&self, info: &mut Info) {
        let [input, output] = self.sample.lock().kilobytes_per_second;
        info.field("total_net_input_bytes", self.received_bytes.load(Relaxed));
        info.field("total_net_output_bytes", self.sent_bytes.load(Relaxed));
        info.field("instantaneous_input_kbps", format_args!("{input:.2}"));
        info.field("instantaneous_output_kbps", format_args!("{output:.2}"));
        info.field("rejected_connections", self.rejected_connections.load(Relaxed));
        info.field("client_query_buffer_limit_disconnections", self.overlong_inputs.load(Relaxed));
    }
}
