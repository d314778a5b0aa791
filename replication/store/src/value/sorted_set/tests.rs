use std::collections::BTreeMap;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::*;

const _: () = assert!(size_of::<SortedSet>() <= 32);

fn member() -> impl Strategy<Value = Vec<u8>> {
    (0..60u8, prop_oneof![30 => 0..4usize, 1 => Just(3000)]).prop_map(|(byte, len)| vec![byte; len])
}

fn score() -> impl Strategy<Value = f64> {
    let corners = vec![0.0, -0.0, 1.0, 0.1, f64::INFINITY, f64::NEG_INFINITY, f64::MIN_POSITIVE];
    prop_oneof![select(corners), (-9..9).prop_map(f64::from), -1e9..1e9]
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn behaves_as_a_map_sorted_by_score(
        edits in vec((member(), prop::option::weighted(0.7, score())), 0..400),
        ranks in (0..40usize, 0..200usize),
    ) {
        let (mut set, mut model) = (SortedSet::default(), BTreeMap::new());
        for (member, score) in &edits {
            let (cell, content) = (Cell::new(Space::Score, member), score.map(f64::to_be_bytes));
            let existed = match *score {
                Some(new) => (set.set_cell(cell, &new.to_be_bytes()), model.insert(&member[..], new)),
                None => (set.remove_cell(cell), model.remove(&member[..])),
            };
            prop_assert_eq!(existed.0, existed.1.is_some());
            prop_assert_eq!(set.cell(cell).map(Cow::into_owned), content.map(Vec::from));
        }

        let mut sorted: Vec<_> = model.into_iter().collect();
        sorted.sort_by(|a, b| a.1.partial_cmp(&b.1).unwrap());
        prop_assert_eq!(&set.iter().collect::<Vec<_>>(), &sorted);
        for (rank, &(member, score)) in sorted.iter().enumerate() {
            prop_assert_eq!(set.rank(member), Some((rank, score)));
            prop_assert_eq!(set.get(rank), Some((member, score)));
        }
        let window = sorted.iter().copied().take(ranks.1).skip(ranks.0);
        prop_assert!(set.range(ranks.0..ranks.1, Direction::Backward).eq(window.rev()));

        let (mut scanned, mut cursor) = (Vec::new(), None);
        while cursor != Some(0) {
            cursor = Some(set.scan(cursor.unwrap_or(0), 3, |member, score| scanned.push((member, score))));
        }
        scanned.sort_by(|a, b| (a.1, a.0).partial_cmp(&(b.1, b.0)).unwrap());
        prop_assert_eq!(scanned, sorted);
    }
}

#[test]
fn a_malformed_score_is_ignored() {
    let mut set = SortedSet::default();
    set.set_cell(Cell::new(Space::Score, b"short"), b"1");
    set.set_cell(Cell::new(Space::Score, b"nan"), &f64::NAN.to_be_bytes());
    assert!(set.is_empty());
}
