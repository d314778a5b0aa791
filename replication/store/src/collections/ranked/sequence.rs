//! A map from names to contents, in the order of the names' bytes.

use std::ops::Range;

use super::chunk::{Chunk, LastSet};
use super::{Direction, Edge, Leaf, Name, Tree, compare};

#[derive(Clone, Default)]
pub struct Sequence {
    tree: Tree<Chunk>,
    /// Only a long sequence keeps shortcuts.
    shortcuts: Option<Box<Shortcuts>>,
}

/// The facts about a long sequence that would otherwise take a walk through a chunk.
#[derive(Clone)]
struct Shortcuts {
    last: Name,
    last_content_len: usize,
    last_set: Option<LastSet>,
}

impl Sequence {
    pub fn len(&self) -> usize {
        self.tree.len()
    }

    pub fn get(&self, name: &[u8]) -> Option<&[u8]> {
        self.tree.leaf(reaches(name)).get(name)
    }

    pub fn at(&self, rank: usize) -> Option<(Name, &[u8])> {
        match &self.shortcuts {
            Some(shortcuts) if rank + 1 == self.len() => {
                let content =
                    self.tree.outer_leaf(Edge::Last).last_content(shortcuts.last_content_len);
                Some((Name::from_slice(&shortcuts.last), content))
            }
            _ => self.tree.leaf_at(rank).and_then(|(chunk, at)| chunk.item(at)),
        }
    }

    #[inline]
    pub fn name_at(&self, rank: usize) -> Option<Name> {
        match &self.shortcuts {
            _ if rank == 0 => self.first_name().map(Name::from_slice),
            Some(shortcuts) if rank + 1 == self.len() => Some(Name::from_slice(&shortcuts.last)),
            _ => self.at(rank).map(|(name, _)| name),
        }
    }

    /// Returns the ranks of the names from `first` to `last`, and of those that start with `last`.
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

