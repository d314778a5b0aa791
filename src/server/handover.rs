//! Lets a primary pass its clients on before it shuts down.

use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::state::Server;

const POLL: Duration = Duration::from_millis(10);

/// Returns at once unless this member is a primary that clients follow, and another can take over.
pub(super) async fn before_stopping(server: &Server) {
    let patience = Duration::from_secs(server.settings.get().shutdown_timeout_s);
    let handed_over = async {
        while server.engine.write_async().await.prepare_to_stop() {
            sleep(POLL).await;
        }
    };
    // No handover can be made while a script holds the lock, or once the timer has stopped.
    let impossible = async {
        while !server.engine.shared_state().is_busy() && !server.shutdown.has_begun() {
            sleep(POLL).await;
        }
    };
    tokio::select! {
        biased;
        () = impossible => {}
        outcome = timeout(patience, handed_over) => if outcome.is_err() {
            tracing::warn!("no member has taken over as the primary within shutdown-timeout");
        },
    }
}
