//! Works out how much memory replication may keep, so that an absent member cannot exhaust the
//! process.
//!
//! The process as a whole has twice `maxmemory`, or its container's limit if that is less. What the
//! data leaves of that is for the POLog and the unstable messages. Their size is an estimate, so
//! the allocator's and the system's own figures have a say too.

use causeway_settings::Settings;

/// The process may use at least this much, however small `maxmemory` is.
const LEAST_TOTAL_BYTES: usize = 128_000_000;
/// At least this much is set aside for the program itself, and for pages that are only partly in
/// use.
const LEAST_SLACK_BYTES: usize = 28_000_000;
/// When memory is short, replication may keep only one part in this many of its limit.
const SHORT_SHARE: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Budget {
    /// This bounds the whole process. It is `None` if `mesh-memory-limit` is set, as that alone
    /// decides then.
    total_bytes: Option<usize>,
    /// This bounds the POLog and the unstable messages.
    pub limit_bytes: usize,
}

/// The memory of the process.
#[derive(Clone, Copy)]
pub struct Footprint {
    pub used_bytes: usize,
    pub resident_bytes: usize,
}

impl Budget {
    /// Returns `None` if nothing limits memory.
    pub fn new(settings: &Settings, container_bytes: Option<usize>) -> Option<Self> {
        if settings.mesh_memory_limit > 0 {
            let limit_bytes = settings.mesh_memory_limit.try_into().unwrap_or(usize::MAX);
            return Some(Self { total_bytes: None, limit_bytes });
        }
        let maxmemory = Some(settings.maxmemory).filter(|&bytes| bytes > 0);
        let twice = maxmemory.map(|bytes| bytes.saturating_mul(2).max(LEAST_TOTAL_BYTES));
        let total = twice.into_iter().chain(container_bytes).min()?;
        let data = maxmemory.map_or(total / 2, |bytes| bytes.min(total - total / 8));
        Some(Self { total_bytes: Some(total), limit_bytes: (total - data) / 4 * 3 })
    }

    /// Returns the limit for replication at this footprint, which is lower while memory is short.
    pub fn limit_at(self, footprint: Footprint) -> usize {
        if self.is_short(footprint) { self.limit_bytes / SHORT_SHARE } else { self.limit_bytes }
    }

    /// Says whether expired data should go now, so that it never makes memory short.
    pub fn calls_for_reclaiming(self, footprint: Footprint) -> bool {
        let used_bytes = footprint.used_bytes.saturating_add(footprint.used_bytes / 8);
        self.is_short(Footprint { used_bytes, ..footprint })
    }

    /// Says whether free pages should go back to the system now, and not in the allocator's own
    /// time.
    pub fn calls_for_purge(self, footprint: Footprint) -> bool {
        let Footprint { used_bytes, resident_bytes } = footprint;
        self.total_bytes.is_some_and(|total| {
            resident_bytes > total / 4 * 3 && resident_bytes.saturating_sub(used_bytes) > total / 16
        })
    }

    fn is_short(self, footprint: Footprint) -> bool {
        self.total_bytes.is_some_and(|total| {
            let slack = (total / 5).max(LEAST_SLACK_BYTES).min(total / 2);
            footprint.used_bytes > total - slack || footprint.resident_bytes > total - total / 16
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MB: usize = 1_000_000;

    fn budget(maxmemory_mb: usize, container_mb: Option<usize>) -> Option<Budget> {
        let mut settings = Settings::default();
        settings.maxmemory = maxmemory_mb * MB;
        Budget::new(&settings, container_mb.map(|mb| mb * MB))
    }

    #[test]
    fn the_limit_follows_maxmemory_and_the_container() {
        let limit_mb = |max, container| budget(max, container).map(|it| it.limit_bytes / MB);
        assert_eq!(limit_mb(0, None), None);
        assert_eq!(limit_mb(16, None), Some(84));
        assert_eq!(limit_mb(1000, None), Some(750));
        assert_eq!(limit_mb(1000, Some(8000)), Some(750));
        assert_eq!(limit_mb(1000, Some(1400)), Some(300));
        assert_eq!(limit_mb(1000, Some(800)), Some(75));
        assert_eq!(limit_mb(0, Some(800)), Some(300));
    }

    #[test]
    fn real_use_lowers_a_derived_limit_and_not_a_given_one() {
        let at =
            |used, resident| Footprint { used_bytes: used * MB, resident_bytes: resident * MB };
        let derived = budget(1000, None).unwrap();
        assert_eq!(derived.limit_at(at(1500, 1700)), 750 * MB);
        assert!(derived.calls_for_reclaiming(at(1500, 1700)));
        assert!(!derived.calls_for_reclaiming(at(1300, 1700)));
        assert_eq!(derived.limit_at(at(1650, 1700)), 750 * MB / SHORT_SHARE);
        assert_eq!(derived.limit_at(at(1500, 1900)), 750 * MB / SHORT_SHARE);

        let mut settings = Settings::default();
        (settings.mesh_memory_limit, settings.maxmemory) = (5000, MB);
        assert_eq!(Budget::new(&settings, Some(MB)).unwrap().limit_at(at(900, 900)), 5000);
    }
}
