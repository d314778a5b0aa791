//! Moves frames between one authenticated connection and the replica.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use causeway_commands::engine::Engine;
use causeway_commands::replica::LinkId;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::task::yield_now;
use tokio::time::sleep;
use tracing::debug;

use super::Stream;
use super::framing::{FrameReader, FrameWriter, Frames};
use super::outbox::Outbox;
use crate::server::Shared;

/// How long reading goes on after writing has ended. Closing a socket with unread input resets it,
/// and that could cost the peer our last frames, such as the reason why it is refused.
const LINGER: Duration = Duration::from_secs(1);
/// How long a link may put off reading for the replica's work, most of which it brought itself.
const WORK_LIMIT: Duration = Duration::from_millis(100);
/// After this much the socket may well have more, and the thread's clients get a turn first.
const MUCH_BYTES: usize = 8 * 1024;

pub async fn serve(shared: &Shared, link: LinkId, stream: impl Stream, already_read: BytesMut) {
    let outbox = Arc::new(Outbox::new(link));
    shared.mesh.outboxes.lock().push(outbox.clone());
    let (source, sink) = tokio::io::split(stream);
    let sending = async {
        let outcome = send(shared, &outbox, FrameWriter::new(sink, &shared.mesh.sent_bytes)).await;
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
        outcome = receive(shared, link, FrameReader::new(source, already_read)) => outcome,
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

async fn send(
    shared: &Shared,
    outbox: &Outbox,
    mut writer: FrameWriter<'_, impl AsyncWrite + Unpin>,
) -> io::Result<()> {
    let mut batch = Vec::new();
    let mut is_behind = true;
    loop {
        if is_behind {
            // Releasing the lock fills every outbox that has room.
            drop(shared.write_async().await);
        }
        let stays_open = outbox.take(&mut batch).await;
        writer.write(&mut batch).await?;
        if !stays_open {
            return writer.close().await;
        }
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
        frames.for_each(|frame| replica.receive(link, frame));
        advance(&mut engine, shared.now_ms())
    };
    let start = Instant::now();
    while has_more && start.elapsed() < WORK_LIMIT {
        yield_now().await;
        has_more = advance(&mut *shared.write_async().await, shared.now_ms());
    }
}

/// Does one slice of the replica's pending work, and returns whether more is waiting.
fn advance(engine: &mut Engine, now_ms: u64) -> bool {
    engine.with_replica(|replica, observe| replica.advance(now_ms, &mut |op, _| observe(op)))
}
