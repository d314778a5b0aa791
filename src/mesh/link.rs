//! Moves frames between one authenticated connection and the replica.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use causeway_engine::Info;
use causeway_replica::LinkId;
use tokio::io::AsyncRead;
use tokio::task::yield_now;
use tokio::time::sleep;

use super::admission::Admitted;
use super::framing::{FrameReader, FrameWriter, Frames};
use super::heartbeat::SharedWriter;
use super::outbox::Outbox;
use super::outgoing::Outgoing;
use crate::net::Stream;
use crate::shared::{Clock, CurrentSettings, EngineLock, Publish};

/// Reading goes on for this long after writing has ended. Closing a socket with unread input resets
/// it, and that could cost the peer our last frames, such as the reason why it is refused.
const LINGER: Duration = Duration::from_secs(1);
/// A link may put off its next read for this long while the replica applies what has arrived.
const WORK_LIMIT: Duration = Duration::from_millis(100);
/// After a read of this size the socket probably has more, so the thread's clients get a turn
/// first.
const LARGE_READ_BYTES: usize = 8 * 1024;

/// Serves the open links, and counts their bytes as they are on the wire.
pub struct Links<P> {
    engine: Arc<EngineLock<P>>,
    outgoing: Arc<Outgoing>,
    settings: CurrentSettings,
    clock: Clock,
    sent_bytes: Arc<AtomicU64>,
    received_bytes: AtomicU64,
}

impl<P: Publish> Links<P> {
    pub fn new(
        engine: Arc<EngineLock<P>>,
        outgoing: Arc<Outgoing>,
        settings: CurrentSettings,
        clock: Clock,
    ) -> Self {
        Self {
            engine,
            outgoing,
            settings,
            clock,
            sent_bytes: Arc::default(),
            received_bytes: AtomicU64::new(0),
        }
    }

    pub fn describe(&self, info: &mut Info) {
        info.field("mesh_sent_bytes", self.sent_bytes.load(Relaxed));
        info.field("mesh_received_bytes", self.received_bytes.load(Relaxed));
    }

    /// Moves frames in both directions until the link ends, and then tells the replica so.
    pub async fn serve(
        &self,
        link: LinkId,
        stream: impl Stream,
        admitted: Admitted,
    ) -> io::Result<()> {
        let (source, sink) = tokio::io::split(stream);
        let reader = FrameReader::new(source, admitted.already_read, admitted.terms);
        let writer = FrameWriter::new(Box::new(sink) as _, self.sent_bytes.clone(), admitted.terms);
        let writer = Arc::new(SharedWriter::new(writer));
        let outbox = self.outgoing.add_link(link, &writer);
        let sending = async {
            let outcome = self.send(&outbox, &writer).await;
            sleep(LINGER).await;
            outcome
        };
        let stalled = async {
            outbox.given_up().await;
            sleep(LINGER).await;
        };
        let outcome = tokio::select! {
            biased;
            outcome = sending => outcome,
            outcome = self.receive(link, reader) => outcome,
            () = stalled => Ok(()),
        };
        self.outgoing.remove_link(link);
        self.report_down(link).await;
        outcome
    }

    pub async fn report_down(&self, link: LinkId) {
        self.engine.write_async().await.replica_io().link_down(link);
    }

    async fn send(&self, outbox: &Outbox, writer: &SharedWriter) -> io::Result<()> {
        let mut batch = Vec::new();
        let mut is_behind = true;
        loop {
            if is_behind {
                // Releasing the lock fills every outbox that has room.
                drop(self.engine.write_async().await);
            }
            let stays_open = outbox.take(&mut batch).await;
            let mut writer = writer.lock().await;
            writer.set_compression(self.settings.get().mesh_compression);
            writer.write(&mut batch).await?;
            if !stays_open {
                return writer.close().await;
            }
            drop(writer);
            is_behind = outbox.written();
            if is_behind {
                yield_now().await;
            }
        }
    }

    async fn receive(
        &self,
        link: LinkId,
        mut reader: FrameReader<impl AsyncRead + Unpin>,
    ) -> io::Result<()> {
        while let Some(frames) = reader.read().await? {
            self.received_bytes.fetch_add(frames.wire_bytes() as u64, Relaxed);
            let is_large = frames.bytes() > LARGE_READ_BYTES;
            self.deliver(link, frames).await;
            if is_large {
                yield_now().await;
            }
        }
        Ok(())
    }

    /// Applies `frames` before more are read, so a peer that is faster than this member has to
    /// wait.
    async fn deliver(&self, link: LinkId, frames: Frames<'_>) {
        let mut has_more = {
            let mut engine = self.engine.write_async().await;
            let replica = engine.replica_io();
            if frames.bytes() == 0 {
                // Part of a long frame has arrived. That shows that the peer is alive, although its
                // heartbeats are stuck behind the frame.
                replica.receive(link, &[]);
            }
            frames.for_each(|frame| replica.receive_owned(link, frame));
            engine.advance(self.clock.now_ms())
        };
        let start = Instant::now();
        while has_more && start.elapsed() < WORK_LIMIT {
            yield_now().await;
            has_more = self.engine.write_async().await.advance(self.clock.now_ms());
        }
    }
}
