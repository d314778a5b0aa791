//! Receives the operating system's signals, and reports to a supervisor.

use std::io;
use std::os::unix::net::UnixDatagram;

use tokio::signal::unix::{Signal, SignalKind, signal};

pub(crate) struct StopSignals {
    interrupt: Signal,
    terminate: Signal,
}

impl StopSignals {
    pub(crate) fn listen() -> io::Result<Self> {
        let (interrupt, terminate) = (SignalKind::interrupt(), SignalKind::terminate());
        Ok(Self { interrupt: signal(interrupt)?, terminate: signal(terminate)? })
    }

    /// Waits for a signal, and names it.
    pub(crate) async fn next(&mut self) -> &'static str {
        tokio::select! {
            _ = self.interrupt.recv() => "SIGINT",
            _ = self.terminate.recv() => "SIGTERM",
        }
    }
}

/// Keeps two signals from ending the process: a hang-up, and a write past the file size limit,
/// which then fails as on a full disk.
pub(super) fn ignore_others() -> io::Result<()> {
    let file_size = SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw());
    [SignalKind::hangup(), file_size].into_iter().try_for_each(|kind| signal(kind).map(drop))
}

/// Tells systemd, if it started this process with `Type=notify`.
pub(super) fn notify_supervisor(state: &str) {
    if let Some(path) = std::env::var_os("NOTIFY_SOCKET")
        && let Err(error) =
            UnixDatagram::unbound().and_then(|it| it.send_to(state.as_bytes(), path))
    {
        tracing::warn!(%error, "cannot notify the supervisor");
    }
}
