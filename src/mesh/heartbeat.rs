//! Keeps the links alive while the engine is busy.
//!
//! The replica's regular progress reports usually show that a member is alive. But they need the
//! engine's lock and an I/O thread, and a slow command can hold both. A separate thread then sends
//! empty frames, so that peers do not take this member for dead.

use std::io;
use std::pin::pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::task::{Context, Waker};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::io::AsyncWrite;

use super::framing::FrameWriter;

/// The first heartbeat is sent after two intervals at most, well within the shortest
/// `mesh-timeout`.
const INTERVAL: Duration = Duration::from_millis(250);

/// A link's task and the heartbeat thread share its sending half. Whoever holds the lock writes
/// whole frames.
pub type SharedWriter = tokio::sync::Mutex<FrameWriter<Box<dyn AsyncWrite + Unpin + Send>>>;

#[derive(Default)]
pub struct Heartbeats {
    /// This is true if the engine's lock has been released since the thread last checked.
    has_progressed: AtomicBool,
    writers: Mutex<Vec<Weak<SharedWriter>>>,
}

impl Heartbeats {
    pub fn start(self: &Arc<Self>) -> io::Result<()> {
        let heartbeats = Arc::downgrade(self);
        let run = move || {
            while heartbeats.upgrade().map(|heartbeats| heartbeats.beat_if_busy()).is_some() {
                std::thread::sleep(INTERVAL);
            }
        };
        std::thread::Builder::new().name("heartbeat".into()).spawn(run).map(drop)
    }

    /// Sends heartbeats on a link, when they are needed, for as long as its writer lives.
    pub fn add(&self, writer: &Arc<SharedWriter>) {
        let mut writers = self.writers.lock();
        writers.retain(|writer| writer.strong_count() > 0);
        writers.push(Arc::downgrade(writer));
    }

    pub fn note_progress(&self) {
        self.has_progressed.store(true, Relaxed);
    }

    fn beat_if_busy(&self) {
        if self.has_progressed.swap(false, Relaxed) {
            return;
        }
        for writer in self.writers.lock().iter().filter_map(Weak::upgrade) {
            let Ok(mut writer) = writer.try_lock() else { continue };
            // The frame is one byte, so it is never torn. If the socket is full, it goes later.
            let mut empty_frame = vec![Bytes::new()];
            let _ =
                pin!(writer.write(&mut empty_frame)).poll(&mut Context::from_waker(Waker::noop()));
        }
    }
}
