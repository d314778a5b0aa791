//! Builds a Merkle tree over the keyspace. A node's hash is the sum of the digests of the keys
//! below it.

use causeway_polog::{Dataset, digest};
use causeway_store::DATABASES;
use serde::{Deserialize, Serialize};

pub(super) const FAN_OUT: usize = 16;
const BITS_PER_LEVEL: u32 = FAN_OUT.ilog2();
const BUCKET_BITS: u32 = 12;
const KEYS_PER_SLICE: usize = 2048;

/// A database and a key in it.
pub(super) type DbKey = (u8, Vec<u8>);

/// A subtree holds the keys whose name's hash begins with the first `bits` bits of `first`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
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

    fn last(self) -> u64 {
        self.first | u64::MAX.checked_shr(self.bits).unwrap_or(0)
    }
}

/// A tree is built in slices while writes go on, so it shows each key as it was at some moment of
/// the build.
pub(super) struct Tree {
    buckets: Vec<Bucket>,
    /// The build has reached this database and cursor.
    place: Option<(u8, u64)>,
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
    pub fn new() -> Self {
        Self { buckets: vec![Bucket::default(); 1 << BUCKET_BITS], place: Some((0, 0)) }
    }

    /// Adds a slice of the keys. Returns whether the tree is complete.
    pub fn grow(&mut self, dataset: &Dataset) -> bool {
        let Some((db, cursor)) = self.place else { return true };
        let next = dataset.db(db).scan(cursor, KEYS_PER_SLICE, |entry| {
            let (position, digest) =
                (digest::of_name(db, entry.key()), digest::of_entry(db, entry) as u64);
            let Bucket { sum, leaves, keys } = &mut self.buckets[bucket_of(position)];
            *sum = sum.wrapping_add(digest);
            leaves.push(Leaf {
                position,
                digest,
                db,
                key: keys.len()..keys.len() + entry.key().len(),
            });
            keys.extend_from_slice(entry.key());
        });
        self.place = match next {
            0 => (usize::from(db) + 1 < DATABASES).then_some((db + 1, 0)),
            _ => Some((db, next)),
        };
        self.place.is_none()
    }

    pub fn hash(&self, node: Subtree) -> u64 {
        if node.bits <= BUCKET_BITS {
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
        &self.buckets[bucket_of(node.first)..=bucket_of(node.last())]
    }
}

fn bucket_of(position: u64) -> usize {
    (position >> (u64::BITS - BUCKET_BITS)) as usize
}
