//! Feature levels: which operations, frames and files a group may use.

use serde::{Deserialize, Serialize};

/// A group has one level, which only rises. Nothing of a higher level is sent or stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct FeatureLevel(pub u8);

impl FeatureLevel {
    /// The level of the first release.
    pub const ONE: Self = Self(1);
    pub const TWO: Self = Self(2);
    /// The highest level that this build supports.
    pub const LATEST: Self = Self::TWO;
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
