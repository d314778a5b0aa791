//! A set: sorted integers or packed strings while it is small, then a table.

mod integers;

use std::borrow::Cow;

use self::integers::Integers;
use super::{DataType, Replay, Replayed, Words};
use crate::collections::{Hasher, Packed, Table};
use crate::number::parse_integer;
use crate::{Cell, Space, words};

const MAX_INTEGERS: usize = 512;
const MAX_PACKED_MEMBERS: usize = 128;
const MAX_PACKED_BYTES: usize = 64;

#[derive(Clone, Debug, Default)]
pub struct Set {
    members: Members,
    hasher: Hasher,
}

#[derive(Clone, Debug)]
enum Members {
    Integers(Integers),
    Packed(Packed),
    Table(Box<Table<Box<[u8]>>>),
}

impl Default for Members {
    fn default() -> Self {
        Self::Integers(Integers::default())
    }
}

impl Set {
    pub fn new(hasher: Hasher) -> Self {
        Self { hasher, ..Self::default() }
    }

    /// Returns an empty set with the same keyed hash function, to gather a result in.
    pub fn empty_like(&self) -> Self {
        Self::new(self.hasher)
    }

    pub fn len(&self) -> usize {
        match &self.members {
            Members::Integers(integers) => integers.len(),
            Members::Packed(packed) => packed.len(),
            Members::Table(table) => table.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn contains(&self, member: &[u8]) -> bool {
        match &self.members {
            Members::Integers(integers) => position(integers, member).is_some(),
            Members::Packed(packed) => packed.find(member, 1).is_some(),
            Members::Table(table) => table.find(self.hasher.hash(member), is(member)).is_some(),
        }
    }

    /// A small set gives integers in ascending order, and other members as they arrived.
    pub fn iter(&self) -> Box<dyn Iterator<Item = Cow<'_, [u8]>> + '_> {
        match &self.members {
            Members::Integers(integers) => Box::new(integers.iter().map(spell)),
            Members::Packed(packed) => Box::new(packed.iter().map(Cow::from)),
            Members::Table(table) => Box::new(table.iter().map(|member| member[..].into())),
        }
    }

    /// Works like [`Table::scan`]. A small set is visited whole.
    pub fn scan<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut(Cow<'a, [u8]>),
    ) -> u64 {
        if let Members::Table(table) = &self.members {
            return table.scan(cursor, count, |member| visit(member[..].into()));
        }
        self.iter().for_each(visit);
        0
    }

    pub fn random(&self, random: &mut fastrand::Rng) -> Option<Cow<'_, [u8]>> {
        match &self.members {
            _ if self.is_empty() => None,
            Members::Integers(integers) => Some(spell(integers.get(random.usize(..self.len())))),
            Members::Packed(packed) => packed.iter().nth(random.usize(..self.len())).map(Cow::from),
            Members::Table(table) => table.random(random).map(|member| member[..].into()),
        }
    }

    /// Returns whether the member is new.
    pub fn insert(&mut self, member: &[u8]) -> bool {
        if let Members::Table(table) = &mut self.members {
            let hash = self.hasher.hash(member);
            let is_new = table.find(hash, is(member)).is_none();
            if is_new {
                table.insert(hash, member.into());
            }
            return is_new;
        }
        if self.contains(member) {
            return false;
        }
        let fits_packed = self.len() < MAX_PACKED_MEMBERS && member.len() <= MAX_PACKED_BYTES;
        match (&mut self.members, parse_integer(member)) {
            (Members::Integers(integers), Some(integer)) if integers.len() < MAX_INTEGERS => {
                integers.insert(integers.search(integer).unwrap_or_else(|at| at), integer);
            }
            (Members::Packed(packed), _) if fits_packed => packed.push(&[member]),
            _ if fits_packed => self.convert(Members::Packed(Packed::default()), member),
            _ => self.convert(Members::Table(Box::default()), member),
        }
        true
    }

    /// Returns whether the member was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        match &mut self.members {
            Members::Integers(integers) => {
                position(integers, member).map(|at| integers.remove(at)).is_some()
            }
            Members::Packed(packed) => {
                let found = packed.find(member, 1).map(|(at, _)| at);
                found.map(|at| packed.splice(at..at + 1, &[])).is_some()
            }
            Members::Table(table) => table.remove(self.hasher.hash(member), is(member)).is_some(),
        }
    }

    fn convert(&mut self, members: Members, newcomer: &[u8]) {
        let old = std::mem::replace(self, Self { members, hasher: self.hasher });
        for member in old.iter().chain([newcomer.into()]) {
            self.insert(&member);
        }
    }
}

fn position(integers: &Integers, member: &[u8]) -> Option<usize> {
    integers.search(parse_integer(member)?).ok()
}

fn spell<'a>(integer: i64) -> Cow<'a, [u8]> {
    itoa::Buffer::new().format(integer).as_bytes().to_vec().into()
}

fn is<T: AsRef<[u8]>>(member: &[u8]) -> impl Fn(&T) -> bool {
    move |held| held.as_ref() == member
}

impl Replay for Set {
    fn commands(cell: Cell, change: Replayed) -> Vec<Words> {
        match change {
            Replayed::Set { .. } => vec![words!["SADD", cell.name]],
            Replayed::Remove { .. } => vec![words!["SREM", cell.name]],
            Replayed::Edit(_) => Vec::new(),
        }
    }
}

impl DataType for Set {
    fn cell(&self, cell: Cell) -> Option<Cow<'_, [u8]>> {
        (cell.space == Space::Member && self.contains(cell.name)).then_some(Cow::Borrowed(&[]))
    }

    fn set_cell(&mut self, cell: Cell, _content: &[u8]) -> bool {
        cell.space == Space::Member && !self.insert(cell.name)
    }

    fn remove_cell(&mut self, cell: Cell) -> bool {
        cell.space == Space::Member && self.remove(cell.name)
    }

    fn for_each_cell(&self, visit: &mut dyn FnMut(Cell, &[u8])) {
        self.iter().for_each(|member| visit(Cell::new(Space::Member, &member), &[]));
    }

    fn cell_count(&self) -> usize {
        self.len()
    }

    fn heap_bytes(&self) -> usize {
        match &self.members {
            Members::Integers(integers) => integers.heap_bytes(),
            Members::Packed(packed) => packed.heap_bytes(),
            Members::Table(table) => table.estimate_bytes(|member| member.len()),
        }
    }

    fn encoding(&self) -> &'static str {
        match self.members {
            Members::Integers(_) => "intset",
            Members::Packed(_) => "listpack",
            Members::Table(_) => "hashtable",
        }
    }

    fn scan_cells(&self, cursor: u64, count: usize, visit: &mut dyn FnMut(Cell, &[u8])) -> u64 {
        self.scan(cursor, count, |member| visit(Cell::new(Space::Member, &member), &[]))
    }

    fn prefetch(&self, member: &[u8]) {
        if let Members::Table(table) = &self.members {
            table.prefetch(self.hasher.hash(member));
        }
    }
}
