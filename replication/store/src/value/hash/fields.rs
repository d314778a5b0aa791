//! The fields and values of a hash: packed while they are few and short, then in a table.

use crate::collections::{Hasher, Packed, Table};

const MAX_PACKED_FIELDS: usize = 512;
const MAX_PACKED_BYTES: usize = 64;

#[derive(Clone, Debug)]
pub(super) enum Fields {
    Packed(Packed),
    Table(Box<Table<Pair>>),
}

/// The field's length, the field and its value, in one allocation.
#[derive(Clone, Debug)]
pub(super) struct Pair(Box<[u8]>);

impl Pair {
    fn new(field: &[u8], value: &[u8]) -> Self {
        Self([&(field.len() as u32).to_le_bytes(), field, value].concat().into())
    }

    #[inline]
    fn parts(&self) -> (&[u8], &[u8]) {
        let (len, rest) = self.0.split_first_chunk().expect("a pair starts with a length");
        rest.split_at(u32::from_le_bytes(*len) as usize)
    }

    fn set_value(&mut self, value: &[u8]) {
        let (field, held) = self.parts();
        if held.len() == value.len() {
            let start = self.0.len() - value.len();
            self.0[start..].copy_from_slice(value);
        } else {
            *self = Self::new(field, value);
        }
    }
}

impl Default for Fields {
    fn default() -> Self {
        Self::Packed(Packed::default())
    }
}

impl Fields {
    pub fn len(&self) -> usize {
        match self {
            Self::Packed(packed) => packed.len() / 2,
            Self::Table(table) => table.len(),
        }
    }

    pub fn get(&self, field: &[u8], hasher: Hasher) -> Option<&[u8]> {
        match self {
            Self::Packed(packed) => packed.find(field, 2)?.1.next(),
            Self::Table(table) => Some(table.find(hasher.hash(field), has_field(field))?.parts().1),
        }
    }

    pub fn iter(&self) -> Box<dyn Iterator<Item = (&[u8], &[u8])> + '_> {
        match self {
            Self::Packed(packed) => Box::new(packed.pairs()),
            Self::Table(table) => Box::new(table.iter().map(Pair::parts)),
        }
    }

    pub fn scan<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut(&'a [u8], &'a [u8]),
    ) -> u64 {
        let mut visit = |(field, value)| visit(field, value);
        match self {
            Self::Packed(packed) => packed.pairs().for_each(visit),
            Self::Table(table) => return table.scan(cursor, count, |pair| visit(pair.parts())),
        }
        0
    }

    pub fn random(&self, random: &mut fastrand::Rng) -> Option<(&[u8], &[u8])> {
        match self {
            Self::Packed(packed) => packed.pairs().nth(random.usize(..self.len().max(1))),
            Self::Table(table) => table.random(random).map(Pair::parts),
        }
    }

    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::Packed(packed) => packed.heap_bytes(),
            Self::Table(table) => table.estimate_bytes(|pair| pair.0.len()),
        }
    }

    /// Returns whether the field existed.
    pub fn set(&mut self, field: &[u8], value: &[u8], hasher: Hasher) -> bool {
        let packed = match self {
            Self::Packed(packed) => packed,
            Self::Table(table) => return set_in_table(table, field, value, hasher),
        };
        let is_short = field.len().max(value.len()) <= MAX_PACKED_BYTES;
        if is_short && packed.replace_second(field, value) {
            return true;
        }
        if is_short && packed.len() < 2 * MAX_PACKED_FIELDS {
            packed.push(&[field, value]);
            return false;
        }
        let mut table = Box::default();
        for (field, value) in packed.pairs() {
            set_in_table(&mut table, field, value, hasher);
        }
        let existed = set_in_table(&mut table, field, value, hasher);
        *self = Self::Table(table);
        existed
    }

    pub fn remove(&mut self, field: &[u8], hasher: Hasher) -> bool {
        match self {
            Self::Packed(packed) => {
                let found = packed.find(field, 2).map(|(at, _)| at);
                found.map(|at| packed.splice(at..at + 2, &[])).is_some()
            }
            Self::Table(table) => table.remove(hasher.hash(field), has_field(field)).is_some(),
        }
    }
}

fn has_field(field: &[u8]) -> impl Fn(&Pair) -> bool {
    move |pair| pair.parts().0 == field
}

fn set_in_table(table: &mut Table<Pair>, field: &[u8], value: &[u8], hasher: Hasher) -> bool {
    let hash = hasher.hash(field);
    let existed = table.find_mut(hash, has_field(field)).map(|it| it.set_value(value)).is_some();
    if !existed {
        table.insert(hash, Pair::new(field, value));
    }
    existed
}
