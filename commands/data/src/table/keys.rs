//! Finds the keys of a request, and names what can be done to one.

use causeway_store::number;
use smallvec::SmallVec;

use super::{Command, Keys};

bitflags::bitflags! {
    /// The rights that a user has to a key.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Access: u8 {
        const READ = 1;
        const WRITE = 2;
    }
}

bitflags::bitflags! {
    /// What a command does to a key, in the flags of Redis's key specifications. A key has exactly
    /// one of the first four.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct KeyUse: u16 {
        /// The value stays as it is.
        const RO = 1;
        /// The value is changed.
        const RW = 1 << 1;
        /// The value is replaced.
        const OW = 1 << 2;
        /// The key is removed.
        const RM = 1 << 3;
        /// Some of the value is returned or copied. Its size and existence do not count.
        const ACCESS = 1 << 4;
        const UPDATE = 1 << 5;
        const INSERT = 1 << 6;
        const DELETE = 1 << 7;
        /// The word is a shard channel, which a cluster routes like a key.
        const NOT_KEY = 1 << 8;
        /// A client that follows the specification may miss keys.
        const INCOMPLETE = 1 << 9;
        /// The request's options decide the flags.
        const VARIABLE_FLAGS = 1 << 10;
    }
}

impl KeyUse {
    /// Returns the rights that a user needs. If there are none, any right to the key will do.
    pub fn rights(self) -> Access {
        let mut rights = Access::empty();
        rights.set(Access::READ, self.contains(Self::ACCESS));
        rights.set(Access::WRITE, self.intersects(Self::UPDATE | Self::INSERT | Self::DELETE));
        rights
    }
}

impl<Control> Command<Control> {
    /// Returns the keys of a request of the right arity. A malformed key count gives none.
    pub fn keys_of<'a>(&self, words: &[&'a [u8]]) -> impl Iterator<Item = &'a [u8]> {
        self.keys.positions(words).into_iter().filter_map(|at| words.get(at).copied())
    }
}

impl Keys {
    /// Returns which words of a request of the right arity are keys.
    pub fn positions(self, words: &[&[u8]]) -> SmallVec<[usize; 4]> {
        match self {
            Keys::None => SmallVec::new(),
            Keys::Range { first, last, step } => {
                let last = usize::try_from(last).ok().or(words.len().checked_add_signed(last));
                (first..=last.unwrap_or(0)).step_by(step).collect()
            }
            Keys::Counted { at, destination } => {
                let count = words.get(at).and_then(|word| number::parse_integer(word));
                let count = count.and_then(|count| usize::try_from(count).ok());
                let Some(count) = count.filter(|&count| count < words.len() - at) else {
                    return SmallVec::new();
                };
                destination.then_some(1).into_iter().chain(at + 1..=at + count).collect()
            }
            Keys::Found(find) => find(words).into(),
        }
    }
}
