//! Reads the certificates again at SIGHUP, and when their files change.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::signal::unix::Signal;
use tokio::time::timeout;

use super::state::Server;

/// A change of `tls-auto-reload-interval` is noticed within this time.
const LOOK_INTERVAL: Duration = Duration::from_secs(1);

pub(super) async fn renew(server: Arc<Server>, mut hang_ups: Signal) {
    let mut last_look = Instant::now();
    while server.settings.get().tls_port != 0 {
        let is_asked = timeout(LOOK_INTERVAL, hang_ups.recv()).await.is_ok();
        let interval_s = server.settings.get().tls_auto_reload_interval_s;
        if is_asked || (1..=last_look.elapsed().as_secs()).contains(&interval_s) {
            last_look = Instant::now();
            let server = server.clone();
            let _ = tokio::task::spawn_blocking(move || reload(&server, is_asked)).await;
        }
    }
}

fn reload(server: &Server, is_asked: bool) {
    let settings = server.settings.get();
    if (is_asked || server.tls.have_files_changed(&settings))
        && let Err(error) = server.tls.reload(&settings)
    {
        tracing::error!("keeping the old certificates: {error:#}");
    }
}
