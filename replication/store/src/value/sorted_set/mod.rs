//! A sorted set: members in a tree by score and, once there are many, in a hash table too.

mod leaf;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::ops::Range;

use leaf::{Key, ScoreLeaf};

use super::{DataType, Replay, Replayed, Words};
pub use crate::collections::ranked::Direction;
use crate::collections::ranked::{Name, Tree};
use crate::collections::{Hasher, Table};
use crate::{Cell, Delta, Space, number, words};

/// Up to this many members, finding one is a walk over all.
const MAX_UNINDEXED: usize = if cfg!(test) { 16 } else { 128 };
/// Redis by default keeps a sorted set of this length in a listpack.
const MAX_LISTPACK_LEN: usize = 128;

#[derive(Clone)]
pub struct SortedSet(Form);

#[derive(Clone)]
enum Form {
    Small { order: Tree<ScoreLeaf>, hasher: Hasher },
    Large(Box<Indexed>),
}

#[derive(Clone)]
struct Indexed {
    order: Tree<ScoreLeaf>,
    scores: Table<(Name, f64)>,
    hasher: Hasher,
}

impl Default for SortedSet {
    fn default() -> Self {
        Self::new(Hasher::default())
    }
}

impl SortedSet {
    pub fn new(hasher: Hasher) -> Self {
        Self(Form::Small { order: Tree::default(), hasher })
    }

    pub fn len(&self) -> usize {
        self.order().len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn score(&self, member: &[u8]) -> Option<f64> {
        match &self.0 {
            Form::Small { order, .. } => order.find_map(&|leaf| leaf.score(member)),
            Form::Large(large) => {
                Some(large.scores.find(large.hasher.hash(member), is_named(member))?.1)
            }
        }
    }

    /// Returns a member's rank and score.
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        let score = self.score(member)?;
        Some((self.count_while(|other, its_score| (its_score, other) < (score, member)), score))
    }

    /// Returns the number of leading members that are `below` some point, given each one and its
    /// score.
    pub fn count_while(&self, below: impl Fn(&[u8], f64) -> bool) -> usize {
        let (leaf, rank) = self.order().ranked_leaf(|(score, member)| below(member, *score));
        rank + leaf.members(0).take_while(|&(member, score)| below(member, score)).count()
    }

    pub fn get(&self, rank: usize) -> Option<(&[u8], f64)> {
        self.order().leaf_at(rank).and_then(|(leaf, at)| leaf.members(at).next())
    }

    /// Returns the members and their scores, lowest first.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&[u8], f64)> {
        self.range(0..self.len(), Direction::Forward)
    }

    pub fn range(
        &self,
        ranks: Range<usize>,
        direction: Direction,
    ) -> impl ExactSizeIterator<Item = (&[u8], f64)> {
        self.order().walk(ranks, direction, ScoreLeaf::members)
    }

    /// Works like [`Table::scan`]. A small set is visited whole.
    pub fn scan<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut(&'a [u8], f64),
    ) -> u64 {
        if let Form::Large(large) = &self.0 {
            return large.scores.scan(cursor, count, |(member, score)| visit(member, *score));
        }
        self.iter().for_each(|(member, score)| visit(member, score));
        0
    }

    /// Gives the member a score, or none. Returns whether it had one.
    fn assign(&mut self, member: &[u8], score: Option<f64>) -> bool {
        let old = match &mut self.0 {
            Form::Small { .. } => self.score(member),
            Form::Large(large) => large.index(member, score),
        };
        if old.map(f64::to_bits) == score.map(f64::to_bits) {
            return old.is_some();
        }
        let order = match &mut self.0 {
            Form::Small { order, .. } => order,
            Form::Large(large) => &mut large.order,
        };
        if let Some(old) = old {
            order.edit(reaches((old, member)), |leaf| leaf.remove((old, member)));
        }
        if let Some(new) = score {
            order.edit(reaches((new, member)), |leaf| leaf.insert((new, member)));
        }
        if let Form::Small { order, hasher } = &mut self.0
            && order.len() > MAX_UNINDEXED
        {
            self.0 = Form::Large(Box::new(Indexed::new(std::mem::take(order), *hasher)));
        }
        old.is_some()
    }

    fn order(&self) -> &Tree<ScoreLeaf> {
        match &self.0 {
            Form::Small { order, .. } => order,
            Form::Large(large) => &large.order,
        }
    }
}

