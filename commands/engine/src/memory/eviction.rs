//! Keeps memory under `maxmemory`.
//!
//! Expired data goes first, under any policy. An eviction reaches every member, and cancels only
//! what was seen here. Only local writes are ever refused. While the group follows a Redis, nothing
//! is evicted: that server's next write may edit the key.

use causeway_data::{View, Writer};
use causeway_polog::{Action, Reach};
use causeway_replica::Event;
use causeway_settings::MaxmemoryPolicy;
use causeway_store::DATABASES;
use causeway_store::keyspace::Counting;

use super::data_size::DataSize;
use super::peak::RecentPeak;
use super::reclaim;
use super::victims::Pool;
use crate::following;

/// One call evicts at most this many keys.
const SLICE: usize = 128;
/// Replication may really hold this many times its own estimate. See [`Evictor::counted_bytes`].
const REPLICATION_ERROR_FACTOR: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Room {
    Enough,
    /// Memory is still over the limit, and more can be evicted. Writes may go on.
    Evicting,
    /// Memory is over the limit, and the policy allows nothing to be evicted.
    Full,
}

/// Advances the clock by which LRU and LFU record the use of keys.
pub fn advance_usage_clock(view: View) {
    use MaxmemoryPolicy::{AllkeysLfu, VolatileLfu};
    let settings = view.settings;
    let counting =
        matches!(settings.maxmemory_policy, AllkeysLfu | VolatileLfu).then_some(Counting {
            log_factor: settings.lfu_log_factor,
            decay_minutes: settings.lfu_decay_time,
        });
    for db in 0..DATABASES as u8 {
        view.dataset.db(db).usage().tick(view.now_ms(), counting);
    }
}

#[derive(Default)]
pub struct Evictor {
    pool: Pool,
    data_size: DataSize,
    replication: RecentPeak,
}

impl Evictor {
    /// Reclaims or evicts one slice of keys if memory is over the limit.
    pub fn make_room(&mut self, writer: &mut Writer, used_memory: &dyn Fn() -> usize) -> Room {
        let limit = writer.settings.maxmemory;
        if limit == 0 {
            return Room::Enough;
        }
        if !writer.replica.is_alone() {
            self.data_size.advance(writer.view());
        }
        let mut has_expired_data = true;
        for _ in 0..SLICE {
            if self.counted_bytes(writer, used_memory()) <= limit {
                return Room::Enough;
            }
            // A value that waits to be dropped outside the lock must not cost other keys theirs.
            if !writer.replica.dataset_mut().take_garbage().is_empty() {
                continue;
            }
            if following::is_leased(writer.replica, writer.now_ms()) {
                return Room::Full;
            }
            has_expired_data = has_expired_data && reclaim::reclaim_now(writer, 1);
            if has_expired_data {
                continue;
            }
            let Some((db, key)) = self.pool.next(writer.view()) else { return Room::Full };
            let writer = &mut writer.in_db(db);
            writer.issue(&key, Action::Delete(Reach::Seen));
            writer.notify(&key, Event::Evicted);
        }
        Room::Evicting
    }

    /// Returns the memory that the limit applies to: all but the POLog and the backlog.
    ///
    /// Those two grow in a partition, and with every eviction. Were their size merely subtracted,
    /// an estimate slightly too low would in time evict every key. So the larger they are, the more
    /// the answer rests on the size of the data itself.
    ///
    /// `used` learns late of what other threads free, so after a partition it still includes the
    /// backlog. Their recent size therefore counts, not only their present one.
    fn counted_bytes(&mut self, writer: &Writer, used: usize) -> usize {
        let replication = writer.replica.replication_bytes();
        let recent = self.replication.including(replication, writer.now_ms());
        if recent == 0 {
            return used;
        }
        let least = used.saturating_sub(recent.saturating_mul(REPLICATION_ERROR_FACTOR));
        self.data_size.data_bytes(writer.view()).clamp(least, used.saturating_sub(replication))
    }
}
