//! What the connections of clients, peers and the HTTP port have in common.

pub mod tls;

use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;

const LINGER: Duration = Duration::from_millis(250);

/// A stream is a connection, with or without TLS.
pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Stream for S {}

/// Ends a connection, and reads on for a moment. Closing a socket with unread input resets it,
/// which can destroy the last reply on its way.
pub async fn hang_up(mut stream: impl Stream) {
    let linger = async {
        stream.shutdown().await?;
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
    };
    let _ = timeout(LINGER, linger).await;
}