impl Indexed {
    fn new(order: Tree<ScoreLeaf>, hasher: Hasher) -> Self {
        let mut scores = Table::default();
        for (member, score) in order.walk(0..order.len(), Direction::Forward, ScoreLeaf::members) {
            scores.insert(hasher.hash(member), (Name::from_slice(member), score));
        }
        Self { order, scores, hasher }
    }

    /// Changes the table alone, and returns the old score.
    fn index(&mut self, member: &[u8], score: Option<f64>) -> Option<f64> {
        let hash = self.hasher.hash(member);
        let Some(score) = score else { return Some(self.scores.remove(hash, is_named(member))?.1) };
        if let Some((_, old)) = self.scores.find_mut(hash, is_named(member)) {
            return Some(std::mem::replace(old, score));
        }
        self.scores.insert(hash, (Name::from_slice(member), score));
        None
    }
}

impl Replay for SortedSet {
    fn commands(Cell { name, .. }: Cell, change: Replayed) -> Vec<Words> {
        vec![match change {
            Replayed::Set { new, .. } if let Ok(score) = new.try_into() => {
                words!["ZADD", number::format_double(f64::from_be_bytes(score)), name]
            }
            Replayed::Remove { .. } => words!["ZREM", name],
            Replayed::Edit(Delta::AddScore(by)) => {
                words!["ZINCRBY", number::format_double(by), name]
            }
            _ => return Vec::new(),
        }]
    }
}

impl DataType for SortedSet {
    fn cell(&self, cell: Cell) -> Option<Cow<'_, [u8]>> {
        let score = self.score(cell.name).filter(|_| cell.space == Space::Score)?;
        Some(Cow::Owned(score.to_be_bytes().to_vec()))
    }

    fn set_cell(&mut self, cell: Cell, content: &[u8]) -> bool {
        let score = content.try_into().ok().map(f64::from_be_bytes).filter(|score| !score.is_nan());
        cell.space == Space::Score && self.assign(cell.name, score)
    }

    fn remove_cell(&mut self, cell: Cell) -> bool {
        cell.space == Space::Score && self.assign(cell.name, None)
    }

    fn for_each_cell(&self, visit: &mut dyn FnMut(Cell, &[u8])) {
        for (member, score) in self.iter() {
            visit(Cell::new(Space::Score, member), &score.to_be_bytes());
        }
    }

    fn cell_count(&self) -> usize {
        self.len()
    }

    fn heap_bytes(&self) -> usize {
        let order = self.order().heap_bytes();
        let Form::Large(large) = &self.0 else { return order };
        // Long members have a second copy, which the table points to.
        let copied = self.get(0).is_some_and(|(member, _)| member.len() > Name::new().capacity());
        size_of::<Indexed>() + large.scores.heap_bytes() + order * if copied { 2 } else { 1 }
    }

    fn encoding(&self) -> &'static str {
        if self.len() <= MAX_LISTPACK_LEN { "listpack" } else { "skiplist" }
    }

    fn scan_cells(&self, cursor: u64, count: usize, visit: &mut dyn FnMut(Cell, &[u8])) -> u64 {
        self.scan(cursor, count, |member, score| {
            visit(Cell::new(Space::Score, member), &score.to_be_bytes());
        })
    }

    fn prefetch(&self, member: &[u8]) {
        if let Form::Large(large) = &self.0 {
            large.scores.prefetch(large.hasher.hash(member));
        }
    }
}

fn is_named(member: &[u8]) -> impl Fn(&(Name, f64)) -> bool {
    move |(other, _)| other[..] == *member
}

fn reaches(key: Key) -> impl Fn(&(f64, Name)) -> bool {
    move |(score, member)| (*score, &member[..]) <= key
}
