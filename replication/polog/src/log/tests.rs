//! These tests run chosen histories of one key. The simulator's tests compare random ones with the
//! model.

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
fn apply(dataset: &mut Dataset, action: Action, stamp: Stamp, seen: &[Stamp]) {
    let tag = Tag { dot: stamp.dot, time: stamp.time, past: &vector(seen) };
    dataset.apply(&Op { db: 0, key: KEY, action }, stamp, &tag);
    dataset.settle();
}

fn set_field(name: &[u8]) -> Action<'_> {
    Action::Write(Cell::new(Space::Field, name), Change::Set(b"value"))
}

fn write_element(dataset: &mut Dataset, pushed: Stamp, change: Change, stamp: Stamp) {
    let position = position::pushed(End::Left, None, pushed);
    apply(dataset, Action::Write(Cell::new(Space::Item, &position), change), stamp, &[]);
}

fn contents(dataset: &Dataset) -> Vec<Vec<u8>> {
    let mut contents = Vec::new();
    dataset.db(0).get(KEY).unwrap().for_each_cell(&mut |_, it| contents.push(it.to_vec()));
    contents
}

/// Returns the bytes of a snapshot, and a dataset that has loaded it.
fn reloaded(mut dataset: Dataset) -> (Vec<u8>, Dataset) {
    dataset.begin_snapshot();
    let chunks = Vec::from_iter(std::iter::from_fn(|| dataset.snapshot_chunk()));
    let mut loaded = Dataset::new([1; 4]);
    chunks.iter().for_each(|chunk| loaded.load_chunk(chunk).unwrap());
    (chunks.concat(), loaded)
}

/// The third origin still sees the flushed hash, so it adds to it without cancelling the deadline.
#[test]
fn a_stable_deadline_without_a_value_waits_for_an_unstable_flush() {
    let (flush, expire) = (stamp(1, 1, 10), stamp(2, 1, 20));
    for is_flush_first in [true, false] {
        let mut dataset = Dataset::new([0; 4]);
        dataset.apply_stable(&Op { db: 0, key: KEY, action: set_field(b"old") });
        let mut rivals = [(Action::Flush, flush), (Action::Expire(Some(7)), expire)];
        rivals.rotate_left(usize::from(!is_flush_first));
        rivals.into_iter().for_each(|(action, stamp)| apply(&mut dataset, action, stamp, &[]));
        while dataset.stabilize(&vector(&[expire])) {}

        let late = stamp(3, 1, 30);
        apply(&mut dataset, set_field(b"new"), late, &[expire]);
        let entry = dataset.db(0).get(KEY).unwrap();
        assert_eq!((entry.cell_count(), entry.deadline_ms()), (1, Some(7)));
        while dataset.stabilize(&vector(&[flush, expire, late])) {}
        assert_eq!(dataset.polog_entries(), 0);
    }
}

#[test]
fn a_field_that_is_overwritten_without_end_costs_a_bounded_log() {
    let mut dataset = Dataset::new([0; 4]);
    for seq in 1..2000 {
        apply(&mut dataset, set_field(b"f"), stamp(1, seq, seq), &[]);
        assert!(dataset.polog_bytes() < 6000);
    }
    assert_eq!(dataset.polog_entries(), 2);
}

#[test]
fn a_queue_that_is_popped_behind_one_stuck_element_costs_a_bounded_log() {
    let mut dataset = Dataset::new([0; 4]);
    let at = |seq| stamp(1, seq, seq);
    write_element(&mut dataset, at(1), Change::Set(b"stuck"), at(1));
    for seq in (2..4000).step_by(2) {
        write_element(&mut dataset, at(seq), Change::Set(b"job"), at(seq));
        write_element(&mut dataset, at(seq), Change::Remove, at(seq + 1));
    }
    assert_eq!(dataset.polog_entries(), 2);
    assert!(dataset.polog_bytes() < 2000, "{}", dataset.polog_bytes());
}

/// The bytes are a stored format.
#[test]
fn a_stored_single_origin_log_still_lets_a_latecomer_in_before_it() {
    let mut dataset = Dataset::new([0; 4]);
    let put = Action::Put { text: b"a", deadline_ms: None };
    dataset.apply_stable(&Op { db: 0, key: KEY, action: put });
    let append = |tail| Action::Write(Cell::TEXT, Change::Edit(Delta::Append(tail)));
    apply(&mut dataset, append(b"c"), stamp(1, 2, 9), &[]);

    let (bytes, mut dataset) = reloaded(dataset);
    let value = &b"\0\x7f\x01k\0\x02ac\0"[..];
    let single = b"\x01\0\x01k\x04\x01\x02\x17\x01\0\0";
    let step = b"\x09\0\0\0\0\0\0\0\x02\0\x02\0\0\x03\x02\x01c\x01\x01a";
    assert_eq!(bytes, [value, single, step].concat());
    apply(&mut dataset, append(b"b"), stamp(2, 1, 5), &[]);
    assert_eq!(contents(&dataset), [b"abc"]);
}

