//! Tells how much memory is in use, cheaply enough to ask before every write.
//!
//! jemalloc's total takes microseconds to gather, while a thread's own counters cost a load. So the
//! total is read ten times a second, and in between each thread that asks adds its own change.

use std::cell::Cell;
use std::sync::LazyLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::Instant;

use causeway_engine::MemoryReport;
use tikv_jemalloc_ctl::thread::{ThreadLocal, allocatedp, deallocatedp};
use tikv_jemalloc_ctl::{Access, AsName, arenas, epoch, stats};

const PERIOD_MS: u128 = 100;
const RESIDENT_PERIOD_MS: u128 = 20;

static START: LazyLock<Instant> = LazyLock::new(Instant::now);
/// The total was last read in this period.
static PERIOD: AtomicU64 = AtomicU64::new(0);
static USED: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static COUNTERS: Option<[ThreadLocal<u64>; 2]> =
        allocatedp::read().and_then(|up| Ok([up, deallocatedp::read()?])).ok();
    /// This holds the period in which this thread last asked, and its allocated less its freed
    /// bytes then.
    static LAST: Cell<(u64, usize)> = const { Cell::new((0, 0)) };
}

pub(crate) fn used() -> usize {
    let period = (START.elapsed().as_millis() / PERIOD_MS) as u64 + 1;
    let balance = COUNTERS.with(|it| it.map_or(0, |[up, down]| up.get().wrapping_sub(down.get())));
    let (last_period, last_balance) = LAST.replace((period, balance as usize));
    if PERIOD.load(Relaxed) < period {
        PERIOD.store(period, Relaxed);
        USED.store(epoch::advance().and_then(|_| stats::allocated::read()).unwrap_or(0), Relaxed);
    } else if last_period == period {
        USED.fetch_add((balance as usize).wrapping_sub(last_balance), Relaxed);
    }
    USED.load(Relaxed).cast_signed().max(0).cast_unsigned()
}

/// Drops `garbage` so that [`used`] shows it at once.
pub(super) fn free<T>(garbage: T) {
    used();
    drop(garbage);
    used();
}

/// Returns the resident memory as the operating system counts it, or else as jemalloc does.
pub(crate) fn resident() -> usize {
    let statm = std::fs::read_to_string("/proc/self/statm").unwrap_or_default();
    match statm.split(' ').nth(1).and_then(|pages| pages.parse::<usize>().ok()) {
        Some(pages) => pages * rustix::param::page_size(),
        None => stats::resident::read().unwrap_or(0),
    }
}

/// Returns a value of [`resident`] that is at most a few milliseconds old.
pub(super) fn recent_resident() -> usize {
    static READ_IN: AtomicU64 = AtomicU64::new(0);
    static BYTES: AtomicUsize = AtomicUsize::new(0);
    let period = (START.elapsed().as_millis() / RESIDENT_PERIOD_MS) as u64 + 1;
    if READ_IN.swap(period, Relaxed) != period {
        BYTES.store(resident(), Relaxed);
    }
    BYTES.load(Relaxed)
}

/// Reads the allocator's totals afresh. `startup` bytes were in use before any data was loaded.
pub(super) fn report(startup: usize) -> MemoryReport {
    let _ = epoch::advance();
    MemoryReport {
        startup,
        allocated: stats::allocated::read().unwrap_or(0),
        active: stats::active::read().unwrap_or(0),
        allocator_resident: stats::resident::read().unwrap_or(0),
        process_resident: resident(),
    }
}

/// Returns the machine's memory, where /proc tells it.
pub(super) fn system_total() -> Option<usize> {
    let text = std::fs::read_to_string("/proc/meminfo").ok()?;
    let kilobytes = text.strip_prefix("MemTotal:")?.split_whitespace().next()?;
    kilobytes.parse::<usize>().ok()?.checked_mul(1024)
}

/// Lets an idle server give freed pages back. Not every platform can.
pub(super) fn release_in_background() {
    let _ = tikv_jemalloc_ctl::background_thread::write(true);
}

/// Carries out MEMORY PURGE. An arena gives its free pages back when its decay time is set to zero.
pub(super) fn purge() {
    for arena in 0..arenas::narenas::read().unwrap_or(0) {
        let key = format!("arena.{arena}.dirty_decay_ms\0");
        if let Ok(decay_ms) = Access::<isize>::read(key.name()) {
            let _ = key.name().write(0isize).and_then(|()| key.name().write(decay_ms));
        }
    }
}
