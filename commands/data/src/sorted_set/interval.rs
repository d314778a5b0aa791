//! The three ways to name a run of members, each of which comes down to a range of ranks.

use std::ops::Range;

use causeway_resp::{Error, Result};
use causeway_store::number;
use causeway_store::value::SortedSet;
use causeway_store::value::sorted_set::Direction;

use crate::list::index_range;

#[derive(Clone, Copy, PartialEq)]
pub enum Axis {
    Rank,
    Score,
    Lex,
}

pub enum Interval<'a> {
    /// The ranks are counted in this direction.
    Ranks(i64, i64, Direction),
    Between(Cut<'a>, Cut<'a>),
}

/// A point between members. One that equals the score or name lies before it if `after` is set.
pub enum Cut<'a> {
    Start,
    Score { score: f64, after: bool },
    Member { name: &'a [u8], after: bool },
    End,
}

impl<'a> Interval<'a> {
    /// Going backward, the higher end comes first.
    pub fn parse(axis: Axis, direction: Direction, from: &'a [u8], to: &'a [u8]) -> Result<Self> {
        let (low, high) = if direction == Direction::Forward { (from, to) } else { (to, from) };
        let integer = |word| number::parse_integer(word).ok_or(Error::NOT_INTEGER);
        Ok(match axis {
            Axis::Rank => Self::Ranks(integer(from)?, integer(to)?, direction),
            Axis::Score => Self::Between(Cut::score(low, false)?, Cut::score(high, true)?),
            Axis::Lex => Self::Between(Cut::member(low, false)?, Cut::member(high, true)?),
        })
    }

    pub fn ranks(&self, set: &SortedSet) -> Range<usize> {
        match self {
            Self::Ranks(start, stop, direction) => {
                let counted = index_range(*start, *stop, set.len());
                direction.window(0..set.len(), counted.start, counted.len())
            }
            Self::Between(low, high) => {
                let start = low.rank(set);
                start..high.rank(set).max(start)
            }
        }
    }
}

impl<'a> Cut<'a> {
    fn score(word: &[u8], is_high: bool) -> Result<Self> {
        let excluded = word.strip_prefix(b"(");
        let score = number::parse_double_leniently(excluded.unwrap_or(word))
            .ok_or(Error::fixed("ERR min or max is not a float"))?;
        Ok(Self::Score { score, after: is_high == excluded.is_none() })
    }

    fn member(word: &'a [u8], is_high: bool) -> Result<Self> {
        match word {
            b"-" => Ok(Self::Start),
            b"+" => Ok(Self::End),
            [b'[', name @ ..] => Ok(Self::Member { name, after: is_high }),
            [b'(', name @ ..] => Ok(Self::Member { name, after: !is_high }),
            _ => Err(Error::fixed("ERR min or max not valid string range item")),
        }
    }

    fn rank(&self, set: &SortedSet) -> usize {
        match *self {
            Self::Start => 0,
            Self::Score { score, after } => {
                set.count_while(|_, other| other < score || after && other == score)
            }
            Self::Member { name, after } => {
                set.count_while(|other, _| other < name || after && other == name)
            }
            Self::End => set.len(),
        }
    }
}
