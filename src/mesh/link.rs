//! Moves frames between one authenticated connection and the replica.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use causeway_replica::LinkId;
use tokio::io::AsyncRead;
use tokio::task::yield_now;
use tokio::time::sleep;
use tracing::debug;

use super::Stream;
use super::admission::Admitted;
use super::framing::{self, FrameReader, FrameWriter, Frames};
use super::heartbeat::SharedWriter;
use super::outbox::Outbox;
use crate::server::Shared;

/// How long reading goes on after writing has ended. Closing a socket with unread input resets it,
/// and that could cost the peer our last frames, such as the reason why it is refused.
const LINGER: Duration = Duration::from_secs(1);
/// How long a link may put off reading for the replica's work, most of which it brought itself.
const WORK_LIMIT: Duration = Duration::from_millis(100);
/// After this much the socket may well have more, and the thread's clients get a turn first.
const MUCH_BYTES: usize = 8 * 1024;

pub async fn serve(shared: &Shared, link: LinkId, stream: impl Stream, admitted: Admitted) {
    let outbox = Arc::new(Outbox::new(link));
    shared.mesh.outboxes.lock().push(outbox.clone());
    let (source, sink) = tokio::io::split(stream);
    let limit = framing::frame_limit(admitted.version);
    let reader = FrameReader::new(source, admitted.already_read, limit);
    let writer = FrameWriter::new(Box::new(sink) as _, shared.mesh.sent_bytes.clone(), limit);
    let writer = Arc::new(SharedWriter::new(writer));
    shared.mesh.heartbeats.add(&writer);
    let sending = async {
        let outcome = send(shared, &outbox, &writer).await;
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
        outcome = receive(shared, link, reader) => outcome,
        () = stalled => Ok(()),
    };
    shared.mesh.outboxes.lock().retain(|other| other.link() != link);
    report_down(shared, link).await;
    // The replica reports a lost member. Only a broken limit is news beyond that.
    match outcome {
        Err(error) if error.kind() == io::ErrorKind::InvalidData => {
            shared.mesh.complaints.warn(format!("closed a link to a peer: {error}"));
        }
        _ => debug!("link {} ended: {outcome:?}", link.0),
    }
}

pub async fn report_down(shared: &Shared, link: LinkId) {
    shared.write_async().await.replica_io().link_down(link);
}

async fn send(shared: &Shared, outbox: &Outbox, writer: &SharedWriter) -> io::Result<()> {
    let mut batch = Vec::new();
    let mut is_behind = true;
    loop {
        if is_behind {
            // Releasing the lock fills every outbox that has room.
            drop(shared.write_async().await);
        }
        let stays_open = outbox.take(&mut batch).await;
        let mut writer = writer.lock().await;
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
    shared: &Shared,
    link: LinkId,
    mut reader: FrameReader<impl AsyncRead + Unpin>,
) -> io::Result<()> {
    while let Some(frames) = reader.read().await? {
        shared.mesh.received_bytes.fetch_add(frames.bytes() as u64, Relaxed);
        let is_much = frames.bytes() > MUCH_BYTES;
        deliver(shared, link, frames).await;
        if is_much {
            yield_now().await;
        }
    }
    Ok(())
}

/// Works off `frames` before more are read, so a peer that is faster than this member waits.
async fn deliver(shared: &Shared, link: LinkId, frames: Frames<'_>) {
    let mut has_more = {
        let mut engine = shared.write_async().await;
        let replica = engine.replica_io();
        if frames.bytes() == 0 {
            // A sign of life, while heartbeats are stuck behind a long frame.
            replica.receive(link, &[]);
        }
        frames.for_each(|frame| replica.receive_owned(link, frame));
        engine.advance(shared.now_ms())
    };
    let start = Instant::now();
    while has_more && start.elapsed() < WORK_LIMIT {
        yield_now().await;
        has_more = shared.write_async().await.advance(shared.now_ms());
    }
}
