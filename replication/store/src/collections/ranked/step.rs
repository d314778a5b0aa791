//! Spells a name as its difference from the name before it.
//!
//! Any name can be spelled as a shared prefix and the rest. List positions do better: they end in a
//! time, an origin, an index and a marker, and those pushed by one master differ only a little in
//! time and index. Elements pushed by one command cost no byte at all.

use smallvec::SmallVec;

use super::{Name, compare, take_varint, write_varint};

/// These say how far from the end of a list position its last time, origin and index begin.
const TIME: usize = 21;
const ORIGIN: usize = 13;
const INDEX: usize = 5;

/// Two times of one master differ by whole ticks, and most often by whole milliseconds.
const TICK_BITS: u32 = 7;
const MS_BITS: u32 = 20;

/// The start of a record: the step to its name, and the length of its content.
pub type Head = SmallVec<[u8; 32]>;

#[derive(Clone, Copy)]
pub enum Step<'a> {
    /// The index grows by this much.
    Index(u32),
    /// The time grows, and the index starts afresh.
    Time {
        by: u64,
        index: i32,
    },
    Literal {
        shared: usize,
        rest: &'a [u8],
    },
}

impl<'a> Step<'a> {
    #[inline]
    pub fn between(before: &[u8], name: &'a [u8]) -> Self {
        Self::between_positions(before, name).unwrap_or_else(|| {
            let shared = before.iter().zip(name).take_while(|(a, b)| a == b).count();
            Self::Literal { shared, rest: &name[shared..] }
        })
    }

    #[inline]
    pub fn between_positions(before: &[u8], name: &[u8]) -> Option<Self> {
        let (old_path, old) = before.split_last_chunk::<TIME>()?;
        let (path, new) = name.split_last_chunk::<TIME>()?;
        let same_origin = field::<8>(old, ORIGIN) == field(new, ORIGIN);
        if !same_origin || old.last() != new.last() || compare(old_path, path).is_ne() {
            return None;
        }
        let [old_time, time] = [old, new].map(|name| u64::from_be_bytes(field(name, TIME)));
        let [old_index, index] = [old, new].map(|name| i32::from_be_bytes(field(name, INDEX)));
        match time.wrapping_sub(old_time) {
            0 => Some(Self::Index(index.wrapping_sub(old_index) as u32)),
            by => (by.trailing_zeros() >= TICK_BITS).then_some(Self::Time { by, index }),
        }
    }

    /// Turns the name before into this one.
    #[inline(always)]
    pub fn apply(self, name: &mut Name) {
        match self {
            Self::Index(by) => {
                let index = u32::from_be_bytes(field(name, INDEX)).wrapping_add(by);
                set_field(name, INDEX, index.to_be_bytes());
            }
            Self::Time { by, index } => {
                let time = u64::from_be_bytes(field(name, TIME)).wrapping_add(by);
                set_field(name, TIME, time.to_be_bytes());
                set_field(name, INDEX, index.to_be_bytes());
            }
            Self::Literal { shared, rest } => {
                name.truncate(shared);
                name.extend_from_slice(rest);
            }
        }
    }

    /// Returns one step that does what this and then `next` do, if neither is a literal.
    #[inline]
    pub fn join(self, next: Self) -> Option<Self> {
        Some(match (self, next) {
            (Self::Index(by), Self::Index(more)) => Self::Index(by.wrapping_add(more)),
            (Self::Index(_), Self::Time { .. }) => next,
            (Self::Time { by, index }, Self::Index(more)) => {
                Self::Time { by, index: index.wrapping_add_unsigned(more) }
            }
            (Self::Time { by, .. }, Self::Time { by: more, index }) => {
                Self::Time { by: by.wrapping_add(more), index }
            }
            _ => return None,
        })
    }

    /// The low two bits of the first number say which form follows it.
    #[inline(always)]
    pub fn head(self, content_len: usize) -> Head {
        let len = (content_len as u64) << 2;
        match self {
            Self::Index(1) => numbers([len]),
            Self::Index(by) => numbers([len | 1, by.into()]),
            Self::Time { by, index } => {
                let whole_ms = by.trailing_zeros() >= MS_BITS;
                let by = if whole_ms { (by >> MS_BITS) << 1 } else { (by >> TICK_BITS) << 1 | 1 };
                let zigzag = (index << 1 ^ index >> 31) as u32;
                numbers([len | 2, by, zigzag.into()])
            }
            Self::Literal { shared, rest } => {
                let mut head = numbers([len | 3, shared as u64, rest.len() as u64]);
                head.extend_from_slice(rest);
                head
            }
        }
    }

    /// Passes at most `most` records: a run whose indexes count up, or else one. Returns one step
    /// for them all, and their number.
    #[inline(always)]
    pub fn take_several(bytes: &mut &'a [u8], most: usize) -> Option<(Self, usize)> {
        match Self::pass_run(bytes, most) {
            0 => Some((Self::take(bytes)?.0, 1)),
            count => Some((Self::Index(count as u32), count)),
        }
    }

    /// Passes at most `most` records whose indexes count up, and returns their number.
    #[inline(always)]
    pub fn pass_run(bytes: &mut &[u8], most: usize) -> usize {
        let mut count = 0;
        while count < most && bytes.first().is_some_and(|first| first & 3 == 0) {
            let len = take_varint(bytes).unwrap_or_default() >> 2;
            (*bytes, count) = (&bytes[len as usize..], count + 1);
        }
        count
    }

    /// Reads a whole record off the front of `bytes`: its step and its content.
    #[inline(always)]
    pub fn take(bytes: &mut &'a [u8]) -> Option<(Self, &'a [u8])> {
        let first = take_varint(bytes)?;
        let step = match first & 3 {
            0 => Self::Index(1),
            1 => Self::Index(take_varint(bytes)? as u32),
            2 => {
                let (by, zigzag) = (take_varint(bytes)?, take_varint(bytes)? as u32);
                let by = (by >> 1) << if by & 1 == 0 { MS_BITS } else { TICK_BITS };
                Self::Time { by, index: (zigzag >> 1) as i32 ^ -((zigzag & 1) as i32) }
            }
            _ => {
                let (shared, len) = (take_varint(bytes)? as usize, take_varint(bytes)? as usize);
                Self::Literal { shared, rest: bytes.split_off(..len)? }
            }
        };
        Some((step, bytes.split_off(..(first >> 2) as usize)?))
    }
}

#[inline(always)]
fn numbers<const N: usize>(numbers: [u64; N]) -> Head {
    let mut bytes = [0; 32];
    let len = numbers.into_iter().fold(0, |at, number| write_varint(&mut bytes, at, number));
    Head::from_buf_and_len(bytes, len)
}

#[inline]
fn field<const N: usize>(name: &[u8], from_end: usize) -> [u8; N] {
    let mut field = [0; N];
    field.copy_from_slice(&name[name.len() - from_end..][..N]);
    field
}

#[inline]
fn set_field<const N: usize>(name: &mut [u8], from_end: usize, field: [u8; N]) {
    let at = name.len() - from_end;
    name[at..at + N].copy_from_slice(&field);
}
