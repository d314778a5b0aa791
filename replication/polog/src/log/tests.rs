//! Chosen histories of one key. The simulator's tests compare random ones with the model.

use causeway_store::value::list::{End, position};
use causeway_store::{Cell, Delta, Space};
use causeway_trcb::{Dot, OriginId, Tag, Time, Vector};

use crate::{Action, Change, Dataset, Op, Reach, Stamp};

pub(super) const KEY: &[u8] = b"k";

pub(super) fn stamp(origin: u64, seq: u64, time: u64) -> Stamp {
    Stamp { time: Time(time), dot: Dot { origin: OriginId(origin), seq }, index: 0 }
}

fn vector(stamps: &[Stamp]) -> Vector {
    stamps.iter().map(|stamp| stamp.dot).collect()
}

/// `seen` is what the operation has seen of other origins.
fn apply(store: &mut Dataset, action: Action, stamp: Stamp, seen: &[Stamp]) {
    let tag = Tag { dot: stamp.dot, time: stamp.time, past: &vector(seen) };
    store.apply(&Op { db: 0, key: KEY, action }, stamp, &tag);
    store.settle();
}

fn set_field(name: &[u8]) -> Action<'_> {
    Action::Write(Cell::new(Space::Field, name), Change::Set(b"value"))
}

fn write_element(store: &mut Dataset, pushed: Stamp, change: Change, stamp: Stamp) {
    let position = position::pushed(End::Left, None, pushed);
    apply(store, Action::Write(Cell::new(Space::Item, &position), change), stamp, &[]);
}

fn contents(store: &Dataset) -> Vec<Vec<u8>> {
    let mut contents = Vec::new();
    store.db(0).get(KEY).unwrap().for_each_cell(&mut |_, it| contents.push(it.to_vec()));
    contents
}

/// The bytes of a snapshot, and a store that has loaded it.
fn reloaded(mut store: Dataset) -> (Vec<u8>, Dataset) {
    store.begin_snapshot();
    let chunks = Vec::from_iter(std::iter::from_fn(|| store.snapshot_chunk()));
    let mut loaded = Dataset::new([1; 4]);
    chunks.iter().for_each(|chunk| loaded.load_chunk(chunk).unwrap());
    (chunks.concat(), loaded)
}

/// The third origin still sees the flushed hash, so it adds to it without cancelling the deadline.
#[test]
fn a_stable_deadline_without_a_value_waits_for_an_unstable_flush() {
    let (flush, expire) = (stamp(1, 1, 10), stamp(2, 1, 20));
    for is_flush_first in [true, false] {
        let mut store = Dataset::new([0; 4]);
        store.apply_stable(&Op { db: 0, key: KEY, action: set_field(b"old") });
        let mut rivals = [(Action::Flush, flush), (Action::Expire(Some(7)), expire)];
        rivals.rotate_left(usize::from(!is_flush_first));
        rivals.into_iter().for_each(|(action, stamp)| apply(&mut store, action, stamp, &[]));
        while store.stabilize(&vector(&[expire])) {}

        let late = stamp(3, 1, 30);
        apply(&mut store, set_field(b"new"), late, &[expire]);
        let entry = store.db(0).get(KEY).unwrap();
        assert_eq!((entry.cell_count(), entry.deadline_ms()), (1, Some(7)));
        while store.stabilize(&vector(&[flush, expire, late])) {}
        assert_eq!(store.polog_entries(), 0);
    }
}

#[test]
fn a_field_that_is_overwritten_without_end_costs_a_bounded_log() {
    let mut store = Dataset::new([0; 4]);
    for seq in 1..2000 {
        apply(&mut store, set_field(b"f"), stamp(1, seq, seq), &[]);
        assert!(store.polog_bytes() < 6000);
    }
    assert_eq!(store.polog_entries(), 2);
}

#[test]
fn a_queue_that_is_popped_behind_one_stuck_element_costs_a_bounded_log() {
    let mut store = Dataset::new([0; 4]);
    let at = |seq| stamp(1, seq, seq);
    write_element(&mut store, at(1), Change::Set(b"stuck"), at(1));
    for seq in (2..4000).step_by(2) {
        write_element(&mut store, at(seq), Change::Set(b"job"), at(seq));
        write_element(&mut store, at(seq), Change::Remove, at(seq + 1));
    }
    assert_eq!(store.polog_entries(), 2);
    assert!(store.polog_bytes() < 2000, "{}", store.polog_bytes());
}

/// The bytes are a stored format.
#[test]
fn a_stored_single_origin_log_still_lets_a_latecomer_in_before_it() {
    let mut store = Dataset::new([0; 4]);
    let put = Action::Put { text: b"a", deadline_ms: None };
    store.apply_stable(&Op { db: 0, key: KEY, action: put });
    let append = |tail| Action::Write(Cell::TEXT, Change::Edit(Delta::Append(tail)));
    apply(&mut store, append(b"c"), stamp(1, 2, 9), &[]);

    let (bytes, mut store) = reloaded(store);
    let value = &b"\0\x7f\x01k\0\x02ac\0"[..];
    let single = b"\x01\0\x01k\x04\x01\x02\x17\x01\0\0";
    let step = b"\x09\0\0\0\0\0\0\0\x02\0\x02\0\0\x03\x02\x01c\x01\x01a";
    assert_eq!(bytes, [value, single, step].concat());
    apply(&mut store, append(b"b"), stamp(2, 1, 5), &[]);
    assert_eq!(contents(&store), [b"abc"]);
}

/// The bytes are a stored format.
#[test]
fn a_stored_push_outlives_a_concurrent_removal_of_the_list() {
    let mut store = Dataset::new([0; 4]);
    write_element(&mut store, stamp(1, 1, 1), Change::Set(b"seen"), stamp(1, 1, 1));
    write_element(&mut store, stamp(2, 3, 4), Change::Set(b"unseen"), stamp(2, 3, 4));

    let (bytes, mut store) = reloaded(store);
    assert!(bytes.ends_with(b"\0\x01k\x05\x04\x02\x03\0\x01"));
    apply(&mut store, Action::Delete(Reach::Seen), stamp(1, 2, 2), &[]);
    assert_eq!(contents(&store), [b"unseen"]);
}
