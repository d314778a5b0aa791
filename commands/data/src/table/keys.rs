//! Finds the keys of a request, and says what the command does to each.

use causeway_store::number;
use smallvec::SmallVec;

use super::{Command, Flags, Keys};

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Access: u8 {
        const READ = 1;
        const WRITE = 2;
    }
}

impl<Control> Command<Control> {
    /// Returns the keys of a request of the right arity. A malformed key count gives none.
    pub fn keys_of<'a>(&self, words: &[&'a [u8]]) -> impl Iterator<Item = &'a [u8]> {
        self.keys.positions(words).into_iter().filter_map(|at| words.get(at).copied())
    }

    /// Returns the rights that a request needs on its `nth` key.
    pub fn access(&self, words: &[&[u8]], nth: usize) -> Access {
        let has = |flags| self.flags.intersects(flags);
        let returns_old = |word: &&[u8]| word.eq_ignore_ascii_case(b"get");
        let (reads, writes) = if has(Flags::STORES | Flags::COPIES) {
            let is_source = (nth == 0) == has(Flags::COPIES);
            (is_source, !is_source)
        } else {
            let reads =
                !has(Flags::BLIND) || (self.name == "set" && words.iter().skip(3).any(returns_old));
            (reads, has(Flags::WRITE | Flags::MAY_REPLICATE) && !has(Flags::READONLY))
        };
        let mut access = Access::empty();
        access.set(Access::READ, reads);
        access.set(Access::WRITE, writes);
        access
    }
}

impl Keys {
    fn positions(self, words: &[&[u8]]) -> SmallVec<[usize; 4]> {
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