/// The bytes are a stored format.
#[test]
fn a_stored_push_outlives_a_concurrent_removal_of_the_list() {
    let mut dataset = Dataset::new([0; 4]);
    write_element(&mut dataset, stamp(1, 1, 1), Change::Set(b"seen"), stamp(1, 1, 1));
    write_element(&mut dataset, stamp(2, 3, 4), Change::Set(b"unseen"), stamp(2, 3, 4));

    let (bytes, mut dataset) = reloaded(dataset);
    assert!(bytes.ends_with(b"\0\x01k\x05\x04\x02\x03\0\x01"));
    apply(&mut dataset, Action::Delete(Reach::Seen), stamp(1, 2, 2), &[]);
    assert_eq!(contents(&dataset), [b"unseen"]);
}

/// The bytes are a stored format.
#[test]
fn every_record_of_a_merging_key_is_pinned() {
    let mut dataset = Dataset::new([0; 4]);
    let field = Cell::new(Space::Field, b"f");
    let edit = |delta| Action::Write(field, Change::Edit(delta));
    let mut fills = crate::Fills::default();
    fills.push(field, b"1");
    apply(&mut dataset, Action::Flush, stamp(1, 1, 1), &[]);
    fills.drain(|fill| apply(&mut dataset, Action::Fill(fill), stamp(1, 2, 2), &[]));
    for (action, stamp) in [
        (Action::Expire(Some(70)), stamp(1, 3, 3)),
        (edit(Delta::Add(2)), stamp(2, 1, 4)),
        (Action::NoteDeadline(80), stamp(2, 1, 4)),
        (Action::NoteFieldDeadline { field: b"f", deadline_ms: 90 }, stamp(2, 1, 4)),
        (edit(Delta::SetRange { offset: 0, bytes: b"xy" }), stamp(3, 1, 5)),
        (Action::Write(Cell::new(Space::Field, b"g"), Change::Revoke), stamp(3, 2, 6)),
    ] {
        apply(&mut dataset, action, stamp, &[]);
    }

    let (bytes, dataset) = reloaded(dataset);
    let pinned = b"\
        \0\x7f\x01k\x02\x02\x01f\0\x02xy\x03\x01F\x01\0\0\0\x01\x01\x01\0\0\x01k\x02\x03\x01\
        \x03\x02\x01\x03\x02\0\0\0\0\x01\x01\x05\x03\x01\0\0\0\0\0\0\x01F\x01\x03\x01\x03\0\
        \x01F\x01\x01\x02\x01g\x01\x03\x02\0\x01k\x06\x02\x01\x02\0\0\x01k\x03\x02\x01f\x02\
        \x01\x02\0\x03\0\x011\0\0\x01k\x03\x02\x01f\x04\x02\x01\0\x03\x03\0\x04\x02\x04\0\
        \x01k\x03\x02\x01f\x05\x03\x01\0\x06\x03\x05\0\x02xy\x03\0\x01\x013\x01\0\x01k\x07\
        \x02\x01f\x03\x02\x01\x02\0\0\x04\x02\x01\0\x01Z\x05\x03\x01\0\0\0\0\0\x7f\x01k\x06\
        \0\x12\x03\x02\x01\x02\0\0\x04\x02\x01\0\x01P\x05\x03\x01\0\0\0";
    assert_eq!(bytes, pinned);
    assert_eq!(reloaded(dataset).0, bytes);
}

#[test]
fn a_delete_that_is_later_than_all_concurrent_writes_leaves_only_its_stamp() {
    let [mut merged, mut lone] = [[0; 4]; 2].map(Dataset::new);
    for n in 1..=1000_u64 {
        apply(&mut merged, set_field(&n.to_be_bytes()), stamp(1, n, n), &[]);
    }
    for dataset in [&mut merged, &mut lone] {
        apply(dataset, Action::Delete(Reach::Earlier), stamp(2, 1, 2000), &[]);
    }
    assert!(merged.db(0).is_empty());
    assert_eq!(merged.polog_bytes(), lone.polog_bytes());
}

#[test]
fn a_snapshot_copies_one_large_key_at_a_time() {
    let mut dataset = Dataset::new([0; 4]);
    let large = vec![7; 1 << 20];
    let keys = [b"a", b"b", b"c", b"d"];
    for key in keys {
        let action = Action::Put { text: &large, deadline_ms: None };
        dataset.apply_stable(&Op { db: 0, key, action });
    }
    dataset.begin_snapshot();
    let mut loaded = Dataset::new([1; 4]);
    loaded.load_chunk(&dataset.snapshot_chunk().unwrap()).unwrap();
    assert_eq!(dataset.capture.as_ref().unwrap().postponed_keys(), 3);

    for key in keys {
        dataset.apply_stable(&Op { db: 0, key, action: Action::Delete(Reach::Earlier) });
    }
    while let Some(chunk) = dataset.snapshot_chunk() {
        loaded.load_chunk(&chunk).unwrap();
    }
    assert_eq!(loaded.db(0).len(), 4);
}
