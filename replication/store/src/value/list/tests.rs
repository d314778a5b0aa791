use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::position::Label;
use super::*;

fn label(ms: u64, origin: u64, index: u32) -> Label {
    Label { time: ms << 20, origin, index }
}

fn insert(list: &mut List, index: usize, side: End, label: Label) -> Position {
    let far = if side == End::Left { index.checked_sub(1) } else { Some(index + 1) };
    let neighbour = far.and_then(|far| list.position(far));
    let new = position::beside(&list.get(index).unwrap().0, side, neighbour.as_deref(), label);
    assert!(!list.set_cell(Cell::new(Space::Item, &new), &label.index.to_be_bytes()));
    new
}

fn push(list: &mut List, end: End, label: Label) {
    let outermost = list.position(list.outermost(end));
    let new = position::pushed(end, outermost.as_deref(), label);
    assert!(!list.set_cell(Cell::new(Space::Item, &new), &label.index.to_be_bytes()));
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn behaves_as_a_vector_whatever_the_clock_does(
        edits in vec(
            (0..4, select(vec![End::Left, End::Right]), any::<Index>(), 0..4u64, 0..2u64),
            0..200,
        ),
    ) {
        let (mut list, mut model) = (List::default(), Vec::new());
        for (serial, (edit, side, index, ms, origin)) in (0u32..).zip(edits) {
            let (label, right) = (label(ms, origin, serial), usize::from(side == End::Right));
            if edit == 0 || model.is_empty() {
                push(&mut list, side, label);
                model.insert(right * model.len(), serial.to_be_bytes());
            } else if edit == 1 {
                let (position, _) = list.get(index.index(model.len())).unwrap();
                prop_assert!(list.remove_cell(Cell::new(Space::Item, &position)));
                model.remove(index.index(model.len()));
            } else {
                insert(&mut list, index.index(model.len()), side, label);
                model.insert(index.index(model.len()) + right, serial.to_be_bytes());
            }
            prop_assert!(list.iter().eq(model.iter().map(|element| &element[..])));
        }
    }
}

#[test]
fn concurrent_pushes_fall_into_stamp_order() {
    let (early, late) = (label(5, 9, 7), label(6, 1, 0));
    let pushes = [(End::Left, late), (End::Left, early), (End::Right, early), (End::Right, late)];
    assert!(pushes.map(|(end, label)| position::pushed(end, None, label)).is_sorted());
}

#[test]
fn a_push_is_read_back_from_its_position() {
    let label = label(5, 9, 7);
    for end in [End::Left, End::Right] {
        let pushed = position::pushed(end, None, label);
        assert_eq!(position::as_push(&pushed), Some((end, label)));
        assert_eq!(position::as_push(&position::beside(&pushed, end, None, label)), None);
    }
}

#[test]
fn inserting_at_one_pivot_keeps_positions_short() {
    for side in [End::Left, End::Right] {
        let mut list = List::default();
        (0..3).for_each(|index| push(&mut list, End::Right, label(1, 1, index)));
        for index in 3..100 {
            let pivot = if side == End::Left { list.len() - 2 } else { 1 };
            assert!(insert(&mut list, pivot, side, label(1, 1, index)).len() <= 61);
        }
    }
}

/// Inserts `count` times next to the latest insert, and returns the longest position.
fn longest_after(count: u32, ms_apart: u64, mut side_of: impl FnMut(u32) -> End) -> usize {
    let mut list = List::default();
    (0..2).for_each(|index| push(&mut list, End::Right, label(1, 1, index)));
    let (mut latest, mut longest) = (0, 0);
    for serial in 2..count + 2 {
        let side = if serial == 2 { End::Right } else { side_of(serial) };
        let new =
            insert(&mut list, latest, side, label(1 + ms_apart * u64::from(serial), 1, serial));
        latest += usize::from(side == End::Right);
        assert_eq!(list.position(latest).as_ref(), Some(&new));
        longest = longest.max(new.len());
    }
    longest
}

fn side(is_left: bool) -> End {
    if is_left { End::Left } else { End::Right }
}

#[test]
fn nested_inserts_lengthen_positions_by_bits() {
    const COUNT: u32 = 1000;
    let most = 121 + COUNT as usize * 5 / 16;
    for ms_apart in [0, 1] {
        for run in [1, 2, 3, 7, 130, 170] {
            let longest = longest_after(COUNT, ms_apart, |serial| side(serial / run % 2 == 0));
            assert!(longest <= most, "{longest} bytes after runs of {run}");
        }
        let mut random = fastrand::Rng::with_seed(ms_apart);
        assert!(longest_after(COUNT, ms_apart, |_| side(random.bool())) <= most);
    }
}

#[test]
fn a_run_in_one_direction_stops_growing() {
    for end in [End::Left, End::Right] {
        let nested_then_straight = |serial| if serial < 20 { side(serial % 2 == 0) } else { end };
        assert!(longest_after(1000, 1, nested_then_straight) <= 121);
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(24))]

    /// The first release knows only children of ancestors, and must find one in every gap.
    #[test]
    fn concurrent_inserts_of_either_release_are_unique_and_in_place(
        rounds in vec((any::<bool>(), 0..3usize, 0..4u64, prop::bool::weighted(0.1)), 0..300),
    ) {
        let mut list = List::default();
        (0..2).for_each(|index| push(&mut list, End::Right, label(1, 1, index)));
        let mut index = 0;
        for (serial, (is_left, next, ms, has_rivals)) in (2u32..).zip(rounds) {
            let (side, pivot) = (side(is_left), list.position(index).unwrap());
            let far = if is_left { index.checked_sub(1) } else { Some(index + 1) };
            let far = far.and_then(|far| list.position(far));
            let neighbour = far.as_deref();
            let mut new = vec![position::beside(&pivot, side, neighbour, label(ms, 1, serial))];
            let gap = position::Gap { pivot: &pivot, side, neighbour };
            let released = gap.child_of_ancestor(gap.depth(), label(ms, 3, serial)).unwrap();
            if has_rivals {
                new.extend([position::beside(&pivot, side, neighbour, label(ms, 2, serial)), released]);
            }
            let len = list.len();
            new.iter().for_each(|name| _ = list.set_cell(Cell::new(Space::Item, name), b""));
            prop_assert_eq!(list.len(), len + new.len());
            let first = index + usize::from(!is_left);
            new.sort();
            prop_assert!(list.items(first..first + new.len()).map(|(name, _)| name).eq(new.clone()));
            index = first + next % new.len();
        }
    }
}

#[test]
fn a_malformed_position_is_ignored() {
    let mut list = List::default();
    for name in [&[][..], &[0x80], &[0x80; 20], &[0; 21]] {
        list.set_cell(Cell::new(Space::Item, name), b"x");
    }
    assert!(list.is_empty());
}
