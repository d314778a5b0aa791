//! The random picks of SPOP, SRANDMEMBER, HRANDFIELD and ZRANDMEMBER.

use std::collections::BTreeSet;

use causeway_resp::{Args, Error, Reply, Result};

use crate::View;

/// Repeats can ask for a reply of any size from the smallest collection.
const MAX_REPLY_BYTES: usize = 512 << 20;
const EMPTY_BULK_BYTES: usize = b"$0\r\n\r\n".len();
const TOO_LARGE: Error = Error::fixed("ERR value is out of range, the reply would exceed 512 MB");

/// A count argument: so many distinct elements, or if it was negative so many with repeats.
#[derive(Clone, Copy)]
pub struct Draw {
    count: usize,
    repeats: bool,
    /// WITHVALUES or WITHSCORES was given.
    pub paired: bool,
}

impl Draw {
    /// Reads the rest of the request: the count, then `keyword` if the command has one.
    pub fn parse(mut args: Args, keyword: Option<&str>) -> Result<Self> {
        let count = args.integer()?;
        if count == i64::MIN {
            return Err(Error::fixed(
                "ERR value is out of range, value must between -9223372036854775807 and 9223372036854775807",
            ));
        }
        let paired = keyword.is_some_and(|keyword| args.flag(keyword));
        args.end()?;
        if paired && count.abs() > i64::MAX / 2 {
            return Err(Error::fixed("ERR value is out of range"));
        }
        let (repeats, count) = (count < 0, count.unsigned_abs().try_into().unwrap_or(usize::MAX));
        Ok(Self { count, repeats, paired })
    }

    /// Writes the whole reply, with `write` giving the one or two parts of each element.
    pub fn reply<T: Ord + Clone, I: Iterator<Item = T>>(
        self,
        view: View,
        source: Source<impl FnOnce() -> I, impl FnMut(&mut fastrand::Rng) -> Option<T>>,
        reply: &mut Reply,
        write: impl Fn(&mut Reply, &T),
    ) -> Result {
        let count =
            if self.repeats && source.len > 0 { self.count } else { self.count.min(source.len) };
        if self.repeats && count > MAX_REPLY_BYTES / EMPTY_BULK_BYTES {
            return Err(TOO_LARGE);
        }
        let (nested, start) = (self.paired && reply.is_resp3(), reply.bytes.len());
        reply.array(if self.paired && !nested { count * 2 } else { count });
        let emit = |element: &T| {
            if nested {
                reply.array(2);
            }
            write(reply, element);
            if self.repeats && reply.bytes.len() - start > MAX_REPLY_BYTES {
                return Err(TOO_LARGE);
            }
            reply.check()
        };
        if self.repeats {
            source.repeating(count, &mut view.random(), emit)
        } else {
            source.distinct(count, &mut view.random()).iter().try_for_each(emit)
        }
    }
}

/// A collection to pick from.
pub struct Source<All, One> {
    pub len: usize,
    /// This gives all `len` elements.
    pub all: All,
    /// This gives one element at random. It may miss, as on an expired field.
    pub one: One,
}

impl<T, I, All, One> Source<All, One>
where
    T: Ord + Clone,
    I: Iterator<Item = T>,
    All: FnOnce() -> I,
    One: FnMut(&mut fastrand::Rng) -> Option<T>,
{
    /// Returns at most `count` different elements.
    pub fn distinct(mut self, count: usize, random: &mut fastrand::Rng) -> Vec<T> {
        if count < self.len / 4 {
            let mut seen = BTreeSet::new();
            let draws = (0..count * 2 + 16).filter_map(|_| (self.one)(random));
            let picks: Vec<T> = draws.filter(|it| seen.insert(it.clone())).take(count).collect();
            if picks.len() == count {
                return picks;
            }
        }
        let mut all: Vec<T> = (self.all)().collect();
        if count < all.len() {
            for at in 0..count {
                let other = random.usize(at..all.len());
                all.swap(at, other);
            }
            all.truncate(count);
        }
        all
    }

    fn repeating(
        mut self,
        mut count: usize,
        random: &mut fastrand::Rng,
        mut emit: impl FnMut(&T) -> Result,
    ) -> Result {
        if count < self.len {
            for element in (0..count * 2 + 16).filter_map(|_| (self.one)(random)).take(count) {
                emit(&element)?;
                count -= 1;
            }
        }
        let all: Vec<T> = if count > 0 { (self.all)().collect() } else { Vec::new() };
        (0..count).filter_map(|_| random.choice(&all)).try_for_each(emit)
    }
}
