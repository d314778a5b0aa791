//! A map from names to contents, in the order of the names' bytes.

use std::ops::Range;

use super::chunk::Chunk;
use super::{Direction, Leaf, Name, Tree, compare};

#[derive(Clone, Default)]
pub struct Sequence {
    tree: Tree<Chunk>,
    /// The last name, kept while a long sequence grows at that end, as finding it takes a walk.
    last: Option<Box<Name>>,
}

impl Sequence {
    pub fn len(&self) -> usize {
        self.tree.len()
    }

    pub fn get(&self, name: &[u8]) -> Option<&[u8]> {
        self.tree.leaf(reaches(name)).get(name)
    }

    pub fn at(&self, rank: usize) -> Option<(Name, &[u8])> {
        self.tree.leaf_at(rank).and_then(|(chunk, at)| chunk.item(at))
    }

    pub fn name_at(&self, rank: usize) -> Option<Name> {
        match &self.last {
            Some(last) if rank + 1 == self.len() => Some(Name::from_slice(last)),
            _ => self.at(rank).map(|(name, _)| name),
        }
    }

    /// The ranks of the names from `first` to `last`, and of those that start with `last`.
    pub fn span(&self, first: &[u8], last: &[u8]) -> Range<usize> {
        let start = self.count_while(|name| name < first);
        start..self.count_while(|name| name < last || name.starts_with(last)).max(start)
    }

    pub fn items(
        &self,
        ranks: Range<usize>,
        direction: Direction,
    ) -> impl ExactSizeIterator<Item = (Name, &[u8])> + use<'_> {
        self.tree.walk(ranks, direction, Chunk::items)
    }

    /// Quicker than [`items`](Self::items), as it spells out no names.
    pub fn contents(
        &self,
        ranks: Range<usize>,
        direction: Direction,
    ) -> impl ExactSizeIterator<Item = &[u8]> + use<'_> {
        self.tree.walk(ranks, direction, Chunk::contents)
    }

    /// Returns whether the name was there.
    pub fn set(&mut self, name: &[u8], content: &[u8]) -> bool {
        if let Some(last) = &mut self.last
            && compare(name, last).is_gt()
        {
            self.tree.edit(|_| true, |chunk| chunk.push(last, name, content));
            last.clear();
            last.extend_from_slice(name);
            return false;
        }
        let existed = self.tree.edit(reaches(name), |chunk| chunk.set(name, content));
        // A new last chunk is the sign of growth, and its one name is quickly read.
        if self.last.is_none() && self.len() > Chunk::MAX_LEN {
            let newest = self.tree.leaf(|_| true);
            self.last = (newest.len() == 1).then(|| Box::new(newest.bound()));
        }
        existed
    }

    /// Returns whether the name was there.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        self.last.take_if(|last| compare(last, name).is_eq());
        self.tree.edit(reaches(name), |chunk| chunk.remove(name))
    }

    pub fn heap_bytes(&self) -> usize {
        self.tree.heap_bytes()
    }

    fn count_while(&self, below: impl Fn(&[u8]) -> bool) -> usize {
        let (chunk, rank) = self.tree.ranked_leaf(|bound| below(bound));
        rank + chunk.count_while(below)
    }
}

fn reaches(name: &[u8]) -> impl Fn(&Name) -> bool {
    move |bound| compare(bound, name).is_le()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    /// Short names that collide, and long ones that exercise every kind of step.
    fn name() -> impl Strategy<Value = Vec<u8>> {
        let time = prop::sample::select(vec![0, 1, 1 << 7, 1 << 20, 3 << 20, 1 << 63, u64::MAX]);
        let position =
            (0..2usize, time, 0..2u64, -3..4i32).prop_map(|(path, time, origin, index)| {
                let (time, origin) = (time.to_be_bytes(), origin.to_be_bytes());
                [&[7; 20][..path * 20], &time, &origin, &index.to_be_bytes(), &[0x80]].concat()
            });
        prop_oneof![vec(0..3u8, 0..4), position]
    }

    fn content() -> impl Strategy<Value = Vec<u8>> {
        (any::<u8>(), prop_oneof![20 => 0..40usize, 1 => 2000..5000usize])
            .prop_map(|(byte, len)| vec![byte; len])
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(48))]

        #[test]
        fn behaves_as_an_ordered_map(
            edits in vec((name(), prop::option::weighted(0.7, content())), 0..400),
            (first, last) in (name(), name()),
        ) {
            let (mut sequence, mut model) = (Sequence::default(), BTreeMap::new());
            for (name, content) in &edits {
                let existed = match content {
                    Some(new) => (sequence.set(name, new), model.insert(&name[..], &new[..])),
                    None => (sequence.remove(name), model.remove(&name[..])),
                };
                prop_assert_eq!(existed.0, existed.1.is_some());
                prop_assert_eq!(sequence.get(name), content.as_deref());
                prop_assert_eq!(sequence.len(), model.len());
                let last = sequence.name_at(model.len().saturating_sub(1));
                prop_assert_eq!(last.as_deref(), model.keys().next_back().copied());
            }

            let mut expected: Vec<_> = (model.iter())
                .filter(|&(&name, _)| *name >= *first && (*name < *last || name.starts_with(&last)))
                .map(|(&name, &content)| (Name::from_slice(name), content))
                .collect();
            for direction in [Direction::Forward, Direction::Backward] {
                let found: Vec<_> = sequence.items(sequence.span(&first, &last), direction).collect();
                prop_assert_eq!(&found, &expected);
                expected.reverse();
            }

            for (name, _) in &edits {
                prop_assert_eq!(sequence.remove(name), model.remove(&name[..]).is_some());
                let contents = sequence.contents(0..usize::MAX, Direction::Forward);
                prop_assert!(contents.eq(model.values().copied()));
            }
            prop_assert_eq!(sequence.heap_bytes(), 0);
        }
    }
}
