//! Carries letters to and from the members of other shards.
//!
//! A connection is opened and authenticated as a peer's is, and then carries letters one way. A
//! letter that cannot be sent is dropped: the engine sends again what matters.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use dashmap::DashMap;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::Mutex;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::task::yield_now;
use tokio::time::timeout;

use super::admission::Admitted;
use super::framing::{FrameReader, FrameWriter};
use crate::net::Stream;
use crate::shared::{EngineLock, Publish};

/// No more letters are taken for an address while this much waits for it.
const MOST_QUEUED_BYTES: usize = 32 << 20;
/// A connection is closed once it has had nothing to carry for this long.
const IDLE_LIMIT: Duration = Duration::from_secs(10);
pub const REDIAL_PAUSE: Duration = Duration::from_millis(100);
/// A write may take this long, and as long again for each further megabyte.
const WRITE_LIMIT: Duration = Duration::from_secs(5);

/// The letters that wait to be sent, by address.
pub struct Post {
    queues: DashMap<String, Queue>,
    openings: (UnboundedSender<Route>, Mutex<UnboundedReceiver<Route>>),
}

struct Queue {
    letters: UnboundedSender<Vec<u8>>,
    bytes: Arc<AtomicUsize>,
}

/// The far end of a queue. Dropping it drops its letters, and the next letter makes a new one.
pub struct Route {
    pub address: String,
    letters: UnboundedReceiver<Vec<u8>>,
    bytes: Arc<AtomicUsize>,
}

impl Default for Post {
    fn default() -> Self {
        let (sender, receiver) = unbounded_channel();
        Self { queues: DashMap::with_shard_amount(2), openings: (sender, Mutex::new(receiver)) }
    }
}

impl Post {
    /// This never blocks, since the engine's lock is held.
    pub fn send(&self, address: String, letter: Vec<u8>) {
        if self.queues.get(&address).is_none_or(|queue| queue.letters.is_closed()) {
            self.queues.retain(|_, queue| !queue.letters.is_closed());
            let ((sender, letters), bytes) = (unbounded_channel(), Arc::<AtomicUsize>::default());
            self.queues.insert(address.clone(), Queue { letters: sender, bytes: bytes.clone() });
            let _ = self.openings.0.send(Route { address: address.clone(), letters, bytes });
        }
        if let Some(queue) = self.queues.get(&address)
            && queue.bytes.load(Relaxed) < MOST_QUEUED_BYTES
        {
            queue.bytes.fetch_add(letter.len(), Relaxed);
            let _ = queue.letters.send(letter);
        }
    }

    /// Waits for a route that needs a connection.
    pub async fn next_route(&self) -> Option<Route> {
        self.openings.1.lock().await.recv().await
    }
}

impl Route {
    pub async fn carry(&mut self, stream: impl Stream, admitted: &Admitted) -> io::Result<()> {
        let (mut source, sink) = tokio::io::split(stream);
        let mut writer = FrameWriter::new(sink, Arc::default(), admitted.terms);
        let (mut letters, mut byte) = (Vec::new(), [0]);
        loop {
            tokio::select! {
                // The other end sends nothing, so this ends only when it closes the connection.
                _ = source.read(&mut byte) => return Ok(()),
                count = timeout(IDLE_LIMIT, self.letters.recv_many(&mut letters, 64)) => {
                    if count.unwrap_or(0) == 0 {
                        return writer.close().await;
                    }
                }
            }
            let bytes: usize = letters.iter().map(Vec::len).sum();
            let limit = WRITE_LIMIT.saturating_mul(1 + (bytes >> 20).try_into().unwrap_or(0));
            timeout(limit, writer.write(&mut letters.drain(..).map(Bytes::from).collect()))
                .await??;
            self.bytes.fetch_sub(bytes, Relaxed);
        }
    }
}

/// Passes a connection's letters to the engine, until it ends.
pub async fn receive<P: Publish>(
    engine: &EngineLock<P>,
    mut stream: impl Stream,
    admitted: Admitted,
) -> io::Result<()> {
    let mut reader = FrameReader::new(&mut stream, admitted.already_read, admitted.terms);
    while let Ok(frames) = timeout(2 * IDLE_LIMIT, reader.read()).await {
        let Some(frames) = frames? else { break };
        let mut letters = Vec::new();
        frames.for_each(|letter| letters.push(letter));
        if !letters.is_empty() {
            let mut engine = engine.write_async().await;
            letters.iter().for_each(|letter| engine.receive_letter(letter));
        }
        yield_now().await;
    }
    stream.shutdown().await
}
