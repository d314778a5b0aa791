//! Builds a Merkle tree over the keyspace. A node's hash is the sum of the digests of the keys
//! below it.

use causeway_polog::Dataset;
use causeway_polog::digest::{self, Scan};
use causeway_store::DATABASES;
use causeway_store::keyspace::Entry;
use serde::{Deserialize, Serialize};

pub(super) const FAN_OUT: usize = 16;
const BITS_PER_LEVEL: u32 = FAN_OUT.ilog2();
const KEYS_PER_BUCKET: usize = 64;
const MOST_BUCKET_BITS: u32 = 16;
/// The first byte of the hash of a key's name is its section.
const SECTION_BITS: u32 = u8::BITS;
const SECTIONS: usize = 1 << SECTION_BITS;
/// A pass of a background check keeps about this many keys, or this many sections if that is more.
const KEYS_PER_PASS: usize = 32 << 10;
const FEWEST_SECTIONS: usize = 8;

/// A database and a key in it.
pub(super) type DbKey = (u8, Vec<u8>);

/// A subtree holds the keys whose name's hash begins with the first `bits` bits of `first`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Subtree {
    first: u64,
    bits: u32,
}

impl Subtree {
    pub fn is_smallest(self) -> bool {
        self.bits >= u64::BITS
    }

    pub fn children(self) -> [Subtree; FAN_OUT] {
        let bits = self.bits.saturating_add(BITS_PER_LEVEL).min(u64::BITS);
        std::array::from_fn(|at| Subtree {
            first: self.first | (at as u64) << (u64::BITS - bits),
            bits,
        })
    }

    /// Returns the section, if the subtree is a whole one.
    pub fn section(self) -> Option<u8> {
        (self.bits == SECTION_BITS).then(|| section_of(self.first))
    }

    fn last(self) -> u64 {
        self.first | u64::MAX.checked_shr(self.bits).unwrap_or(0)
    }
}

/// What a tree holds. This is part of the peer format.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Scope {
    /// It holds the hash of each section, and no keys.
    Sums,
    /// It holds the keys of the sections whose bits are set.
    Keys([u8; SECTIONS / 8]),
}

impl Scope {
    pub const ALL_KEYS: Self = Self::Keys([u8::MAX; SECTIONS / 8]);

    pub fn keys_of(sections: impl Iterator<Item = u8>) -> Self {
        let mut bits = [0; SECTIONS / 8];
        sections.for_each(|section| bits[usize::from(section / 8)] |= 1 << (section % 8));
        Self::Keys(bits)
    }

    fn covers(&self, db: u8, key: &[u8]) -> bool {
        let Self::Keys(bits) = self else { return true };
        let section = section_of(digest::of_name(db, key));
        bits[usize::from(section / 8)] >> (section % 8) & 1 == 1
    }
}

/// Returns how many sections a pass of a background check may keep the keys of.
pub(super) fn sections_per_pass(dataset: &Dataset) -> usize {
    (SECTIONS * KEYS_PER_PASS / key_count(dataset).max(1)).clamp(FEWEST_SECTIONS, SECTIONS)
}

/// A tree is built in slices while writes go on, so it shows each key as it was at some moment of
/// the build.
pub(super) struct Tree {
    scope: Scope,
    /// The tree leaves out any keys beyond this many more.
    room: usize,
    /// Their number is a power of two.
    buckets: Vec<Bucket>,
    scan: Scan,
}

#[derive(Clone, Default)]
struct Bucket {
    sum: u64,
    leaves: Vec<Leaf>,
    keys: Vec<u8>,
}

#[derive(Clone)]
struct Leaf {
    position: u64,
    digest: u64,
    db: u8,
    key: std::ops::Range<usize>,
}

impl Tree {
    pub fn of_all(dataset: &Dataset) -> Self {
        Self { room: usize::MAX, ..Self::within(Scope::ALL_KEYS, dataset) }
    }

    /// Starts a tree of bounded size. It has room for twice the keys that a pass is meant to hold,
    /// since the member that chose the scope may have fewer.
    pub fn within(scope: Scope, dataset: &Dataset) -> Self {
        let keys = key_count(dataset);
        let bits = match scope {
            Scope::Sums => SECTION_BITS,
            Scope::Keys(_) => (keys / KEYS_PER_BUCKET).max(1).ilog2().min(MOST_BUCKET_BITS),
        };
        let room = 2 * KEYS_PER_PASS.max(keys / (SECTIONS / FEWEST_SECTIONS));
        Self { scope, room, buckets: vec![Bucket::default(); 1 << bits], scan: Scan::of_all() }
    }

    pub fn has_keys(&self) -> bool {
        self.scope != Scope::Sums
    }

    pub fn is_complete(&self) -> bool {
        self.scan.is_done()
    }

    /// Does about `budget` of [work](Scan::advance), and returns how much.
    pub fn grow(&mut self, dataset: &Dataset, budget: usize) -> usize {
        let (has_keys, bits) = (self.has_keys(), self.bucket_bits());
        let Self { scope, room, buckets, scan } = self;
        let add = &mut |db, key: &[u8], digest: u128| {
            let (position, digest) = (digest::of_name(db, key), digest as u64);
            let Bucket { sum, leaves, keys } = &mut buckets[bucket_of(position, bits)];
            if has_keys {
                let Some(left) = room.checked_sub(1) else { return };
                *room = left;
                leaves.push(Leaf { position, digest, db, key: keys.len()..keys.len() + key.len() });
                keys.extend_from_slice(key);
            }
            *sum = sum.wrapping_add(digest);
        };
        scan.advance(dataset, budget, &|db, entry: &Entry| scope.covers(db, entry.key()), add)
    }

    pub fn hash(&self, node: Subtree) -> u64 {
        if node.bits <= self.bucket_bits() {
            self.buckets_of(node).iter().map(|bucket| bucket.sum).fold(0, u64::wrapping_add)
        } else {
            self.below(node).map(|(_, leaf)| leaf.digest).fold(0, u64::wrapping_add)
        }
    }

    /// Returns the keys below a node, with their digests.
    pub fn leaves(&self, node: Subtree) -> impl Iterator<Item = (DbKey, u64)> {
        self.below(node)
            .map(|(bucket, leaf)| ((leaf.db, bucket.keys[leaf.key.clone()].into()), leaf.digest))
    }

    fn below(&self, node: Subtree) -> impl Iterator<Item = (&Bucket, &Leaf)> {
        let leaves = self
            .buckets_of(node)
            .iter()
            .flat_map(|it| it.leaves.iter().map(move |leaf| (it, leaf)));
        leaves.filter(move |(_, leaf)| (node.first..=node.last()).contains(&leaf.position))
    }

    fn buckets_of(&self, node: Subtree) -> &[Bucket] {
        let bits = self.bucket_bits();
        &self.buckets[bucket_of(node.first, bits)..=bucket_of(node.last(), bits)]
    }

    fn bucket_bits(&self) -> u32 {
        self.buckets.len().ilog2()
    }
}

fn bucket_of(position: u64, bits: u32) -> usize {
    position.checked_shr(u64::BITS - bits).unwrap_or(0) as usize
}

fn section_of(position: u64) -> u8 {
    position.to_be_bytes()[0]
}

fn key_count(dataset: &Dataset) -> usize {
    (0..DATABASES as u8).map(|db| dataset.db(db).len()).sum()
}
