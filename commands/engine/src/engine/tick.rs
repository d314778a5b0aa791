//! Does the work that time alone calls for.

use causeway_data::Call;
use causeway_settings::OutputLimit;

use super::Engine;
use crate::commands::mesh;
use crate::memory::advance_usage_clock;
use crate::shards::Shards;
use crate::state::LockedState;

impl Engine {
    /// The host calls this about every 10 ms. Returns true if it left work that should not wait so
    /// long.
    pub fn tick(&mut self) -> bool {
        let (now_ms, state) = (self.state.now_ms(), &mut self.state);
        state.pauses.end_if_overdue(now_ms);
        state.wakeups(now_ms).end_overdue();
        state.data.shrink_tracking();
        mesh::pursue_resync(state, now_ms);
        for client in state.primaries.review(&mut state.data, &state.shared, now_ms) {
            state.kill(&client);
        }
        if state.uptime.is_sample_due(now_ms) {
            let shared = &state.shared;
            state.uptime.sample(
                now_ms,
                shared.stats.commands_processed(),
                shared.host.used_memory(),
            );
            close_idle_and_slow_clients(state, now_ms);
        }
        let LockedState { data, pauses, memory, replicas, .. } = state;
        advance_usage_clock(data.view(&Call { now_ms, ..Call::default() }, 0));
        data.listeners.observers.note_time(now_ms);
        let has_more =
            (!data.is_loading() && !pauses.is_paused() && data.announce_expiries(now_ms))
                | memory.tick(data, pauses, now_ms)
                | replicas.tick(data, now_ms)
                | (data.replica.dataset().is_settled() && data.verify(now_ms));
        memory.replica_bytes = replicas.buffer_bytes();
        let is_moving = state.with_shards(now_ms, Shards::tick);
        self.serve_waiting_clients();
        has_more || is_moving
    }
}

/// Closes the clients that have been idle, or behind with their output, for too long.
fn close_idle_and_slow_clients(state: &LockedState, now_ms: u64) {
    let (settings, clients, observers) =
        (&state.data.settings, &state.shared.clients, state.observers());
    let (waiting, limits) = (state.waiting_clients(), &settings.client_output_buffer_limit);
    let limits_all = settings.timeout_s > 0 || limits.normal != OutputLimit::default();
    let receiving = observers.receiving_clients().filter_map(|id| clients.get(id));
    for client in if limits_all { clients.all() } else { receiving.collect() } {
        if state.replicas.has(client.id) {
            continue;
        }
        let is_receiving = observers.is_receiving(client.id);
        client.mailbox.enforce(if is_receiving { &limits.pubsub } else { &limits.normal }, now_ms);
        let is_idle = (1..client.idle_seconds(now_ms)).contains(&settings.timeout_s);
        if is_idle && !is_receiving && !waiting.contains(&client.id) {
            client.mailbox.close();
        }
    }
}
