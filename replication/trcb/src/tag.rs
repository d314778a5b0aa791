//! The names of messages, and what a delivered message says about its past.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

/// One run of one member's process. Drawn at random, so that a dot never names two messages.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct OriginId(pub u64);

/// The name of a message: its origin and its place, from 1, among that origin's messages.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Dot {
    pub origin: OriginId,
    pub seq: u64,
}

/// A reading of the hybrid logical clock. It exceeds that of every message in its causal past.
///
/// From the high bits down: 44 of wall milliseconds, 12 of counter, one that is set for a write and
/// clear for a delete, and 7 that are higher for a lower member name. So comparing two numbers
/// also applies both tie-breaks.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Time(pub u64);

impl Time {
    pub fn from_ms(wall_ms: u64) -> Self {
        Self(wall_ms << 20)
    }

    pub fn as_ms(self) -> u64 {
        self.0 >> 20
    }
}

/// A set of messages that holds a prefix of each origin's sequence.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Vector(SmallVec<[Dot; 4]>);

impl Vector {
    pub fn get(&self, origin: OriginId) -> u64 {
        self.find(origin).map_or(0, |at| self.0[at].seq)
    }

    pub fn contains(&self, dot: Dot) -> bool {
        dot.seq <= self.get(dot.origin)
    }

    /// Adds `dot` and all before it from its origin.
    pub fn include(&mut self, dot: Dot) {
        match self.find(dot.origin) {
            Ok(at) => self.0[at].seq = self.0[at].seq.max(dot.seq),
            Err(at) if dot.seq > 0 => self.0.insert(at, dot),
            Err(_) => {}
        }
    }

    pub fn covers(&self, other: &Vector) -> bool {
        other.dots().all(|dot| self.contains(dot))
    }

    /// The last dot of each origin.
    pub fn dots(&self) -> impl Iterator<Item = Dot> + '_ {
        self.0.iter().copied()
    }

    fn find(&self, origin: OriginId) -> Result<usize, usize> {
        self.0.binary_search_by_key(&origin, |dot| dot.origin)
    }
}

/// What a delivery tells the application about a message.
#[derive(Clone, Copy, Debug)]
pub struct Tag<'a> {
    pub dot: Dot,
    pub time: Time,
    /// Every message that the origin had delivered when it sent this one.
    pub past: &'a Vector,
}

impl Tag<'_> {
    /// Whether `dot` names this message or one that precedes it.
    pub fn has_seen(&self, dot: Dot) -> bool {
        if dot.origin == self.dot.origin {
            dot.seq <= self.dot.seq
        } else {
            self.past.contains(dot)
        }
    }
}
