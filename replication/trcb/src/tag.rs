//! The names of messages, and what a delivered message says about its past.
//!
//! The values that derive serde's traits are part of every format, so their fields must not change.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

/// One run of one member's process. It is drawn at random, so that a dot never names two messages.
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

impl Dot {
    /// The same origin's next message.
    pub fn next(self) -> Self {
        Self { seq: self.seq.saturating_add(1), ..self }
    }

    pub(crate) fn previous(self) -> Self {
        Self { seq: self.seq.saturating_sub(1), ..self }
    }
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

    /// The reading that follows this one at `wall_ms`. `place` is the member's, by name, from 0.
    pub fn next(self, wall_ms: u64, class: Class, place: usize) -> Self {
        let count = (Self::from_ms(wall_ms).0 >> 8).max((self.0 >> 8) + 1);
        let class = u64::from(class == Class::Write) << 7;
        Self(count << 8 | class | 127u64.saturating_sub(place as u64))
    }
}

/// Breaks the tie between equal times: a write beats a delete.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Delete,
    Write,
}

/// A set of messages that holds a prefix of each origin's sequence.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "SmallVec<[Dot; 4]>")]
pub struct Vector(SmallVec<[Dot; 4]>);

impl Vector {
    #[inline]
    pub fn get(&self, origin: OriginId) -> u64 {
        self.find(origin).map_or(0, |at| self.0[at].seq)
    }

    /// The last message of `origin` in the set; number 0 if there is none.
    pub fn last(&self, origin: OriginId) -> Dot {
        Dot { origin, seq: self.get(origin) }
    }

    #[inline]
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

    pub fn merge(&mut self, other: &Vector) {
        other.dots().for_each(|dot| self.include(dot));
    }

    pub fn remove(&mut self, origin: OriginId) {
        if let Ok(at) = self.find(origin) {
            self.0.remove(at);
        }
    }

    pub fn retain(&mut self, mut keep: impl FnMut(Dot) -> bool) {
        self.0.retain(|dot| keep(*dot));
    }

    /// The number of origins.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// How many of these messages `other` lacks.
    pub fn count_beyond(&self, other: &Vector) -> u64 {
        let lacking = self.dots().map(|dot| dot.seq.saturating_sub(other.get(dot.origin)));
        lacking.fold(0, u64::saturating_add)
    }

    pub fn covers(&self, other: &Vector) -> bool {
        other.dots().all(|dot| self.contains(dot))
    }

    /// The last dot of each origin.
    pub fn dots(&self) -> impl Iterator<Item = Dot> + '_ {
        self.0.iter().copied()
    }

    /// Like [`get`](Self::get), and quicker if the origin is the one at `place`.
    #[inline]
    pub(crate) fn get_at(&self, place: usize, origin: OriginId) -> u64 {
        let guess = self.0.get(place).filter(|dot| dot.origin == origin);
        guess.map_or_else(|| self.get(origin), |dot| dot.seq)
    }

    /// Where the origin is among this vector's, or would be.
    pub(crate) fn place(&self, origin: OriginId) -> usize {
        self.find(origin).unwrap_or_else(|at| at)
    }

    /// Returns a [`get`](Self::get) that searches nothing, and must be asked in ascending order.
    #[inline]
    pub(crate) fn ascending(&self) -> impl FnMut(OriginId) -> u64 {
        let mut rest = &self.0[..];
        move |origin| {
            while let [dot, later @ ..] = rest
                && dot.origin <= origin
            {
                rest = later;
                if dot.origin == origin {
                    return dot.seq;
                }
            }
            0
        }
    }

    /// Includes dots whose origins ascend. Shows `visit` the origin's last dot so far, and each
    /// dot's number.
    #[inline]
    pub(crate) fn include_ascending(
        &mut self,
        dots: impl Iterator<Item = Dot>,
        mut visit: impl FnMut(Dot, u64),
    ) {
        let (mut rest, mut added) = (self.0.iter_mut().peekable(), Vec::new());
        for dot in dots {
            while rest.next_if(|own| own.origin < dot.origin).is_some() {}
            if let Some(own) = rest.next_if(|own| own.origin == dot.origin) {
                visit(*own, dot.seq);
                own.seq = own.seq.max(dot.seq);
            } else if dot.seq > 0 {
                visit(Dot { seq: 0, ..dot }, dot.seq);
                added.push(dot);
            }
        }
        added.into_iter().for_each(|dot| self.include(dot));
    }

    #[inline]
    fn find(&self, origin: OriginId) -> Result<usize, usize> {
        self.0.binary_search_by_key(&origin, |dot| dot.origin)
    }
}

impl FromIterator<Dot> for Vector {
    fn from_iter<I: IntoIterator<Item = Dot>>(dots: I) -> Self {
        let mut vector = Self::default();
        dots.into_iter().for_each(|dot| vector.include(dot));
        vector
    }
}

impl TryFrom<SmallVec<[Dot; 4]>> for Vector {
    type Error = &'static str;

    fn try_from(dots: SmallVec<[Dot; 4]>) -> Result<Self, Self::Error> {
        let ordered = dots.is_sorted_by(|one, next| one.origin < next.origin);
        ordered.then_some(Self(dots)).ok_or("origins out of order")
    }
}

/// A message as the causal graph sees it. `T` is its body.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message<T> {
    pub dot: Dot,
    /// The direct predecessors from other origins.
    pub context: Vector,
    /// Nobody may shorten a context on the strength of this one, so nobody has to store it.
    pub opaque: bool,
    pub body: T,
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
    #[inline]
    pub fn has_seen(&self, dot: Dot) -> bool {
        if dot.origin == self.dot.origin {
            dot.seq <= self.dot.seq
        } else {
            self.past.contains(dot)
        }
    }
}
