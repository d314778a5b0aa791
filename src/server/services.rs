//! What runs beside the connections, in the order in which it starts and stops.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use causeway_engine::{Engine, Info, Responder, Task};
use causeway_settings::Settings;
use tokio::runtime::Handle;
use tokio::time::sleep;

use super::{Shared, memory};
use crate::{mesh, migrate};

const TICK: Duration = Duration::from_millis(10);

pub(super) async fn run(shared: Arc<Shared>) {
    tokio::spawn(tick(shared.clone()));
    if let Err(error) = start(&shared).await {
        shared.fail(error);
    }
}

/// Recovers the data, then runs the links. Until then clients are answered `-LOADING`.
async fn start(shared: &Arc<Shared>) -> Result<()> {
    let loading = shared.clone();
    let started = tokio::task::spawn_blocking(move || loading.storage.start(&loading)).await?;
    if shared.is_stopping() {
        return Ok(());
    }
    started?;
    tokio::spawn(mesh::run(shared.clone()));
    tracing::info!("ready to accept connections");
    Ok(())
}

async fn tick(shared: Arc<Shared>) {
    while !shared.is_stopping() {
        let has_more = advance(&mut *shared.write_async().await, shared.now_ms());
        if has_more { tokio::task::yield_now().await } else { sleep(TICK).await }
    }
}

/// Does a slice of the work that time calls for, and says whether more is due.
fn advance(engine: &mut Engine, now_ms: u64) -> bool {
    let &Settings { mesh_backlog_limit, mesh_level_limit, mesh_timeout_ms, .. } = engine.settings();
    let replica = engine.replica_io();
    replica.set_backlog_limit(mesh_backlog_limit);
    replica.set_level_limit(mesh_level_limit);
    replica.set_timeout_ms(mesh_timeout_ms);
    let has_more = engine.advance(now_ms);
    engine.tick() || has_more
}

/// Called under the engine's lock, so it only sets the task going.
pub(super) fn carry_out(shared: Arc<Shared>, runtime: &Handle, task: Task, responder: Responder) {
    match task {
        Task::Save => shared.storage.save(|outcome| responder.finish(outcome)),
        Task::Shutdown { save: Some(true), force } => {
            shared.clone().storage.save(move |outcome| match outcome {
                Err(error) if !force => responder.finish(Err(error)),
                _ => shut_down(&shared, responder),
            });
        }
        Task::Shutdown { .. } => shut_down(&shared, responder),
        Task::Follow(target) => {
            runtime.spawn_blocking(move || shared.following.change(&shared, target, responder));
        }
        Task::Migrate(keys) => {
            runtime.spawn_blocking(move || responder.finish(migrate::send_keys(&shared, &keys)));
        }
        Task::RunScripts => {
            runtime.spawn_blocking(move || run_forwarded_scripts(&shared));
        }
        Task::PurgeMemory => {
            runtime.spawn_blocking(|| {
                memory::purge();
                responder.finish(Ok(()));
            });
        }
    }
}

/// Takes the lock for each script anew, so that its answer leaves before the next one starts.
fn run_forwarded_scripts(shared: &Shared) {
    loop {
        let mut engine = shared.write();
        // Replies that are ready must not wait behind the script.
        shared.publish(&mut engine);
        if shared.is_stopping() || !engine.run_forwarded_script() {
            return;
        }
    }
}

fn shut_down(shared: &Shared, responder: Responder) {
    tracing::info!("shutting down at a client's request");
    // The client learns of success by the closing of its connection.
    shared.stop();
    responder.finish_with(|_| {});
}

/// Adds the services' lines to a section of INFO.
pub(super) fn info(shared: &Shared, section: &str, info: &mut Info) {
    match section {
        "persistence" => shared.storage.describe(info),
        "mesh" => shared.mesh.describe(info),
        "replication" => shared.following.describe(info),
        _ => {}
    }
}

/// Gives the peers a moment to take the last writes. Clients have stopped.
pub(super) async fn hand_over(shared: &Shared) {
    shared.mesh.drain().await;
}

/// Puts the last writes on disk. The runtime has stopped, but a script may still hold the lock.
pub(super) fn stop(shared: &Arc<Shared>) -> Result<()> {
    shared.storage.stop()
}
