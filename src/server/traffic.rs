//! Counts of the clients' traffic, for INFO stats.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use causeway_engine::Info;

#[derive(Default)]
pub(super) struct Traffic {
    received_bytes: AtomicU64,
    sent_bytes: AtomicU64,
    rejected_connections: AtomicU64,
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

    pub fn describe(&self, info: &mut Info) {
        info.field("total_net_input_bytes", self.received_bytes.load(Relaxed));
        info.field("total_net_output_bytes", self.sent_bytes.load(Relaxed));
        info.field("rejected_connections", self.rejected_connections.load(Relaxed));
    }
}
