//! Frees large values on a thread of its own, so that nobody waits for that under the lock.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};

use causeway_engine::Info;

use super::memory;

pub(super) struct Dropper {
    queue: mpsc::Sender<Box<dyn Send>>,
    queued: AtomicU64,
    freed: Arc<AtomicU64>,
}

impl Dropper {
    pub fn start() -> std::io::Result<Self> {
        let (queue, garbage) = mpsc::channel();
        let dropper = Self { queue, queued: AtomicU64::new(0), freed: Arc::default() };
        let freed = dropper.freed.clone();
        std::thread::Builder::new().name("dropper".into()).spawn(move || {
            for value in garbage {
                memory::free(value);
                freed.fetch_add(1, Ordering::Relaxed);
            }
        })?;
        Ok(dropper)
    }

    pub fn discard(&self, value: impl Send + 'static) {
        self.queued.fetch_add(1, Ordering::Relaxed);
        let _ = self.queue.send(Box::new(value));
    }

    pub fn describe(&self, info: &mut Info) {
        let freed = self.freed.load(Ordering::Relaxed);
        let pending = self.queued.load(Ordering::Relaxed).saturating_sub(freed);
        info.field("lazyfree_pending_objects", pending);
        info.field("lazyfreed_objects", freed);
    }
}
