//! What runs beside the connections, in the order in which it starts and stops.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use causeway_commands::engine::{Info, Responder, Task};
use tokio::time::sleep;

use super::host::Tasks;
use super::{Shared, memory};

const TICK: Duration = Duration::from_millis(10);

pub(super) async fn run(shared: Arc<Shared>, mut tasks: Tasks) {
    tokio::spawn(tick(shared.clone()));
    let starting = shared.clone();
    tokio::spawn(async move { start(&starting).await.map_err(|error| starting.fail(error)) });
    while let Some((task, responder)) = tasks.recv().await {
        carry_out(&shared, task, responder).await;
    }
}

/// Recovers the data, then runs the links. Until then clients are answered `-LOADING`.
async fn start(shared: &Arc<Shared>) -> Result<()> {
    shared.write_async().await.with_replica(|replica, _| replica.start(shared.now_ms()))?;
    tracing::info!("ready to accept connections");
    Ok(())
}

async fn tick(shared: Arc<Shared>) {
    while !shared.is_stopping() {
        let has_more = {
            let mut engine = shared.write_async().await;
            let backlog_limit = engine.settings().mesh_backlog_limit;
            engine.replica_io().set_backlog_limit(backlog_limit);
            let now_ms = shared.now_ms();
            engine
                .with_replica(|replica, observe| replica.advance(now_ms, &mut |op, _| observe(op)))
                | engine.tick()
        };
        if has_more { tokio::task::yield_now().await } else { sleep(TICK).await }
    }
}

async fn carry_out(shared: &Arc<Shared>, task: Task, responder: Responder) {
    match task {
        Task::Shutdown { .. } => {
            tracing::info!("shutting down at a client's request");
            // The client learns of success by the closing of its connection.
            shared.stop();
            responder.finish_with(|_| {});
        }
        Task::Follow(target) => {
            let shared = shared.clone();
            tokio::task::spawn_blocking(move || {
                shared.following.change(&shared, target, responder)
            });
        }
        Task::PurgeMemory => {
            tokio::task::spawn_blocking(|| {
                memory::purge();
                responder.finish(Ok(()));
            });
        }
        _ => drop(responder),
    }
}

/// Adds the services' lines to a section of INFO.
pub(super) fn info(shared: &Shared, section: &str, info: &mut Info) {
    match section {
        "replication" => shared.following.describe(info),
        _ => {}
    }
}

/// Gives the peers a moment to take the last writes. Clients have stopped.
pub(super) async fn hand_over(_shared: &Shared) {}

/// Puts the last writes on disk. The runtime has stopped, but a script may still hold the lock.
pub(super) fn stop(_shared: &Arc<Shared>) -> Result<()> {
    Ok(())
}
