//! These tests cut the network for long while one key is edited. They check what catching up costs,
//! and that it ends in stamp order.

use causeway_store::delta::hyperloglog::Raise;
use causeway_store::delta::{BitField, Overflow};
use causeway_store::{Cell, Delta, Space};
use causeway_trcb::{Dot, Merging, OriginId, Tag, Time, Vector};
use fastrand::Rng;

use crate::{Action, Change, Dataset, Op, Stamp};

const KEY: &[u8] = b"k";
const SCORE: Cell = Cell { space: Space::Score, name: b"p" };
const LAST_ID: Cell = Cell { space: Space::Stream, name: b"l" };
/// A slice of deliveries has this many writes, and takes the time below.
const DELIVERED_TOGETHER: usize = 1000;
const SLICE_MS: u64 = 3;

type Write = (Stamp, Change<'static>);

/// Returns one origin's writes, ten to a message. The messages of different origins alternate in
/// time.
fn history(origin: u64, count: u64, mut change: impl FnMut(u64) -> Change<'static>) -> Vec<Write> {
    let stamp = |n: u64| Stamp {
        time: Time(10 + n / 10 * 4 + origin),
        dot: Dot { origin: OriginId(origin), seq: 1 + n / 10 },
        index: (n % 10) as u32,
    };
    (0..count).map(|n| (stamp(n), change(n))).collect()
}

fn apply(dataset: &mut Dataset, cell: Cell, writes: &[Write]) {
    for &(stamp, change) in writes {
        let tag = Tag { dot: stamp.dot, time: stamp.time, past: &Vector::default() };
        dataset.apply(&Op { db: 0, key: KEY, action: Action::Write(cell, change) }, stamp, &tag);
    }
}

fn content(dataset: &Dataset, cell: Cell) -> Option<Vec<u8>> {
    Some(dataset.db(0).get(KEY)?.cell(cell)?.into_owned())
}

/// Returns what origins that never saw each other's writes must end with.
fn in_stamp_order(histories: &[&[Write]]) -> Option<Vec<u8>> {
    let mut writes = Vec::new();
    for history in histories {
        let cut = history.iter().rposition(|(_, change)| !matches!(change, Change::Edit(_)));
        writes.extend(&history[cut.unwrap_or(0)..]);
    }
    writes.sort_by_key(|(stamp, _): &Write| *stamp);
    let (mut content, mut exists) = (Vec::new(), false);
    for (_, change) in writes {
        match change {
            Change::Set(new) => (content, exists) = (new.to_vec(), true),
            Change::Edit(delta) => exists |= delta.apply(&mut content, exists),
            _ => {}
        }
    }
    exists.then_some(content)
}

struct Healing {
    slices: u64,
    /// The key could be read this often before the last delivery.
    turns: usize,
}

/// Delivers `late` as the broadcast would, until all is merged.
fn heal(dataset: &mut Dataset, cell: Cell, late: &[Write]) -> Healing {
    let (mut slices, mut merging) = (late.chunks(DELIVERED_TOGETHER), Merging::Done);
    let mut healing = Healing { slices: 0, turns: 0 };
    while slices.len() > 0 || !dataset.is_settled() {
        if let Merging::Done | Merging::Deferred = merging {
            apply(dataset, cell, slices.next().unwrap_or_default());
        }
        let (before, was_merging) = (content(dataset, cell), dataset.is_merging(KEY));
        merging = dataset.merge_slice(healing.slices * SLICE_MS);
        healing.slices += 1;
        if dataset.is_merging(KEY) {
            assert_eq!(content(dataset, cell), before, "a half-merged content shows");
        } else if was_merging && slices.len() > 0 {
            healing.turns += 1;
        }
    }
    healing
}

fn leaked(bytes: impl Into<Vec<u8>>) -> &'static [u8] {
    bytes.into().leak()
}

fn raise(n: u64, entries: u64) -> Change<'static> {
    let mut random = Rng::with_seed(n);
    let entries = (0..entries).flat_map(|_| Raise::entry(random.u16(..16384), random.u8(1..30)));
    let entries = leaked(Vec::from_iter(entries));
    Change::Edit(Delta::Raise(Raise { entries, sparse_limit: 60, dense: false }))
}

fn reloaded(dataset: &mut Dataset) -> Dataset {
    let mut copy = Dataset::new([1; 4]);
    dataset.begin_snapshot();
    while let Some(chunk) = dataset.snapshot_chunk() {
        copy.load_chunk(&chunk).unwrap();
    }
    copy
}

#[test]
fn ten_times_the_edits_heal_with_ten_times_the_effort_in_bounded_slices() {
    let heal_scores = |count| {
        let change = |n| Change::Edit(Delta::AddScore(0.1 * n as f64));
        let [own, late] = [1, 2].map(|origin| history(origin, count, change));
        let mut dataset = Dataset::new([0; 4]);
        apply(&mut dataset, SCORE, &own);
        let healing = heal(&mut dataset, SCORE, &late);
        assert_eq!(content(&dataset, SCORE), in_stamp_order(&[&own, &late]));
        assert!(dataset.deferred.spent <= healing.slices as usize * super::SLICE);
        dataset.deferred.spent
    };
    let (small, large) = (heal_scores(12_000), heal_scores(120_000));
    assert!(small >= 3 * 12_000 && large <= 12 * small, "{small} then {large}");
}