    /// Returns the contents alone. This is quicker than [`items`](Self::items), as it decodes no
    /// names.
    pub fn contents(
        &self,
        ranks: Range<usize>,
        direction: Direction,
    ) -> impl ExactSizeIterator<Item = &[u8]> + use<'_> {
        self.tree.walk(ranks, direction, Chunk::contents)
    }

    /// Returns whether the name was there.
    pub fn set(&mut self, name: &[u8], content: &[u8]) -> bool {
        if let Some(shortcuts) = &mut self.shortcuts {
            let order = compare(name, &shortcuts.last);
            if order.is_ge() {
                shortcuts.last_content_len = content.len();
            }
            if order.is_gt() {
                self.tree.push(Edge::Last, |chunk| chunk.push(&shortcuts.last, name, content));
                (shortcuts.last, shortcuts.last_set) = (Name::from_slice(name), None);
                return false;
            }
            // The pushes of another master arrive as runs of neighbouring names, anywhere in the
            // list.
            if let Some(last_set) = &mut shortcuts.last_set
                && self
                    .tree
                    .add_nearby(reaches(name), |it| it.insert_beside(last_set, name, content))
            {
                return false;
            }
        }
        let (existed, last_set) =
            if self.first_name().is_none_or(|first| compare(name, first).is_lt()) {
                self.tree.push(Edge::First, |chunk| chunk.push_front(name, content));
                (false, None)
            } else {
                let (existed, last_set) =
                    self.tree.edit(reaches(name), |chunk| chunk.set(name, content));
                (existed, Some(last_set))
            };
        match &mut self.shortcuts {
            Some(shortcuts) => shortcuts.last_set = last_set,
            None => self.shortcuts = self.find_shortcuts(),
        }
        existed
    }

    /// Returns whether the name was there.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        if let Some(shortcuts) = &mut self.shortcuts {
            shortcuts.last_set = None;
            if compare(&shortcuts.last, name).is_eq() {
                self.tree.divide_root();
                match self.tree.edit(|_| true, Chunk::pop) {
                    Some(last) => (shortcuts.last, shortcuts.last_content_len) = last,
                    None => self.shortcuts = self.find_shortcuts(),
                }
                return true;
            }
        }
        self.tree.edit(reaches(name), |chunk| chunk.remove(name))
    }

    /// Gives up a little memory for shorter walks.
    pub fn favour_searches(&mut self) {
        self.tree.divide_root();
        self.shortcuts.iter_mut().for_each(|shortcuts| shortcuts.last_set = None);
    }

    pub fn heap_bytes(&self) -> usize {
        self.tree.heap_bytes() + self.shortcuts.as_deref().map_or(0, size_of_val)
    }

    #[inline(always)]
    fn first_name(&self) -> Option<&[u8]> {
        self.tree.outer_leaf(Edge::First).first_name()
    }

    fn find_shortcuts(&self) -> Option<Box<Shortcuts>> {
        let chunk = (self.len() > Chunk::MAX_LEN).then(|| self.tree.outer_leaf(Edge::Last))?;
        let (last, content) = chunk.item(chunk.len() - 1)?;
        Some(Box::new(Shortcuts { last, last_content_len: content.len(), last_set: None }))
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

    /// Returns short names that collide, and long ones that exercise every kind of step.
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

    /// Spells a number in small digits, so that neighbours differ at every depth.
    fn spell(number: u16) -> [u8; 4] {
        [number >> 8, number >> 5 & 7, number >> 3 & 3, number & 7].map(|digit| digit as u8)
    }

    fn ends_agree(sequence: &Sequence, model: &BTreeMap<&[u8], &[u8]>) -> bool {
        let ends = [(0, model.first_key_value()), (model.len().max(1) - 1, model.last_key_value())];
        ends.into_iter().all(|(rank, item)| {
            let item = item.map(|(&name, &content)| (Name::from_slice(name), content));
            sequence.at(rank) == item && sequence.name_at(rank) == item.map(|(name, _)| name)
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(48))]

        #[test]
        fn takes_runs_of_neighbouring_names_in_either_direction(
            runs in vec((0..600u16, prop::sample::select(vec![-3, -1, 1, 2]), 0..30i16, content()), 0..30),
        ) {
            let (mut sequence, mut model) = (Sequence::default(), BTreeMap::new());
            for (start, stride, len, content) in &runs {
                for name in (0..*len).map(|at| spell(start.wrapping_add_signed(at * stride))) {
                    let existed = model.insert(name, &content[..]).is_some();
                    prop_assert_eq!(sequence.set(&name, content), existed);
                }
                let expected = model.iter().map(|(name, &content)| (Name::from_slice(name), content));
                prop_assert!(sequence.items(0..usize::MAX, Direction::Forward).eq(expected));
            }
            for name in (0..700).map(spell) {
                prop_assert_eq!(sequence.get(&name), model.get(&name).copied());
                prop_assert_eq!(sequence.get(&name[..3]), None);
            }
        }

        #[test]
        fn finds_each_of_a_run_of_positions_with_gaps(
            first in -20..20i32,
            kept in vec(prop::option::weighted(0.9, content()), 0..40),
        ) {
            let name = |index: i32| [&[0; 16][..], &index.to_be_bytes(), &[0x80]].concat();
            let mut sequence = Sequence::default();
            for (index, content) in (first..).zip(&kept) {
                content.iter().for_each(|content| _ = sequence.set(&name(index), content));
            }
            for (index, content) in (first..).zip(&kept) {
                prop_assert_eq!(sequence.get(&name(index)), content.as_deref());
            }
        }

        #[test]
        fn behaves_as_an_ordered_map(
            edits in vec((name(), prop::option::weighted(0.7, content())), 0..400),
            (first, last) in (name(), name()),
            pops: bool,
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
                prop_assert!(ends_agree(&sequence, &model));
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
                let name = model.keys().next_back().filter(|_| pops).copied().unwrap_or(name);
                prop_assert_eq!(sequence.remove(name), model.remove(name).is_some());
                prop_assert!(ends_agree(&sequence, &model));
                let contents = sequence.contents(0..usize::MAX, Direction::Forward);
                prop_assert!(contents.eq(model.values().copied()));
            }
            prop_assert_eq!(sequence.heap_bytes(), 0);
        }
    }
}
