//! A B+tree that counts the elements below each node.

use super::Records;
use crate::collections::prefetch::prefetch_slice;

const MAX_CHILDREN: usize = if cfg!(test) { 4 } else { 48 };
/// With more elements than this, a leaf's worth of spare room is a small share.
const LONG: usize = if cfg!(test) { 10 } else { 256 };

/// A node that holds elements in order. The tree only splits and joins leaves; its users search and
/// edit them.
pub trait Leaf: Clone + Default {
    /// This is an owned key, which separates two nodes.
    type Bound: Clone;

    const MAX_LEN: usize;
    /// This is the limit for a leaf that is the whole tree.
    const MAX_ROOT_LEN: usize = Self::MAX_LEN;
    /// This bounds what an edit has to move, and lets a full leaf fill a 2 KiB allocation. A single
    /// element may exceed it.
    const MAX_BYTES: usize = 2016;

    fn records(&self) -> &Records;

    fn records_mut(&mut self) -> &mut Records;

    /// Returns the key of the first element.
    fn bound(&self) -> Self::Bound;

    /// Keeps the first `len` elements and returns the others. Neither part is empty.
    fn split_off(&mut self, len: usize) -> Self;

    /// Adds the elements of `later`, which must not be empty, at the end.
    fn append(&mut self, later: &Self);

    fn len(&self) -> usize {
        self.records().count as usize
    }

    /// Returns the bytes that count toward [`MAX_BYTES`](Self::MAX_BYTES).
    fn weight(&self) -> usize {
        self.records().bytes().len()
    }
}

/// A B+tree, or one of its nodes. Searches take `reached`, which tells whether a bound is at or
/// before the place sought.
#[derive(Clone)]
pub enum Tree<L: Leaf> {
    Leaf(L),
    Branch { len: usize, branch: Box<Branch<L>> },
}

/// An inner node. No child is empty, and `bounds[i]` is above all in `children[i]` and not above
/// any in the next child.
#[derive(Clone)]
pub struct Branch<L: Leaf> {
    bounds: Vec<L::Bound>,
    children: Vec<Tree<L>>,
    /// This is the child that the last edit went to, unless that then split.
    edited: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Edge {
    First,
    Last,
}

/// Which ends of the whole tree a node lies on.
#[derive(Clone, Copy)]
struct Edges {
    first: bool,
    last: bool,
}

impl<L: Leaf> Default for Tree<L> {
    fn default() -> Self {
        Self::Leaf(L::default())
    }
}

impl<L: Leaf> Tree<L> {
    pub fn len(&self) -> usize {
        match self {
            Self::Leaf(leaf) => leaf.len(),
            Self::Branch { len, .. } => *len,
        }
    }

    /// Returns the leaf where a key belongs.
    pub fn leaf(&self, reached: impl Fn(&L::Bound) -> bool) -> &L {
        let mut node = self;
        loop {
            match node {
                Self::Leaf(leaf) => return leaf,
                Self::Branch { branch, .. } => node = &branch.children[branch.route(&reached)],
            }
        }
    }

    #[inline]
    pub fn outer_leaf(&self, edge: Edge) -> &L {
        let mut node = self;
        loop {
            match node {
                Self::Leaf(leaf) => return leaf,
                Self::Branch { branch, .. } => node = &branch.children[branch.outer(edge)],
            }
        }
    }

    /// Returns the leaf where a key belongs, and the rank of its first element.
    pub fn ranked_leaf(&self, reached: impl Fn(&L::Bound) -> bool) -> (&L, usize) {
        let (mut node, mut rank) = (self, 0);
        loop {
            match node {
                Self::Leaf(leaf) => return (leaf, rank),
                Self::Branch { branch, .. } => {
                    let at = branch.route(&reached);
                    rank += branch.children[..at].iter().map(Self::len).sum::<usize>();
                    node = &branch.children[at];
                }
            }
        }
    }

    /// Returns the leaf that holds the element of this rank, and the element's place in it.
    pub fn leaf_at(&self, mut rank: usize) -> Option<(&L, usize)> {
        let mut node = self;
        while rank < node.len() {
            match node {
                Self::Leaf(leaf) => return Some((leaf, rank)),
                Self::Branch { len, branch } => (node, rank) = branch.child_at(rank, *len)?,
            }
        }
        None
    }

    /// Asks each leaf in turn until one answers.
    pub fn find_map<T>(&self, ask: &impl Fn(&L) -> Option<T>) -> Option<T> {
        match self {
            Self::Leaf(leaf) => ask(leaf),
            Self::Branch { branch, .. } => branch.children.iter().find_map(|c| c.find_map(ask)),
        }
    }

