//! Iterates over a run of ranks, either way, through leaves that only decode forward.

use std::ops::Range;

use super::{Leaf, Tree};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Forward,
    Backward,
}

impl Direction {
    /// Returns at most `count` of `ranks`, after passing over `skip` of them, going this way.
    pub fn window(self, ranks: Range<usize>, skip: usize, count: usize) -> Range<usize> {
        let skip = skip.min(ranks.len());
        let count = count.min(ranks.len() - skip);
        match self {
            Self::Forward => ranks.start + skip..ranks.start + skip + count,
            Self::Backward => ranks.end - skip - count..ranks.end - skip,
        }
    }
}

impl<L: Leaf> Tree<L> {
    /// `read` decodes a leaf from a given place on. Ranks past the end are left out.
    pub fn walk<'a, I: Iterator>(
        &'a self,
        ranks: Range<usize>,
        direction: Direction,
        read: fn(&'a L, usize) -> I,
    ) -> Walk<'a, L, I> {
        let ranks = ranks.start..ranks.end.min(self.len());
        let direction = if ranks.len() == 1 { Direction::Forward } else { direction };
        Walk { tree: self, ranks, direction, read, ahead: None, behind: Vec::new() }
    }
}

pub struct Walk<'a, L: Leaf, I: Iterator> {
    tree: &'a Tree<L>,
    ranks: Range<usize>,
    direction: Direction,
    read: fn(&'a L, usize) -> I,
    /// This is what is left of the current leaf, going forward or going backward.
    ahead: Option<I>,
    behind: Vec<I::Item>,
}

impl<L: Leaf, I: Iterator> Iterator for Walk<'_, L, I> {
    type Item = I::Item;

    #[inline]
    fn next(&mut self) -> Option<I::Item> {
        if self.direction == Direction::Forward {
            let rank = self.ranks.next()?;
            return self.ahead.as_mut().and_then(I::next).or_else(|| {
                let (leaf, at) = self.tree.leaf_at(rank)?;
                self.ahead.insert((self.read)(leaf, at)).next()
            });
        }
        let rank = self.ranks.next_back()?;
        if self.behind.is_empty() {
            let (leaf, last) = self.tree.leaf_at(rank)?;
            let first = last.saturating_sub(self.ranks.len());
            self.behind.extend((self.read)(leaf, first).take(last - first + 1));
        }
        self.behind.pop()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.ranks.size_hint()
    }
}

impl<L: Leaf, I: Iterator> ExactSizeIterator for Walk<'_, L, I> {}
