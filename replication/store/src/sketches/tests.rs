use proptest::collection::vec;
use proptest::prelude::*;

use super::bloom::{self, Bloom, Full, Parameters};
use super::count_min::{self, CountMin, Dimensions};
use crate::Delta;

const ITEMS: [&[u8]; 8] =
    [b"", b"a", b"bc", b"def", b"ghij", b"klmnopq", b"rstuvwxy", b"0123456789"];

fn filled(parameters: Parameters, count: u32) -> Vec<u8> {
    let mut content = Vec::new();
    for n in 0..count {
        let add = bloom::Edit::Add(parameters, &n.to_be_bytes()).apply(&mut content, n > 0);
        assert!(add.is_some());
    }
    content
}

#[test]
fn a_filter_that_merging_overfills_keeps_its_items_and_its_error_rate() {
    for scales in [true, false] {
        let parameters = Parameters { capacity: 2000, scales, ..Parameters::DEFAULT };
        let content = filled(parameters, 20_000);
        let filter = Bloom::of(&content);
        assert!((0..20_000u32).all(|n| filter.contains(&n.to_be_bytes())));
        assert!(filter.layers().all(|(layer, _)| layer.count <= layer.capacity));
        assert!(filter.layers().map(|(layer, _)| layer.error).sum::<f64>() < 0.0101);
        let false_hits = (20_000..120_000u32).filter(|n| filter.contains(&n.to_be_bytes())).count();
        assert!(false_hits < 1150, "{false_hits} in 100,000");
        assert_eq!(filter.fullness(), (!scales).then_some(Full::NonScaling));
    }
}

#[test]
fn a_filter_that_cannot_grow_still_takes_what_was_acknowledged() {
    let content = filled(Parameters { error: 1e-320, capacity: 1, expansion: 1, scales: true }, 40);
    let filter = Bloom::of(&content);
    assert_eq!(filter.fullness(), Some(Full::AtLimit));
    assert!(filter.layers().count() < 20 && filter.is_sound());
    assert!((0..40u32).all(|n| filter.contains(&n.to_be_bytes())));
}

/// These bytes are a stored format.
#[test]
fn the_edits_are_pinned() {
    let encode = |delta: Delta| postcard::to_stdvec(&delta).unwrap();
    let parameters = Parameters { error: 0.5, ..Parameters::DEFAULT };
    assert_eq!(
        encode(Delta::Filter(bloom::Edit::Add(parameters, b"x"))),
        b"\x0a\x01\0\0\0\0\0\0\xe0\x3f\x64\x02\x01\x01x"
    );
    let count = count_min::Edit::Count(Dimensions { width: 5, depth: 2 }, 7, b"x");
    assert_eq!(encode(Delta::Sketch(count)), b"\x0b\x01\x05\x02\x07\x01x");
}

fn any_edit() -> impl Strategy<Value = Delta<'static>> {
    let item = || prop::sample::select(ITEMS.to_vec());
    let error = prop::sample::select(vec![0.3, 0.01, 1e-30]);
    let parameters = (error, 1..3u32, 0..3u16, any::<bool>()).prop_map(
        |(error, capacity, expansion, scales)| Parameters { error, capacity, expansion, scales },
    );
    let by = prop::sample::select(vec![0, 1, 3 << 30, u64::MAX]);
    prop_oneof![
        (parameters, item()).prop_map(|(it, item)| Delta::Filter(bloom::Edit::Add(it, item))),
        (1..4u32, by, item()).prop_map(|(width, by, item)| {
            Delta::Sketch(count_min::Edit::Count(Dimensions { width, depth: 3 }, by, item))
        }),
    ]
}

proptest! {
    #[test]
    fn a_trail_takes_its_edit_back(first in any_edit(), edits in vec(any_edit(), 0..24)) {
        let (mut content, mut past) = (Vec::new(), Vec::new());
        prop_assert!(first.apply(&mut content, false));
        for edit in edits {
            let (before, mut plainly) = (content.clone(), content.clone());
            let trail = edit.apply_with_trail(&mut content).unwrap();
            edit.apply(&mut plainly, true);
            prop_assert_eq!(&plainly, &content);
            past.push((edit, trail, before));
        }
        for (edit, trail, before) in past.into_iter().rev() {
            edit.take_back(&mut content, &trail.0);
            prop_assert_eq!(&content, &before);
        }
    }

    #[test]
    fn damaged_content_causes_no_panic(
        first in any_edit(),
        next in any_edit(),
        damage in vec((0..90usize, prop_oneof![0..3u8, any::<u8>()]), 1..4),
        len in 0..200usize,
        trail in vec(any::<u64>(), 0..3),
    ) {
        let mut content = Vec::new();
        first.apply(&mut content, false);
        content.truncate(len);
        for (at, byte) in damage {
            content.get_mut(at).into_iter().for_each(|it| *it = byte);
        }
        let (filter, sketch) = (Bloom::of(&content), CountMin::of(&content));
        _ = (filter.contains(b"a"), filter.fullness(), filter.chunk(2), sketch.estimate(b"a"));
        let header = filter.header();
        prop_assert_eq!(bloom::read_header(&header).is_some(), filter.is_sound());
        next.take_back(&mut content, &trail);
    }
}