    /// Lets `add` put one element into an outer leaf. This is quicker than [`edit`](Self::edit).
    #[inline]
    pub fn push(&mut self, edge: Edge, add: impl FnOnce(&mut L)) {
        let mut node = &mut *self;
        while let Self::Branch { len, branch } = node {
            *len += 1;
            let at = branch.outer(edge);
            node = &mut branch.children[at];
        }
        if let Self::Leaf(leaf) = node {
            add(leaf);
        }
        if !node.fits(1) {
            self.edit(|_| edge == Edge::Last, |_| ());
        }
    }

    /// After an [`edit`](Self::edit) that removed nothing, lets `add` put one more element into the
    /// same leaf, if its key belongs there. Returns whether it did.
    #[inline]
    pub fn add_nearby(
        &mut self,
        reached: impl Fn(&L::Bound) -> bool,
        add: impl FnOnce(&mut L) -> bool,
    ) -> bool {
        let Some(fits) = self.add_below(&reached, add) else { return false };
        if !fits {
            self.edit(reached, |_| ());
        }
        true
    }

    /// Lets `edit` change the leaf where a key belongs, then restores the balance.
    pub fn edit<T>(
        &mut self,
        reached: impl Fn(&L::Bound) -> bool,
        edit: impl FnOnce(&mut L) -> T,
    ) -> T {
        let edges = Edges { first: true, last: true };
        let outcome = self.edit_below(&reached, edit, edges);
        let is_small = matches!(self, Self::Leaf(leaf)
            if leaf.len() <= L::MAX_ROOT_LEN && leaf.records().bytes().len() <= 2 * L::MAX_BYTES);
        if !is_small && let Some((bound, later)) = self.split_if_full(edges) {
            let len = self.len() + later.len();
            let children = vec![std::mem::take(self), later];
            *self = Self::Branch {
                len,
                branch: Box::new(Branch { bounds: vec![bound], children, edited: None }),
            };
        }
        while let Self::Branch { branch, .. } = self
            && branch.children.len() < 2
        {
            *self = branch.children.pop().unwrap_or_default();
        }
        outcome
    }

    /// Divides a long root leaf into ordinary ones, so that a walk to its last element is short.
    pub fn divide_root(&mut self) {
        let Self::Leaf(leaf) = self else { return };
        let (len, mut bounds, mut children) = (leaf.len(), Vec::new(), Vec::new());
        while leaf.len() > L::MAX_LEN {
            let later = leaf.split_off(leaf.len() - L::MAX_LEN);
            bounds.insert(0, later.bound());
            children.insert(0, Self::Leaf(later));
        }
        if !children.is_empty() {
            children.insert(0, std::mem::take(self));
            let branch = Box::new(Branch { bounds, children, edited: None });
            *self = Self::Branch { len, branch };
        }
    }

    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::Leaf(leaf) => leaf.records().capacity(),
            Self::Branch { branch, .. } => {
                size_of::<Branch<L>>()
                    + branch.bounds.capacity() * size_of::<L::Bound>()
                    + branch.children.capacity() * size_of::<Self>()
                    + branch.children.iter().map(Self::heap_bytes).sum::<usize>()
            }
        }
    }

    /// Returns whether the leaf still fits, or `None` if nothing was added.
    fn add_below(
        &mut self,
        reached: &impl Fn(&L::Bound) -> bool,
        add: impl FnOnce(&mut L) -> bool,
    ) -> Option<bool> {
        let (len, branch) = match self {
            Self::Leaf(leaf) => return add(leaf).then(|| self.fits(1)),
            Self::Branch { len, branch } => (len, branch),
        };
        let at = branch.edited?;
        let (earlier, later) = branch.bounds.split_at(at);
        if !earlier.last().is_none_or(reached) || later.first().is_some_and(reached) {
            return None;
        }
        branch.children[at].add_below(reached, add).inspect(|_| *len += 1)
    }

    fn edit_below<T>(
        &mut self,
        reached: &impl Fn(&L::Bound) -> bool,
        edit: impl FnOnce(&mut L) -> T,
        edges: Edges,
    ) -> T {
        let (len, branch) = match self {
            Self::Leaf(leaf) => return edit(leaf),
            Self::Branch { len, branch } => (len, branch),
        };
        let at = branch.route(reached);
        let edges =
            Edges { first: edges.first && at == 0, last: edges.last && at == branch.bounds.len() };
        branch.edited = Some(at);
        let child = &mut branch.children[at];
        let before = child.len();
        let outcome = child.edit_below(reached, edit, edges);
        let after = child.len();
        *len = *len - before + after;
        if after < before {
            branch.absorb_if_sparse(at);
        } else if let Some((bound, later)) = child.split_if_full(edges) {
            branch.edited = None;
            branch.bounds.insert(at, bound);
            branch.children.insert(at + 1, later);
            if *len > LONG && edges.first != edges.last {
                branch.prepare_for_pushes(at, edges);
            }
        }
        outcome
    }

    /// A leaf at an end of the tree splits next to that end, so that pushes leave full leaves.
    fn split_if_full(&mut self, edges: Edges) -> Option<(L::Bound, Self)> {
        if self.fits(1) {
            return None;
        }
        match self {
            Self::Leaf(leaf) if leaf.len() < 2 => None,
            Self::Leaf(leaf) => {
                let later = leaf.split_off(match (edges.first, edges.last) {
                    (true, false) => 1,
                    (false, true) => leaf.len() - 1,
                    _ => leaf.len() / 2,
                });
                Some((later.bound(), Self::Leaf(later)))
            }
            Self::Branch { len, branch } => {
                let half = branch.children.len() / 2;
                let children = branch.children.split_off(half);
                let bounds = branch.bounds.split_off(half);
                let moved = children.iter().map(Self::len).sum();
                *len -= moved;
                let later = Box::new(Branch { bounds, children, edited: None });
                Some((branch.bounds.pop()?, Self::Branch { len: moved, branch: later }))
            }
        }
    }

    /// Returns whether `times` such nodes would fit in one.
    #[inline]
    fn fits(&self, times: usize) -> bool {
        match self {
            Self::Leaf(leaf) => {
                let is_light = |bytes| bytes * times <= L::MAX_BYTES;
                leaf.len() * times <= L::MAX_LEN
                    && (is_light(leaf.records().bytes().len()) || is_light(leaf.weight()))
            }
            Self::Branch { branch, .. } => branch.children.len() * times <= MAX_CHILDREN,
        }
    }

    fn append(&mut self, bound: L::Bound, later: Self) {
        match (self, later) {
            (Self::Leaf(leaf), Self::Leaf(later)) => leaf.append(&later),
            (Self::Branch { len, branch }, Self::Branch { len: more, branch: mut later }) => {
                *len += more;
                branch.bounds.push(bound);
                branch.bounds.append(&mut later.bounds);
                branch.children.append(&mut later.children);
            }
            _ => unreachable!("all leaves lie at one depth"),
        }
    }
}

