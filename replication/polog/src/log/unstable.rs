//! A few dots, kept until they are stable.

use causeway_trcb::{Dot, Tag, Vector};
use smallvec::SmallVec;

use crate::record;

/// The latest dot noted of each origin.
#[derive(Clone, Debug, Default)]
pub(crate) struct UnstableDots(SmallVec<[Dot; 1]>);

impl UnstableDots {
    pub fn to_record(&self) -> record::Dots {
        self.0.clone()
    }

    pub fn from_record(dots: record::Dots) -> Self {
        Self(dots)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn note(&mut self, dot: Dot) {
        match self.0.iter_mut().find(|other| other.origin == dot.origin) {
            Some(other) => other.seq = other.seq.max(dot.seq),
            None => self.0.push(dot),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Dot> + '_ {
        self.0.iter().copied()
    }

    /// Returns a dot that is concurrent with the message of `tag`.
    pub fn unseen_by(&self, tag: &Tag) -> Option<Dot> {
        self.iter().find(|dot| !tag.has_seen(*dot))
    }

    pub fn forget(&mut self, stable: &Vector) {
        self.0.retain(|dot| !stable.contains(*dot));
    }
}
