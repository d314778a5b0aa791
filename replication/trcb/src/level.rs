//! Feature levels: which operations, frames and files a group may use.
//!
//! A message is encoded once and relayed, so the two ends of a link cannot agree on it alone. The
//! whole group has one level. Each member reports what it supports, and once every live origin,
//! absent ones too, is known to allow more, one member announces the rise. That announcement is in
//! the past of every message that uses the new level, and the level of a group never falls.

use serde::{Deserialize, Serialize};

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

/// The nodes on a founder's peer list that have yet to join. They hold the level as members do, or
/// the founder would rise alone and then refuse the older among them.
#[derive(Default)]
pub struct ExpectedFounders {
    nodes: Vec<(String, Support)>,
    until_ms: u64,
}

impl ExpectedFounders {
    /// How long a node that never joins holds the level.
    const PATIENCE_MS: u64 = 60_000;

    pub fn new(nodes: Vec<(String, Support)>, now_ms: u64) -> Self {
        Self { nodes, until_ms: now_ms + Self::PATIENCE_MS }
    }

    pub fn at(&self, now_ms: u64) -> impl Iterator<Item = (&str, Support)> {
        let nodes = self.nodes.iter().filter(move |_| now_ms < self.until_ms);
        nodes.map(|(name, support)| (name.as_str(), *support))
    }
}