impl<L: Leaf> Branch<L> {
    #[inline]
    fn outer(&self, edge: Edge) -> usize {
        if edge == Edge::First { 0 } else { self.bounds.len() }
    }

    /// Tries the ends first, where lists and streams do nearly all their work.
    fn route(&self, reached: impl Fn(&L::Bound) -> bool) -> usize {
        let inner = match &self.bounds[..] {
            [first, ..] if !reached(first) => return 0,
            [_, inner @ .., last] if !reached(last) => inner,
            all => return all.len(),
        };
        // In the middle of a large tree memory is cold, and loads that overlap cost little more
        // than one.
        prefetch_slice(inner);
        prefetch_slice(&self.children);
        let at = 1 + inner.partition_point(reached);
        if let Tree::Leaf(leaf) = &self.children[at] {
            prefetch_slice(leaf.records().bytes());
        }
        at
    }

    /// Counts from the nearer end.
    fn child_at(&self, rank: usize, len: usize) -> Option<(&Tree<L>, usize)> {
        if rank < len / 2 {
            let mut end = 0;
            self.children.iter().find_map(|child| {
                end += child.len();
                (rank < end).then(|| (child, rank + child.len() - end))
            })
        } else {
            let mut start = len;
            self.children.iter().rev().find_map(|child| {
                start -= child.len();
                (rank >= start).then(|| (child, rank - start))
            })
        }
    }

    /// After a split at an end of the tree, sizes the outer leaf like the full one beside it.
    fn prepare_for_pushes(&mut self, at: usize, edges: Edges) {
        if let [Tree::Leaf(earlier), Tree::Leaf(later)] = &mut self.children[at..at + 2] {
            let (outer, full) = if edges.first { (earlier, later) } else { (later, earlier) };
            outer.records_mut().reserve(full.records().capacity());
        }
    }

    /// Drops the child if it is empty, or joins it to a neighbour if both are at most half full.
    fn absorb_if_sparse(&mut self, at: usize) {
        if self.children[at].len() == 0 {
            self.children.remove(at);
            if !self.bounds.is_empty() {
                self.bounds.remove(at.saturating_sub(1));
            }
            return;
        }
        let is_sparse = |at: usize| self.children.get(at).is_some_and(|child| child.fits(2));
        let earlier = match at.checked_sub(1) {
            _ if !is_sparse(at) => return,
            Some(before) if is_sparse(before) => before,
            _ if is_sparse(at + 1) => at,
            _ => return,
        };
        let later = self.children.remove(earlier + 1);
        self.children[earlier].append(self.bounds.remove(earlier), later);
    }
}
