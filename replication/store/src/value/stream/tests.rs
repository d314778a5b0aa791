use std::collections::{BTreeMap, BTreeSet};

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;

const ALL: RangeInclusive<Id> = Id::MIN..=Id::MAX;

fn write(stream: &mut Stream, part: Part, content: Option<&[u8]>) -> bool {
    let name = part.name();
    match content {
        Some(content) => stream.set_cell(Cell::new(Space::Stream, &name), content),
        None => stream.remove_cell(Cell::new(Space::Stream, &name)),
    }
}

fn id(ms: u64) -> Id {
    Id { ms, seq: 0 }
}

fn entry_id() -> impl Strategy<Value = EntryId> {
    (1..30u64, 0..3u64)
        .prop_map(|(ms, substream)| EntryId { id: id(ms), substream: Substream(substream) })
}

/// Returns entries, and a group whose consumers are named by one byte.
fn build(entries: &[(EntryId, bool)], pending: &[(EntryId, Option<u8>)]) -> Stream {
    let mut stream = Stream::default();
    write(&mut stream, Part::Group(b"g"), Some(&Start::after(id(3)).to_bytes()));
    for &(id, is_present) in entries {
        write(&mut stream, Part::Entry(id), is_present.then_some(b"\x01f\x01v"));
    }
    for &(id, consumer) in pending {
        let state = consumer
            .map(|name| Pending { consumer: &[name], delivered_ms: 5, deliveries: 1 }.to_bytes());
        write(&mut stream, Part::Pending(b"g", id), state.as_deref());
    }
    stream
}

#[test]
fn a_scan_in_steps_visits_every_cell_once() {
    let ids = (1..40).map(|ms| EntryId { id: id(ms), substream: Substream(ms % 3) });
    let (entries, pending): (Vec<_>, Vec<_>) = ids.map(|id| ((id, true), (id, Some(1)))).unzip();
    let stream = build(&entries, &pending[..20]);
    for step in [1, 7, 21, 60] {
        let (mut names, mut cursor) = (BTreeSet::new(), 0);
        loop {
            let before = names.len();
            let mut visit = |cell: Cell, _: &[u8]| assert!(names.insert(cell.name.to_vec()));
            cursor = stream.scan_cells(cursor, step, &mut visit);
            assert!(names.len() - before <= step);
            if cursor == 0 {
                break;
            }
        }
        assert_eq!(names.len(), 1 + 39 + 20);
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn substreams_read_as_one_ordered_set(
        edits in vec((entry_id(), prop::bool::weighted(0.7)), 0..150),
        (first, last) in (0..32u64, 0..32u64),
        cursor in entry_id(),
    ) {
        let mut stream = build(&edits, &[]);
        write(&mut stream, Part::Cursor(b"g", cursor.substream), Some(&cursor.id.to_bytes()));
        let model: BTreeMap<_, _> = edits.into_iter().collect();
        let model: Vec<_> = model.into_iter().filter_map(|(id, kept)| kept.then_some(id)).collect();
        prop_assert_eq!(stream.first_id(), model.first().map(|entry| entry.id));
        prop_assert_eq!(stream.top_id(), model.last().map(|entry| entry.id));

        let ids = id(first)..=id(last);
        let expected = model.iter().copied().filter(|entry| ids.contains(&entry.id));
        let read = |direction| stream.range(ids.clone(), direction).map(|entry| entry.id);
        prop_assert_eq!(read(Direction::Forward).len(), expected.clone().count());
        prop_assert!(read(Direction::Forward).eq(expected.clone()));
        prop_assert!(read(Direction::Backward).eq(expected.rev()));

        let is_new = |e: &EntryId| e.id > id(3) && (e.substream != cursor.substream || e.id > cursor.id);
        let group = stream.group(b"g").unwrap();
        prop_assert!(group.undelivered().map(|entry| entry.id).eq(model.into_iter().filter(is_new)));
    }

    #[test]
    fn the_index_by_consumer_follows_the_pending_entries(
        edits in vec((entry_id(), prop::option::of(0..3u8)), 0..150),
    ) {
        let stream = build(&[], &edits);
        let group = stream.group(b"g").unwrap();
        let model: BTreeMap<_, _> = edits.into_iter().collect();
        prop_assert_eq!(group.pending_count(None), model.values().flatten().count());
        for name in 0..3 {
            let held = model.iter().filter(|(_, owner)| **owner == Some(name)).map(|(&id, _)| id);
            prop_assert_eq!(group.pending_count(Some(&[name])), held.clone().count());
            let found: Vec<_> = group.pending(Some(&[name]), ALL, Direction::Forward).collect();
            prop_assert!(found.into_iter().map(|(id, _)| id).eq(held));
        }
    }

    #[test]
    fn an_image_keeps_every_entry_and_pending_entry(
        entries in vec((entry_id(), Just(true)), 0..40),
        pending in vec((entry_id(), prop::option::of(0..3u8)), 0..40),
    ) {
        let image = build(&entries, &pending).image();
        let mut copy = Stream::default();
        image.for_each_cell(|cell, content| assert!(!copy.set_cell(cell, content)));
        let copy = copy.image();
        prop_assert_eq!(&copy.entries, &image.entries);
        prop_assert_eq!(&copy.groups[0].pending, &image.groups[0].pending);
        prop_assert_eq!(&copy.groups[0].consumers, &image.groups[0].consumers);
    }

    #[test]
    fn substreams_generate_distinct_rising_ids(ms in 0..3u64, last in (0..3u64, any::<u64>())) {
        let last = Id { ms: last.0, seq: last.1 };
        let ids = [1, 2, 1 << 32, u64::MAX].map(|substream| Substream(substream).generate(ms, last));
        let ids: Vec<_> = ids.into_iter().flatten().collect();
        prop_assert!(ids.iter().all(|id| *id > last && id.ms == ms));
        prop_assert_eq!(ids.iter().collect::<BTreeSet<_>>().len(), ids.len());
        prop_assert!(ms <= last.ms || ids.len() == 4);
    }

    #[test]
    fn malformed_cells_panic_no_read(
        cells in vec((vec(prop::sample::select(&b"\0\x01egopkcrla"[..]), 0..30), vec(any::<u8>(), 0..30)), 0..40),
    ) {
        let mut stream = build(&[], &[]);
        for (name, content) in &cells {
            for prefix in [&b""[..], b"o\x01g"] {
                stream.set_cell(Cell::new(Space::Stream, &[prefix, name].concat()), content);
            }
        }
        prop_assert_eq!(stream.image().entries.len(), stream.len());
    }
}

#[test]
fn a_lone_master_generates_as_redis_does() {
    assert_eq!(Substream::LONE.generate(0, Id::MIN), Some(Id { ms: 0, seq: 1 }));
    assert_eq!(Substream::LONE.generate(5, Id { ms: 5, seq: 7 }), Some(Id { ms: 5, seq: 8 }));
    assert_eq!(Substream::LONE.generate(6, Id { ms: 5, seq: 7 }), Some(id(6)));
    assert_eq!(Substream::LONE.generate(5, Id { ms: 5, seq: u64::MAX }), None);
}

#[test]
fn an_image_does_not_skip_a_late_entry() {
    let (late, read) = (
        EntryId { id: id(5), substream: Substream(1) },
        EntryId { id: id(9), substream: Substream(2) },
    );
    let mut stream = build(&[(late, true), (read, true)], &[]);
    write(&mut stream, Part::Cursor(b"g", read.substream), Some(&read.id.to_bytes()));
    assert_eq!(stream.group(b"g").unwrap().last_id(), read.id);
    assert!(stream.image().groups[0].last_id < late.id);
}
