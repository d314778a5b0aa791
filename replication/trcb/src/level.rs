//! Feature levels: which operations, frames and files a group may use.

use serde::{Deserialize, Serialize};

use crate::error::Corrupt;

/// Nothing of a higher level than the group's is sent or stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct FeatureLevel(pub u8);

impl FeatureLevel {
    /// The level of the first release.
    pub const ONE: Self = Self(1);
    pub const TWO: Self = Self(2);
    /// The highest level that this build supports.
    pub const LATEST: Self = Self::TWO;

    /// Reads a limit as an operator gives it, with 0 for none.
    pub fn limit(number: u8) -> Self {
        if number == 0 { Self::LATEST } else { Self(number).min(Self::LATEST) }
    }

    /// Refuses a stored or received level that this build does not know.
    pub(crate) fn checked(self) -> Result<Self, Corrupt> {
        let is_known = (Self::ONE..=Self::LATEST).contains(&self);
        let unknown = Corrupt("replication state in a format that this release does not know");
        is_known.then_some(self).ok_or(unknown)
    }
}

impl Default for FeatureLevel {
    fn default() -> Self {
        Self::ONE
    }
}

impl std::fmt::Display for FeatureLevel {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(formatter)
    }
}

/// What a node says of itself in its hello and its reports. The first release says nothing, which
/// reads as the default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Support {
    /// The highest level that its build understands.
    pub build: FeatureLevel,
    /// The highest level that it lets the group rise to.
    pub allowed: FeatureLevel,
}

impl Support {
    pub fn up_to(limit: FeatureLevel) -> Self {
        Self { build: FeatureLevel::LATEST, allowed: limit.min(FeatureLevel::LATEST) }
    }
}
