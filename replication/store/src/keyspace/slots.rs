//! Redis Cluster's slots, and sets of them.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

pub type Slot = u16;

pub const SLOTS: Slot = 16384;
const CHECKSUM: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM);

/// If a key has anything between its first `{` and the next `}`, only that counts.
pub fn slot_of(key: &[u8]) -> Slot {
    let tag = key.iter().position(|&byte| byte == b'{').and_then(|open| {
        let rest = &key[open + 1..];
        rest.iter().position(|&byte| byte == b'}').filter(|&len| len > 0).map(|len| &rest[..len])
    });
    CHECKSUM.checksum(tag.unwrap_or(key)) % SLOTS
}

/// The first and last slots of ranges that rise and do not touch. This is a stored format.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<(Slot, Slot)>")]
pub struct SlotSet(Vec<(Slot, Slot)>);

impl SlotSet {
    pub fn all() -> Self {
        Self(vec![(0, SLOTS - 1)])
    }

    pub fn ranges(&self) -> impl ExactSizeIterator<Item = RangeInclusive<Slot>> {
        self.0.iter().map(|&(first, last)| first..=last)
    }

    pub fn iter(&self) -> impl Iterator<Item = Slot> {
        self.ranges().flatten()
    }

    pub fn len(&self) -> usize {
        self.ranges().map(|range| range.len()).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, slot: Slot) -> bool {
        let at = self.0.partition_point(|&(_, last)| last < slot);
        self.0.get(at).is_some_and(|&(first, _)| first <= slot)
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.iter().any(|slot| other.contains(slot))
    }

    /// Adds slots above all that the set holds.
    pub fn push(&mut self, range: RangeInclusive<Slot>) {
        match self.0.last_mut() {
            Some((_, last)) if *last + 1 == *range.start() => *last = *range.end(),
            _ => self.0.push(range.into_inner()),
        }
    }
}

impl TryFrom<Vec<(Slot, Slot)>> for SlotSet {
    type Error = &'static str;

    /// Takes ranges in any order, also such as overlap.
    fn try_from(mut ranges: Vec<(Slot, Slot)>) -> Result<Self, Self::Error> {
        if ranges.iter().any(|&(first, last)| first > last || last >= SLOTS) {
            return Err(BAD_SLOTS);
        }
        ranges.sort_unstable();
        ranges.dedup_by(|next, kept| {
            let touches = next.0 <= kept.1 + 1;
            if touches {
                kept.1 = kept.1.max(next.1);
            }
            touches
        });
        Ok(Self(ranges))
    }
}

const BAD_SLOTS: &str = "slots are numbers from 0 to 16383, written as in 0-3999,5000";

impl FromStr for SlotSet {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let range = |text: &str| {
            let (first, last) = text.split_once('-').unwrap_or((text, text));
            first.parse().ok().zip(last.parse().ok()).ok_or(BAD_SLOTS)
        };
        text.split(',').map(range).collect::<Result<Vec<_>, _>>()?.try_into()
    }
}

impl fmt::Display for SlotSet {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        for (at, &(first, last)) in self.0.iter().enumerate() {
            write!(formatter, "{}{first}", if at == 0 { "" } else { "," })?;
            if last > first {
                write!(formatter, "-{last}")?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_is_read_in_any_order_and_written_in_one() {
        let set: SlotSet = "9,0-3,2-5,6,16383".parse().unwrap();
        assert_eq!((set.to_string(), set.len()), ("0-6,9,16383".into(), 9));
        assert_eq!([6, 7, 9, 16382].map(|slot| set.contains(slot)), [true, false, true, false]);
        for bad in ["", "16384", "5-4", "1,,2", "-1", "a"] {
            assert!(bad.parse::<SlotSet>().is_err(), "{bad}");
        }
        assert!(postcard::from_bytes::<SlotSet>(&[1, 5, 4]).is_err());
    }
}
