//! The running server: it builds the engine and the services around it, and serves clients.
//!
//! A request goes from `listener` to `connection`, which scans it; `batch` runs it under the lock;
//! `publish` hands its effects to the log and the links; and `output` sends the reply.

mod adoption;
mod batch;
mod certificates;
mod connection;
mod container;
mod dropper;
mod handover;
mod host;
mod info;
mod listener;
mod logging;
mod memory;
mod output;
mod publish;
mod services;
pub(crate) mod signals;
mod sockets;
mod startup;
mod state;
mod stopping;
mod traffic;

use std::num::NonZero;
use std::time::Duration;

use anyhow::Result;
use causeway_engine::STACK_BYTES;
use causeway_settings::Settings;
use tokio::runtime::{Builder, Runtime};

use crate::config::Config;
use signals::StopSignals;
use sockets::Sockets;
pub use startup::check;

/// Serves until a signal, SHUTDOWN or a fatal error.
pub fn run(mut config: Config) -> Result<()> {
    let runtime = runtime(&config.settings)?;
    let inside = runtime.enter();
    let mut signals = StopSignals::listen()?;
    signals::ignore_others()?;
    logging::start(&config.settings)?;
    let sockets = Sockets::bind(&config.settings)?;
    sockets::fit_open_files(&mut config.settings);
    memory::release_in_background();

    let server = startup::build(&config)?;
    announce(&config);
    let _socket_file = listener::start(&server, sockets);
    tokio::spawn(services::run(server.clone()));
    tokio::spawn(certificates::renew(server.clone(), signals::hang_ups()?));
    drop(inside);

    runtime.block_on(async {
        stopping::wait(&server, &mut signals, config.stop_with_stdin).await;
        server.shutdown.begin();
        signals::notify_supervisor("STOPPING=1");
        // Clients have stopped, and the peers get a moment to take the last writes.
        server.mesh.drain().await;
    });
    runtime.shutdown_timeout(Duration::from_millis(200));
    // A script may still hold the lock, so the last writes go to disk without it.
    let stopped = server.storage.stop();
    let failure = server.shutdown.take_failure();
    // The operating system frees a large keyspace much faster than its destructors would.
    std::mem::forget(server);
    failure.map_or(stopped, Err).inspect(|()| tracing::info!("stopped"))
}

/// On one core, a runtime without work stealing saves its atomics and wake-ups.
fn runtime(settings: &Settings) -> std::io::Result<Runtime> {
    let threads = match settings.io_threads {
        0 => std::thread::available_parallelism().map_or(1, NonZero::get).min(8),
        threads => threads,
    };
    match threads {
        1 => Builder::new_current_thread().thread_stack_size(STACK_BYTES).enable_all().build(),
        _ => Builder::new_multi_thread()
            .worker_threads(threads)
            .thread_stack_size(STACK_BYTES)
            .enable_all()
            .build(),
    }
}

fn announce(config: &Config) {
    let settings = &config.settings;
    let (version, pid) = (env!("CARGO_PKG_VERSION"), std::process::id());
    tracing::info!(version, pid, address = startup::own_address(settings), "Causeway is starting");
    if !config.ignored.is_empty() {
        tracing::warn!("these settings have no effect here: {}", config.ignored.join(", "));
    }
    config.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    if !settings.keeps_snapshots() {
        tracing::info!("appendonly is no and save is not set: nothing is kept on disk");
    }
}
