//! The work that time alone calls for.

use std::mem;

use super::Engine;
use crate::Writer;
use crate::eviction::{self, Room};
use crate::keyspace::Call;
use crate::settings::OutputLimit;

const SWEEP_INTERVAL_MS: u64 = 1000;

/// What the engine knows about its own run.
pub(crate) struct Pulse {
    pub started_ms: u64,
    pub run_id: String,
    pub commands_per_second: u64,
    pub peak_memory: usize,
    swept_ms: u64,
    commands_at_sweep: u64,
}

impl Pulse {
    pub(super) fn new(now_ms: u64, random: &mut fastrand::Rng) -> Self {
        Self {
            started_ms: now_ms,
            run_id: (0..40).map(|_| random.digit(16)).collect(),
            commands_per_second: 0,
            peak_memory: 0,
            swept_ms: now_ms,
            commands_at_sweep: 0,
        }
    }
}

impl Engine {
    /// To be called about every 10 ms. Returns true if it left work that should not wait so long.
    pub fn tick(&mut self) -> bool {
        let now_ms = self.now_ms();
        self.end_overdue_waits(now_ms);
        self.audience.tracking.shrink(&self.settings);
        if now_ms.abs_diff(self.pulse.swept_ms) >= SWEEP_INTERVAL_MS {
            self.sample(now_ms);
            self.sweep_clients(now_ms);
        }
        eviction::tick(self.view(&Call { now_ms, ..Call::default() }, 0));
        let has_more =
            self.reclaim(now_ms) | (self.make_room(now_ms) == Room::Evicting) | self.verify(now_ms);
        self.attend_to_all();
        has_more
    }

    /// Reclaims a slice of the expired keys. Returns whether more are due.
    fn reclaim(&mut self, now_ms: u64) -> bool {
        if !self.may_remove_keys() {
            return false;
        }
        let (call, mut reclaimer) = (self.begin(now_ms), mem::take(&mut self.parts.reclaimer));
        let has_more = reclaimer.reclaim(&mut self.writer(&call, 0));
        self.parts.reclaimer = reclaimer;
        has_more
    }

    /// Evicts a slice of keys if memory is over the limit.
    pub(super) fn make_room(&mut self, now_ms: u64) -> Room {
        if self.settings.maxmemory == 0 {
            return Room::Enough;
        }
        if !self.may_remove_keys() {
            return if self.is_over_memory() { Room::Full } else { Room::Enough };
        }
        let call = self.begin(now_ms);
        let Self { replica, audience, settings, parts, host, .. } = self;
        let mut writer = Writer { replica, audience, settings, call: &call, db: 0, wait: None };
        parts.evictor.make_room(&mut writer, &|| host.used_memory())
    }

    pub(super) fn is_over_memory(&self) -> bool {
        self.settings.maxmemory > 0 && self.host.used_memory() > self.settings.maxmemory
    }

    fn may_remove_keys(&self) -> bool {
        !self.is_loading() && self.held.pause.is_none() && self.write_refusal().is_none()
    }

    fn sample(&mut self, now_ms: u64) {
        let (commands, pulse) = (self.lobby.stats.commands_processed(), &mut self.pulse);
        let new_commands = commands.saturating_sub(pulse.commands_at_sweep);
        pulse.commands_per_second = new_commands * 1000 / now_ms.abs_diff(pulse.swept_ms);
        (pulse.swept_ms, pulse.commands_at_sweep) = (now_ms, commands);
        pulse.peak_memory = pulse.peak_memory.max(self.host.used_memory());
    }

    /// Closes the clients that have been idle, or behind with their output, for too long.
    fn sweep_clients(&mut self, now_ms: u64) {
        let waiting = self.waiting_clients();
        let limits = &self.settings.client_output_buffer_limit;
        let limits_all = self.settings.timeout_s > 0 || limits.normal != OutputLimit::default();
        let listeners = self.audience.listeners().filter_map(|id| self.lobby.client(id));
        for client in if limits_all { self.lobby.clients() } else { listeners.collect() } {
            let listens = self.audience.listens(client.id);
            client.mailbox.enforce(if listens { &limits.pubsub } else { &limits.normal }, now_ms);
            let is_idle = (1..client.idle_seconds(now_ms)).contains(&self.settings.timeout_s);
            if is_idle && !listens && !waiting.contains(&client.id) {
                client.mailbox.close();
            }
        }
    }
}