#[test]
fn late_edits_that_never_pause_still_leave_turns_for_the_key() {
    let change = |n| Change::Edit(Delta::AddScore(n as f64));
    let mut own = history(1, 10_000, change);
    own.iter_mut().for_each(|(stamp, _)| stamp.time.0 += 1 << 30);
    let mut dataset = Dataset::new([0; 4]);
    apply(&mut dataset, SCORE, &own);
    let healing = heal(&mut dataset, SCORE, &history(2, 100_000, change));
    assert!((2..10).contains(&healing.turns), "{}", healing.turns);
}

#[test]
fn long_histories_merge_in_stamp_order_however_the_work_is_cut() {
    for seed in 0..20 {
        let mut random = Rng::with_seed(seed);
        let cell = if seed % 5 == 4 { LAST_ID } else { Cell::TEXT };
        let mut change = |n: u64| match (random.u32(..400), seed % 5) {
            (0, _) => Change::Set(b"9223372036854775800"),
            (1, _) => Change::Remove,
            (_, 0) => Change::Edit(Delta::Add(random.i64(-1..3))),
            (_, 1) => Change::Edit(Delta::Append(leaked(n.to_string()))),
            (_, 2) => {
                let field = BitField { offset: random.u64(..90), width: 7, signed: true };
                Change::Edit(Delta::AddBits { field, by: 50, overflow: Overflow::Fail })
            }
            (_, 3) => raise(random.u64(..), 1 + n % 3),
            _ => Change::Edit(Delta::Max(leaked((n + random.u64(..9)).to_be_bytes()))),
        };
        let histories = [1, 2, 3].map(|origin| history(origin, 600, &mut change));
        let (mut dataset, mut held) = (Dataset::new([seed; 4]), [0; 3]);
        while held != [600; 3] {
            let at = random.usize(..3);
            let end = 600.min(held[at] + 10 * random.usize(..30));
            apply(&mut dataset, cell, &histories[at][held[at]..end]);
            held[at] = end;
            // The next writes may find the rebuild half done.
            let (log, db) = (&mut dataset.logs[0], &mut dataset.databases[0]);
            let steps = random.usize(..60);
            if (0..steps).any(|_| log.settle_slice(db, KEY, &mut 37)) || held == [600; 3] {
                dataset.settle();
                let expected = in_stamp_order(&[0, 1, 2].map(|at| &histories[at][..held[at]]));
                assert_eq!(content(&dataset, cell), expected, "seed {seed}");
                if random.bool() {
                    dataset = reloaded(&mut dataset);
                }
            }
        }
        let stable = histories.iter().map(|history| history[599].0.dot).collect();
        while dataset.stabilize(&stable) {}
        assert_eq!((dataset.polog_entries(), dataset.polog_bytes()), (0, 0));
    }
}

#[test]
fn repeated_edits_of_one_origin_take_a_few_bytes_each() {
    let kept = |cell, change: &dyn Fn(u64) -> Change<'static>| {
        let mut dataset = Dataset::new([0; 4]);
        apply(&mut dataset, cell, &history(1, 20_000, change));
        assert_eq!(dataset.polog_entries(), 2);
        dataset.polog_bytes() / 20_000
    };
    assert!(kept(Cell::TEXT, &|_| Change::Edit(Delta::Add(1))) <= 3);
    assert!(kept(SCORE, &|_| Change::Edit(Delta::AddScore(1.0))) <= 16);
    assert!(kept(Cell::TEXT, &|n| raise(n, 4)) <= 4 * 24);
    assert_eq!(kept(LAST_ID, &|n| Change::Edit(Delta::Max(leaked(n.to_be_bytes())))), 0);
}

#[test]
fn a_late_set_cuts_packed_increments_that_are_partly_stable_at_its_stamp() {
    let own = history(1, 5000, |_| Change::Edit(Delta::Add(1)));
    let mut dataset = Dataset::new([0; 4]);
    apply(&mut dataset, Cell::TEXT, &own);
    let past = Vector::from_iter([own[1009].0.dot]);
    while dataset.stabilize(&past) {}

    let (dot, time) = (Dot { origin: OriginId(2), seq: 1 }, Time(own[2999].0.time.0 + 1));
    let put = Op { db: 0, key: KEY, action: Action::Put { text: b"10000", deadline_ms: None } };
    dataset.apply(&put, Stamp { time, dot, index: 0 }, &Tag { dot, time, past: &past });
    dataset.settle();
    assert_eq!(content(&dataset, Cell::TEXT).unwrap(), b"12000");
}
