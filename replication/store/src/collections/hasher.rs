//! The keyed hash function of every table.

use std::hash::{BuildHasher, Hasher as _};

/// A keyed hash function, small enough for each collection to keep a copy. Clients who do not know
/// the seed cannot choose names that collide.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hasher(u64);

impl Hasher {
    pub fn new(seed: [u64; 4]) -> Self {
        Self(BuildHasher::hash_one(&ahash::RandomState::with_seeds(0, 0, 0, 0), seed))
    }

    #[inline]
    pub fn hash(self, bytes: &[u8]) -> u64 {
        let [a, b, c, d] = [0, 16, 32, 48].map(|bits| self.0.rotate_left(bits));
        let mut hasher = ahash::RandomState::with_seeds(a, b, c, d).build_hasher();
        hasher.write(bytes);
        hasher.finish()
    }
}
