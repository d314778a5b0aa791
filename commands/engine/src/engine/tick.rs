//! The work that time alone calls for.

use std::mem;

use super::{Engine, Responder, Task};
use crate::Writer;
use crate::eviction::{self, Budget, Footprint, Room};
use crate::reclaim;
use causeway_data::Call;
use causeway_replica::announcement;
use causeway_settings::OutputLimit;

const SWEEP_INTERVAL_MS: u64 = 1000;
const PURGE_INTERVAL_MS: u64 = 50;
/// Expired keys reclaimed in one tick when memory is nearly short.
const RECLAIM_SLICE: usize = 256;

/// What the engine knows about its own run.
pub(crate) struct Uptime {
    pub started_ms: u64,
    pub run_id: String,
    pub commands_per_second: u64,
    pub peak_memory: usize,
    swept_ms: u64,
    purged_ms: u64,
    commands_at_sweep: u64,
}

impl Uptime {
    pub(super) fn new(now_ms: u64, random: &mut fastrand::Rng) -> Self {
        Self {
            started_ms: now_ms,
            run_id: (0..40).map(|_| random.digit(16)).collect(),
            commands_per_second: 0,
            peak_memory: 0,
            swept_ms: now_ms,
            purged_ms: now_ms,
            commands_at_sweep: 0,
        }
    }
}

impl Engine {
    /// Lets the replica do a slice of what is due, and tells clients what that delivers. Returns
    /// whether more can be done at once.
    pub fn advance(&mut self, now_ms: u64) -> bool {
        let Self { replica, audience, settings, host, .. } = self;
        // `now_ms` may have been read before a wait for the lock, and so before the last report came.
        let wall_ms = host.now_us() / 1000;
        let reports =
            replica.broadcast().reported_clocks().take_while(|_| !audience.channels.is_empty());
        audience.lateness.hear(wall_ms, reports, replica.broadcast().delivered());
        let has_more =
            replica.advance(now_ms, &mut |op, tag| audience.observe_delivered(op, tag, settings));
        self.attend_to_all();
        has_more
    }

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
        let has_more = self.announce(now_ms)
            | self.keep_to_budget(now_ms)
            | self.reclaim(now_ms)
            | (self.make_room(now_ms) == Room::Evicting)
            | (self.replica.store().is_settled() && self.verify(now_ms));
        self.attend_to_all();
        has_more
    }

    /// Tells clients of a slice of what has expired. Returns whether more is due.
    fn announce(&mut self, now_ms: u64) -> bool {
        self.audience.lateness.now(now_ms);
        if self.is_loading() || self.held.pause.is_some() {
            return false;
        }
        let Self { replica, audience, settings, .. } = self;
        announcement::announce_due(replica.store_mut(), now_ms, &mut |op| {
            audience.observe(op, settings)
        })
    }

    pub(crate) fn budget(&self) -> Option<Budget> {
        Budget::new(&self.settings, self.host.container_memory())
    }

    /// Tells the group's protocol how much memory replication may keep. At that limit writers wait,
    /// until the group has caught up, an absent member is removed, or writes are refused. Returns
    /// whether more is to be done at once.
    fn keep_to_budget(&mut self, now_ms: u64) -> bool {
        let polog_bytes = self.replica.store().polog_bytes();
        let Some(budget) = self.budget().filter(|_| !self.replica.is_alone()) else {
            self.replica.set_memory(polog_bytes, None);
            self.held.hold_writes(false);
            return false;
        };
        let (used_bytes, resident_bytes) = (self.host.used_memory(), self.host.resident_memory());
        let footprint = Footprint { used_bytes, resident_bytes };
        self.replica.set_memory(polog_bytes, Some(budget.limit_at(footprint)));
        self.held.hold_writes(
            self.replica.broadcast().is_memory_full() && self.write_refusal().is_none(),
        );
        if budget.calls_for_purge(footprint)
            && now_ms.abs_diff(self.pulse.purged_ms) >= PURGE_INTERVAL_MS
        {
            self.pulse.purged_ms = now_ms;
            self.host.start(Task::PurgeMemory, Responder(None));
        }
        budget.calls_for_reclaiming(footprint) && self.may_remove_keys() && {
            let call = self.begin(now_ms);
            reclaim::reclaim_now(&mut self.writer(&call, 0), RECLAIM_SLICE)
        }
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
        // One pipeline can write a great deal between two ticks.
        if !self.replica.is_alone()
            && self.budget().is_some_and(|it| self.replica.replication_bytes() > it.limit_bytes)
        {
            self.held.hold_writes(self.write_refusal().is_none());
        }
        // The write will be told the real reason.
        if self.write_refusal().is_some() {
            return Room::Enough;
        }
        if !self.may_remove_keys() {
            return if self.is_over_memory() { Room::Full } else { Room::Enough };
        }
        let call = self.begin(now_ms);
        let Self { replica, audience, settings, parts, host, .. } = self;
        let mut writer =
            Writer { replica, observer: audience, settings, call: &call, db: 0, wait: None };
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
