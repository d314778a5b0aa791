//! Unites two filters whose items are not known.
//!
//! A filter holds what any of its layers holds. So a layer of the other filter can always be
//! appended, whatever its size, at the price of adding its error rate. That price is saved where
//! this filter has a layer of the same shape with room for the bits of both.

use std::borrow::Cow;

use super::{Bloom, Head, Layer, MAX_LAYERS, NON_SCALING, Parameters, append_layer};

/// What uniting two filters gives.
pub enum Union {
    /// The first holds all that the second does.
    Same,
    /// This is the content of a filter that holds the items of both.
    Wider(Vec<u8>),
    /// They hash items differently, or together they pass the limits.
    Impossible,
}

impl Union {
    /// Uniting the result with `other` again changes nothing.
    pub fn of(own: Bloom, other: Bloom) -> Self {
        let new = other.layers().filter(|(_, bits)| bits.iter().any(|&byte| byte != 0));
        let mut new = new.peekable();
        if new.peek().is_some() && own.head.has_wide_hash() != other.head.has_wide_hash() {
            return Self::Impossible;
        }
        let mut layers = Vec::from_iter(own.layers().map(|(it, bits)| (it, Cow::Borrowed(bits))));
        let (own_layers, mut is_wider) = (layers.len(), false);
        for (layer, bits) in new {
            let covers = |held: &[u8]| held.iter().zip(bits).all(|(held, new)| new & !held == 0);
            if layers.iter().any(|(it, held)| has_same_shape(it, &layer) && covers(held)) {
                continue;
            }
            is_wider = true;
            if !layers.iter_mut().any(|(it, held)| absorb(it, held, &layer, bits)) {
                layers.push((layer, Cow::Borrowed(bits)));
            }
        }
        if !is_wider {
            return Self::Same;
        }
        let mut head = own.head;
        // With a further layer it would count as full, and refuse the items that it had room for.
        if layers.len() > own_layers && !head.scales() {
            head.options &= !NON_SCALING;
            head.expansion = Parameters::DEFAULT.expansion.into();
        }
        content_of(head, &layers).map_or(Self::Impossible, Self::Wider)
    }
}

fn has_same_shape(one: &Layer, other: &Layer) -> bool {
    (one.len, one.used_bits(), one.hashes) == (other.len, other.used_bits(), other.hashes)
}

/// Adds the bits of another layer, unless that would overfill this one. Returns whether it did.
fn absorb(layer: &mut Layer, bits: &mut Cow<[u8]>, other: &Layer, other_bits: &[u8]) -> bool {
    if !has_same_shape(layer, other) || layer.count >= layer.capacity {
        return false;
    }
    // The two may share items, so their number is estimated from the share of bits that are set.
    let set: u64 = bits.iter().zip(other_bits).map(|(a, b)| u64::from((a | b).count_ones())).sum();
    let size = layer.used_bits() as f64;
    let clear_share = (1.0 - set as f64 / size).max(0.0);
    let estimate = (-size / f64::from(layer.hashes) * libm::log(clear_share)) as u64;
    let count =
        estimate.clamp(layer.count.max(other.count), layer.count.saturating_add(other.count));
    let has_room = count <= layer.capacity;
    if has_room {
        layer.count = count;
        bits.to_mut().iter_mut().zip(other_bits).for_each(|(byte, more)| *byte |= more);
    }
    has_room
}

fn content_of(head: Head, layers: &[(Layer, Cow<[u8]>)]) -> Option<Vec<u8>> {
    let count = layers.iter().try_fold(0, |sum: u64, (layer, _)| sum.checked_add(layer.count))?;
    let mut content = Head { count, ..head }.to_content();
    layers.iter().try_for_each(|(layer, bits)| append_layer(&mut content, layer, bits))?;
    (layers.len() <= MAX_LAYERS).then_some(content)
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use proptest::prelude::*;

    use super::super::{Edit, WIDE_HASH};
    use super::*;

    fn filled(parameters: Parameters, items: Range<u32>) -> Vec<u8> {
        let mut content = Vec::new();
        Edit::Create(parameters).apply(&mut content, false).unwrap();
        items.for_each(|n| {
            Edit::Add(parameters, &n.to_be_bytes()).apply(&mut content, true).unwrap()
        });
        content
    }

    fn parameters() -> impl Strategy<Value = Parameters> {
        let rates = prop::sample::select(vec![0.01, 0.001]);
        (rates, prop::sample::select(vec![10, 100]), any::<bool>()).prop_map(
            |(error, capacity, scales)| Parameters { error, capacity, scales, expansion: 2 },
        )
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(64))]

        #[test]
        fn a_union_forgets_no_item_and_is_made_once(
            own in parameters(), other in parameters(), ends in [0..150u32, 0..150, 0..150],
        ) {
            let (own_items, other_items) = (0..ends[0], ends[1]..ends[1] + ends[2]);
            let (mut content, other) = (filled(own, own_items.clone()), filled(other, other_items.clone()));
            Edit::Unite(&other).apply(&mut content, true).unwrap();
            let union = Bloom::of(&content);
            prop_assert!(union.is_sound());
            prop_assert!(own_items.chain(other_items).all(|n| union.contains(&n.to_be_bytes())));
            prop_assert!(matches!(Union::of(union, Bloom::of(&other)), Union::Same));
        }
    }

    #[test]
    fn layers_are_shared_only_while_the_error_rate_holds() {
        let parameters = Parameters { capacity: 1000, scales: false, ..Parameters::DEFAULT };
        for (other_items, layers, counts) in [(300..900, 1, 870..930), (600..1200, 2, 1190..1201)] {
            let mut content = filled(parameters, 0..600);
            Edit::Unite(&filled(parameters, other_items)).apply(&mut content, true).unwrap();
            let union = Bloom::of(&content);
            assert_eq!((union.layers().count(), union.fullness()), (layers, None));
            assert!(counts.contains(&union.head.count), "{}", union.head.count);
            let false_hits = (5000..25_000u32).filter(|n| union.contains(&n.to_be_bytes())).count();
            assert!(false_hits < 200, "{false_hits} in 20,000");
        }
    }

    #[test]
    fn filters_that_hash_differently_are_not_united() {
        let (own, mut old) = (filled(Parameters::DEFAULT, 0..5), filled(Parameters::DEFAULT, 5..9));
        old[8] &= !(WIDE_HASH as u8);
        assert!(matches!(Union::of(Bloom::of(&own), Bloom::of(&old)), Union::Impossible));
    }
}
