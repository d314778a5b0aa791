//! Waits for a reason to stop, and for the snapshot that must come first.

use anyhow::anyhow;
use causeway_resp::Error;
use tokio::sync::oneshot;
use tracing::{error, info};

use super::handover;
use super::signals::StopSignals;
use super::state::Server;

/// Returns when the server should stop. As in Redis, a signal does not stop it if that would lose
/// the data.
pub(super) async fn wait(server: &Server, signals: &mut StopSignals, stop_with_stdin: bool) {
    let mut stdin_ended = std::pin::pin!(end_of_stdin(stop_with_stdin));
    loop {
        let (cause, is_final) = tokio::select! {
            signal = signals.next() => (signal, false),
            () = &mut stdin_ended => ("the end of standard input", true),
            () = server.shutdown.begun() => return,
        };
        info!(cause, "shutting down");
        tokio::select! {
            () = handover::before_stopping(server) => {}
            _ = signals.next() => {}
        }
        let Err(failure) = save(server, signals).await else { return };
        let failure = failure.text().trim_start_matches("ERR ");
        if is_final {
            return server.shutdown.fail(anyhow!("{failure}"));
        }
        server.engine.write_async().await.cancel_stop();
        error!("not shutting down: {failure}. SHUTDOWN NOSAVE stops without the data");
    }
}

async fn save(server: &Server, signals: &mut StopSignals) -> Result<(), Error> {
    let (sender, mut saved) = oneshot::channel();
    server.storage.save_before_stopping(None, |outcome| _ = sender.send(outcome));
    loop {
        tokio::select! {
            biased;
            () = server.shutdown.begun() => return Ok(()),
            outcome = &mut saved => return outcome.unwrap_or(Ok(())),
            signal = signals.next() => if signal == "SIGINT" {
                server.shutdown.fail(anyhow!("interrupted again; the last snapshot was not saved"));
            }
        }
    }
}

async fn end_of_stdin(is_watched: bool) {
    if !is_watched {
        return std::future::pending().await;
    }
    let (sender, ended) = oneshot::channel();
    std::thread::spawn(move || {
        sender.send(std::io::copy(&mut std::io::stdin(), &mut std::io::sink()))
    });
    let _ = ended.await;
}
