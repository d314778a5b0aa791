//! Keeps memory within its limits, by reclaiming expired data, evicting keys and holding writers.

mod budget;
mod data_size;
mod eviction;
mod peak;
mod reclaim;
mod victims;

use std::sync::Arc;

use causeway_settings::Settings;

use self::budget::{Budget, Footprint};
use self::eviction::Evictor;
pub(crate) use self::eviction::{Room, advance_usage_clock};
use self::reclaim::Reclaimer;
use crate::data_access::DataAccess;
use crate::host::{Host, Responder, Task};
use crate::waiting::Pauses;

const PURGE_INTERVAL_MS: u64 = 50;
/// One tick reclaims this many expired keys when memory is nearly short.
const RECLAIM_SLICE: usize = 256;

pub(crate) struct MemoryLimiter {
    host: Arc<dyn Host>,
    evictor: Evictor,
    reclaimer: Reclaimer,
    /// The host was last asked at this time to give free pages back to the system.
    purged_ms: u64,
    /// Memory has been over `maxmemory` since this time, and was for so long before that.
    exceeded_since_ms: Option<u64>,
    exceeded_before_ms: u64,
    /// The stream to Redis replicas holds this much. Evicting keys would only add to it.
    pub replica_bytes: usize,
}

impl MemoryLimiter {
    pub fn new(host: Arc<dyn Host>, now_ms: u64) -> Self {
        Self {
            host,
            evictor: Evictor::default(),
            reclaimer: Reclaimer::default(),
            purged_ms: now_ms,
            exceeded_since_ms: None,
            exceeded_before_ms: 0,
            replica_bytes: 0,
        }
    }

    /// Does a slice of each kind of work. Returns whether more is to be done at once.
    pub fn tick(&mut self, data: &mut DataAccess, pauses: &mut Pauses, now_ms: u64) -> bool {
        let has_more =
            self.keep_to_budget(data, pauses, now_ms) | self.reclaim(data, pauses, now_ms);
        let room = self.make_room(data, pauses, now_ms);
        if room == Room::Enough {
            (self.exceeded_before_ms, self.exceeded_since_ms) = (self.exceeded_ms(now_ms).1, None);
        } else {
            self.exceeded_since_ms.get_or_insert(now_ms);
        }
        has_more || room == Room::Evicting
    }

    /// Returns for how long memory has been over `maxmemory`: this time, and in all.
    pub fn exceeded_ms(&self, now_ms: u64) -> (u64, u64) {
        let current = self.exceeded_since_ms.map_or(0, |since_ms| now_ms.saturating_sub(since_ms));
        (current, self.exceeded_before_ms + current)
    }

    pub fn reset_stats(&mut self) {
        (self.exceeded_since_ms, self.exceeded_before_ms) = (None, 0);
    }

    /// Evicts a slice of keys if memory is over `maxmemory`.
    pub fn make_room(&mut self, data: &mut DataAccess, pauses: &mut Pauses, now_ms: u64) -> Room {
        if data.settings.maxmemory == 0 {
            return Room::Enough;
        }
        // One pipeline can write a great deal between two ticks.
        if !data.replica.is_alone()
            && self
                .replication_limit(&data.settings)
                .is_some_and(|limit| data.replica.replication_bytes() > limit)
        {
            pauses.hold_writes(data.write_refusal().is_none());
        }
        // The write will be told the real reason.
        if data.write_refusal().is_some() {
            return Room::Enough;
        }
        if !may_remove_keys(data, pauses) {
            return if self.is_over_limit(&data.settings) { Room::Full } else { Room::Enough };
        }
        let call = data.begin(now_ms);
        let used_bytes = || self.host.used_memory().saturating_sub(self.replica_bytes);
        self.evictor.make_room(&mut data.writer(&call, 0), &used_bytes)
    }

    #[inline]
    pub fn is_over_limit(&self, settings: &Settings) -> bool {
        settings.maxmemory > 0
            && self.host.used_memory().saturating_sub(self.replica_bytes) > settings.maxmemory
    }

    /// Returns how many bytes replication may keep, if anything limits that.
    pub fn replication_limit(&self, settings: &Settings) -> Option<usize> {
        self.budget(settings).map(|budget| budget.limit_bytes)
    }

    fn budget(&self, settings: &Settings) -> Option<Budget> {
        Budget::new(settings, self.host.container_memory())
    }

    /// Tells the group's protocol how much memory replication may keep. At that limit writers wait,
    /// until the group has caught up, an absent member is removed, or writes are refused. Returns
    /// whether more is to be done at once.
    fn keep_to_budget(&mut self, data: &mut DataAccess, pauses: &mut Pauses, now_ms: u64) -> bool {
        let polog_bytes = data.replica.dataset().polog_bytes();
        let Some(budget) = self.budget(&data.settings).filter(|_| !data.replica.is_alone()) else {
            data.replica.set_memory(polog_bytes, None);
            pauses.hold_writes(false);
            return false;
        };
        let (used_bytes, resident_bytes) = (self.host.used_memory(), self.host.resident_memory());
        let footprint = Footprint { used_bytes, resident_bytes };
        data.replica.set_memory(polog_bytes, Some(budget.limit_at(footprint)));
        pauses.hold_writes(
            data.replica.broadcast().is_memory_full() && data.write_refusal().is_none(),
        );
        if budget.calls_for_purge(footprint) && now_ms.abs_diff(self.purged_ms) >= PURGE_INTERVAL_MS
        {
            self.purged_ms = now_ms;
            self.host.start(Task::PurgeMemory, Responder(None));
        }
        budget.calls_for_reclaiming(footprint) && may_remove_keys(data, pauses) && {
            let call = data.begin(now_ms);
            reclaim::reclaim_now(&mut data.writer(&call, 0), RECLAIM_SLICE)
        }
    }

    /// Reclaims a slice of the expired keys. Returns whether more are due.
    fn reclaim(&mut self, data: &mut DataAccess, pauses: &Pauses, now_ms: u64) -> bool {
        may_remove_keys(data, pauses) && {
            let call = data.begin(now_ms);
            self.reclaimer.reclaim(&mut data.writer(&call, 0))
        }
    }
}

fn may_remove_keys(data: &DataAccess, pauses: &Pauses) -> bool {
    !data.is_loading() && !pauses.is_paused() && data.write_refusal().is_none()
}
