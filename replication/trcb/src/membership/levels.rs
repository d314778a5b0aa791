//! Raising the group's feature level.
//!
//! A message is encoded once and relayed, so the two ends of a link cannot agree on it alone. The
//! whole group has one level. Each member reports what it supports, and once every live origin,
//! absent ones too, is known to allow more, a member announces the rise. That announcement is in
//! the past of every message that uses the new level, and the level of a group never falls.
//!
//! There is no vote, as two announcements of one level are as good as one.

use crate::delivery::State;
use crate::error::Refusal;
use crate::format::frame::Hello;
use crate::level::{FeatureLevel, Support};
use crate::network::PeerProgress;

/// How long a node on the founder's peer list holds the level if it never joins.
const FOUNDERS_MS: u64 = 60_000;

pub struct Levels {
    limit: FeatureLevel,
    /// The nodes that were on the peer list when this one founded the group. They hold the level as
    /// members do, or the founder would rise alone and then refuse the older among them.
    expected: Vec<(String, Support)>,
    expected_until_ms: u64,
}

impl Levels {
    pub fn new(limit: FeatureLevel) -> Self {
        Self { limit, expected: Vec::new(), expected_until_ms: 0 }
    }

    /// Returns the former limit.
    pub fn replace_limit(&mut self, limit: FeatureLevel) -> FeatureLevel {
        std::mem::replace(&mut self.limit, limit)
    }

    pub fn expect<'a>(&mut self, nodes: impl Iterator<Item = &'a Hello>, now_ms: u64) {
        self.expected = nodes.map(|hello| (hello.name.clone(), hello.support)).collect();
        self.expected_until_ms = now_ms + FOUNDERS_MS;
    }

    /// What this node says that it supports. A founder speaks for the nodes that it expects.
    pub fn support(&self, state: &State, now_ms: u64) -> Support {
        let expected = self.expected.iter().filter(|_| now_ms < self.expected_until_ms);
        let awaited = expected.filter(|(name, _)| state.roster().holder(name).is_none());
        let limits = awaited.map(|(_, support)| support.allowed);
        Support::up_to(limits.fold(self.limit, FeatureLevel::min))
    }

    /// The level that a member may announce now, if it is above the group's.
    pub fn due_rise(
        &self,
        state: &State,
        progress: &PeerProgress,
        now_ms: u64,
    ) -> Option<FeatureLevel> {
        let roster = state.roster();
        if !state.is_live() || roster.level() >= self.support(state, now_ms).allowed {
            return None;
        }
        // A member's support counts only with all that it had by then, which may be another's
        // joining.
        let mut pasts = roster.live().filter_map(|(origin, _)| progress.supports_since(origin));
        if !pasts.all(|past| roster.covers(state.delivered(), past)) {
            return None;
        }
        let all = self.support_of_all(state, progress, now_ms);
        let allowed = all.map(|(_, support)| support.unwrap_or_default().allowed);
        allowed.min().filter(|&level| level > roster.level())
    }

    /// Says who holds the group below `level`, and what to do about it.
    pub fn explain(
        &self,
        level: FeatureLevel,
        state: &State,
        progress: &PeerProgress,
        now_ms: u64,
    ) -> Refusal {
        let cure = |(name, support): (&str, Option<Support>)| match support {
            None => Some(format!("bring back or forget {name}")),
            Some(support) if support.build < level => Some(format!("upgrade {name}")),
            Some(support) if support.allowed < level => {
                Some(format!("lift mesh-level-limit on {name}"))
            }
            Some(_) => None,
        };
        let cures: Vec<_> = self.support_of_all(state, progress, now_ms).filter_map(cure).collect();
        let cures = if cures.is_empty() { "try again".to_owned() } else { cures.join(", ") };
        Refusal::new(format!(
            "this needs feature level {level}, and the group is at {}: {cures}",
            state.roster().level()
        ))
    }

    /// A member's support is `None` if it has not been heard of since it or this one started.
    fn support_of_all<'a>(
        &self,
        state: &'a State,
        progress: &PeerProgress,
        now_ms: u64,
    ) -> impl Iterator<Item = (&'a str, Option<Support>)> {
        state.roster().live().map(move |(origin, member)| {
            let own = (origin == state.own()).then(|| self.support(state, now_ms));
            (member.name.as_str(), own.or(progress.of(origin).map(|its| its.support)))
        })
    }
}
