//! Runs what goes on beside the connections: loading, the timer, and the tasks that commands ask
//! for.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use causeway_engine::{Engine, Responder, Task};
use causeway_settings::Settings;
use tokio::runtime::Handle;
use tokio::time::sleep;

use super::state::Server;
use super::{adoption, handover, memory, signals};
use crate::migrate;

pub(super) const TICK: Duration = Duration::from_millis(10);

pub(super) async fn run(server: Arc<Server>) {
    tokio::spawn(tick(server.clone()));
    if let Err(error) = start(&server).await {
        server.shutdown.fail(error);
    }
}

/// Recovers the data, then runs the links. Until then clients are answered `-LOADING`.
async fn start(server: &Arc<Server>) -> Result<()> {
    let shared = server.clone();
    let load =
        move || shared.storage.clone().start(shared.engine.clone(), adoption::find(&shared)?);
    let started = tokio::task::spawn_blocking(load).await?;
    if server.shutdown.has_begun() {
        return Ok(());
    }
    started?;
    tokio::spawn(server.mesh.clone().run());
    tracing::info!("ready to accept connections");
    signals::notify_supervisor("READY=1");
    Ok(())
}

async fn tick(server: Arc<Server>) {
    while !server.shutdown.has_begun() {
        server.traffic.sample(server.clock.now_ms());
        let has_more = advance(&mut *server.engine.write_async().await, server.clock.now_ms());
        if has_more { tokio::task::yield_now().await } else { sleep(TICK).await }
    }
}

/// Does a slice of the periodic work, and returns whether more is due.
fn advance(engine: &mut Engine, now_ms: u64) -> bool {
    let &Settings { mesh_backlog_limit, mesh_level_limit, mesh_timeout_ms, .. } = engine.settings();
    let replica = engine.replica_io();
    replica.set_backlog_limit(mesh_backlog_limit);
    replica.set_level_limit(mesh_level_limit);
    replica.set_timeout_ms(mesh_timeout_ms);
    let has_more = engine.advance(now_ms);
    engine.tick() || has_more
}

/// Starts a task that a command has asked for. The engine's lock is held, so nothing here may
/// block.
pub(super) fn carry_out(server: Arc<Server>, runtime: &Handle, task: Task, responder: Responder) {
    match task {
        Task::Save => server.storage.save(|outcome| responder.finish(outcome)),
        Task::Shutdown { save, force } => {
            drop(runtime.spawn(shut_down(server, save, force, responder)))
        }
        Task::Follow(target) => {
            runtime.spawn_blocking(move || server.following.change(target, responder));
        }
        Task::Migrate(keys) => {
            runtime.spawn_blocking(move || {
                responder.finish(migrate::send_keys(&*server.engine, &keys))
            });
        }
        Task::RunScripts => {
            runtime.spawn_blocking(move || run_forwarded_scripts(&server));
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
fn run_forwarded_scripts(server: &Server) {
    loop {
        let mut engine = server.engine.write();
        // Replies that are ready must not wait behind the script.
        engine.publish();
        if server.shutdown.has_begun() || !engine.run_forwarded_script() {
            return;
        }
    }
}

async fn shut_down(server: Arc<Server>, save: Option<bool>, force: bool, responder: Responder) {
    tracing::info!("shutting down at a client's request");
    handover::before_stopping(&server).await;
    let runtime = Handle::current();
    server.storage.clone().save_before_stopping(save, move |outcome| match outcome {
        Err(error) if !force => drop(runtime.spawn(async move {
            server.engine.write_async().await.cancel_stop();
            responder.finish(Err(error));
        })),
        _ => {
            // The client learns of success by the closing of its connection.
            server.shutdown.begin();
            responder.finish_with(|_| {});
        }
    });
}
