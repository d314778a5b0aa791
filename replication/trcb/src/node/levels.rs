//! Raising the group's [feature level](crate::level).

use super::{Application, Node, Phase, Refusal};
use crate::FeatureLevel;
use crate::level::Support;
use crate::roster::Control;

impl<A: Application> Node<A> {
    /// The level of the operations that may be sent now.
    pub fn level(&self) -> FeatureLevel {
        self.state.roster.level
    }

    /// Says who holds the group below `level`, if it is.
    pub fn require_level(&self, level: FeatureLevel) -> Result<(), Refusal> {
        if self.level() >= level {
            return Ok(());
        }
        let cure = |(name, support): (&str, Option<Support>)| match support {
            None => Some(format!("bring back or forget {name}")),
            Some(support) if support.build < level => Some(format!("upgrade {name}")),
            Some(support) if support.allowed < level => {
                Some(format!("lift mesh-level-limit on {name}"))
            }
            Some(_) => None,
        };
        let cures: Vec<String> = self.support_of_all().filter_map(cure).collect();
        let cures = if cures.is_empty() { "try again".to_owned() } else { cures.join(", ") };
        Err(Refusal(format!(
            "this needs feature level {level}, and the group is at {}: {cures}",
            self.level()
        )))
    }

    pub fn set_level_limit(&mut self, limit: FeatureLevel) {
        if std::mem::replace(&mut self.config.level_limit, limit) != limit {
            self.news.changes += 1;
        }
    }

    /// A founder speaks for the nodes on its peer list until they have joined.
    pub(super) fn support(&self) -> Support {
        let expected = self.expected_founders.at(self.now);
        let awaited = expected.filter(|(name, _)| self.state.roster.holder(name).is_none());
        let limits = awaited.map(|(_, support)| support.allowed);
        Support::up_to(limits.fold(self.config.level_limit, FeatureLevel::min))
    }

    /// Any member may do this, as two announcements of one level are as good as one.
    pub(super) fn raise_level(&mut self) {
        let is_seated = self.phase == Phase::Member && self.state.roster.is_live(self.origin());
        if !is_seated || self.level() >= self.support().allowed {
            return;
        }
        // A member's word counts only with all that it had by then, which may be another's joining.
        let is_caught_up = |(origin, _)| {
            let word = self.hearsay.members.get(&origin);
            word.is_none_or(|word| self.has_delivered(&word.supports_since))
        };
        if !self.state.roster.live().all(is_caught_up) {
            return;
        }
        let allowed = self.support_of_all().map(|(_, support)| support.unwrap_or_default().allowed);
        if let Some(level) = allowed.min().filter(|&level| level > self.level()) {
            self.announce(&Control::Level(level));
        }
    }

    /// `None` for a member that has not been heard of since it or this one started.
    fn support_of_all(&self) -> impl Iterator<Item = (&str, Option<Support>)> {
        self.state.roster.live().map(|(origin, member)| {
            let reported = self.hearsay.members.get(&origin).map(|word| word.progress.support);
            let own = (origin == self.origin()).then(|| self.support());
            (member.name.as_str(), own.or(reported))
        })
    }
}
