//! Chooses the primary of this member's site, and keeps the profile that tells the others.

use causeway_replica::Replica;
use causeway_resp::{Error, Result};
use causeway_settings::Settings;
use causeway_trcb::OriginId;

use super::catch_up::CatchUp;
use super::handover::Handover;
use super::members::{Member, Members};
use super::profile::{Fitness, Profile};

/// A site without a primary waits this long for a senior member that is still starting. Otherwise
/// members that start together would each be the primary for a moment.
const SENIOR_WAIT_MS: u64 = 500;

#[derive(Default)]
pub struct Choice {
    pub members: Members,
    profile: Profile,
    /// The others were last told this profile.
    published: Option<Profile>,
    /// All of the above is about this origin. A member that returns or joins has a new one.
    origin: OriginId,
    catch_up: CatchUp,
    handover: Handover,
    is_stopping: bool,
    claimed_ms: u64,
    /// Since when a senior member has been waited for.
    waiting_since_ms: Option<u64>,
}

impl Choice {
    /// Looks at the group anew. When a handover ends, returns the time at which this member had
    /// become the primary.
    pub(super) fn review(
        &mut self,
        replica: &mut Replica,
        settings: &Settings,
        is_loading: bool,
        now_ms: u64,
    ) -> Option<u64> {
        let was_primary = self.is_primary();
        self.review_fitness(replica, settings, is_loading, now_ms);
        self.follow_failover_requests();
        self.profile.follow_settings(settings);
        self.members.set_own_profile(&self.profile);

        self.profile.primary = self.choose(replica, now_ms);
        let epochs = self.members.all().map(|member| member.profile.epoch);
        self.profile.epoch = epochs.fold(self.profile.epoch, u64::max);
        if self.is_primary() && !was_primary {
            self.profile.epoch = self.profile.epoch.saturating_add(1);
            if !self.handover.holds_clients() {
                self.claimed_ms = now_ms;
            }
            self.handover = Handover::None;
        } else if was_primary && !self.is_primary() {
            self.handover.release(now_ms);
        }
        if self.published.as_ref() != Some(&self.profile) {
            self.members.set_own_profile(&self.profile);
            replica.set_profile(self.profile.encode());
            self.published = Some(self.profile.clone());
        }
        let names_this = |it: &Member| it.is_reachable && it.profile.primary == Some(self.origin);
        let is_named = self.members.all().any(names_this);
        self.handover.finish(is_named, now_ms).then_some(self.claimed_ms)
    }

    fn review_fitness(
        &mut self,
        replica: &Replica,
        settings: &Settings,
        is_loading: bool,
        now_ms: u64,
    ) {
        let view = replica.broadcast();
        let reach = self.members.refresh(view, now_ms);
        if is_loading || self.origin != view.origin() {
            (self.origin, self.catch_up) = (view.origin(), CatchUp::default());
            (self.profile.primary, self.profile.rank) = (None, 0);
        }
        if !is_loading {
            self.catch_up.review(replica, &self.members, reach, settings.mesh_timeout_ms, now_ms);
        }
        let is_going = self.is_stopping || view.is_leaving();
        self.profile.fitness = if is_going { Fitness::Stopping } else { self.catch_up.fitness() };
    }

    /// Goes to the back if any member asks for that, and drops an own request that has been met.
    fn follow_failover_requests(&mut self) {
        let current = self.primary().map(|primary| (primary.origin, primary.rank()));
        self.profile.failover.take_if(|request| Some(*request) != current);
        let asks = |member: &Member| member.is_reachable && member.profile.failover == current;
        if self.is_primary() && self.members.all().any(asks) {
            let last = self.members.all().map(Member::rank).max().unwrap_or_default();
            self.profile.rank = last.saturating_add(1);
        }
    }

    fn choose(&mut self, replica: &mut Replica, now_ms: u64) -> Option<OriginId> {
        let own = self.members.own()?;
        if self.is_primary() {
            let successor = self.members.successor(own);
            let has_ended = self.handover.advance(own, successor, replica, now_ms);
            return Some(successor.filter(|_| has_ended).unwrap_or(own).origin);
        }
        // While two primaries meet after a cut, each keeps its clients until one hands over.
        let named =
            self.profile.primary.and_then(|it| self.members.get(it)).filter(|it| it.claims());
        let first = named.or_else(|| self.members.first(self.profile.site(), None))?;
        // A member that is starting may not have heard of a better one yet.
        if !first.claims() && self.profile.fitness == Fitness::Starting {
            return None;
        }
        let is_contested = !first.claims() && self.members.has_starting_senior(first);
        self.waiting_since_ms = is_contested.then(|| self.waiting_since_ms.unwrap_or(now_ms));
        let waits = self.waiting_since_ms.is_some_and(|it| now_ms.abs_diff(it) < SENIOR_WAIT_MS);
        (!waits).then_some(first.origin)
    }

    /// Asks the primary to go to the back, and so to hand over.
    pub fn request_failover(&mut self) -> Result {
        let no_successor = Error::fixed("NOGOODSLAVE No suitable replica to promote");
        let Some(primary) = self.primary() else { return Err(no_successor) };
        if self.profile.failover.is_some() || self.members.successor(primary).is_some() {
            return Err(Error::fixed("INPROG Failover already in progress"));
        }
        let can_follow = |it: &Member| {
            it.is_caught_up() && it.profile.is_cluster_enabled == primary.profile.is_cluster_enabled
        };
        if !self.others_of_site().any(can_follow) {
            return Err(no_successor);
        }
        self.profile.failover = Some((primary.origin, primary.rank()));
        Ok(())
    }

    /// Returns whether a handover is due or under way.
    pub(super) fn prepare_to_stop(&mut self) -> bool {
        self.is_stopping = true;
        self.profile.fitness = Fitness::Stopping;
        self.members.set_own_profile(&self.profile);
        let own = self.members.own().filter(|_| self.is_primary());
        self.handover.holds_clients()
            || own.is_some_and(|own| self.members.successor(own).is_some())
    }

    pub(super) fn cancel_stop(&mut self) {
        self.is_stopping = false;
    }

    pub(super) fn share_settings(&mut self, encoded: Vec<u8>) {
        self.profile.shared_settings = encoded;
    }

    pub fn site(&self) -> &str {
        self.profile.site()
    }

    pub fn epoch(&self) -> u64 {
        self.profile.epoch
    }

    /// Returns the member that this one names as the primary of its site.
    pub fn primary(&self) -> Option<&Member> {
        self.members.get(self.profile.primary?)
    }

    pub fn is_primary(&self) -> bool {
        self.profile.primary == Some(self.origin)
    }

    /// Returns the known members of the own site, apart from its primary.
    pub fn others_of_site(&self) -> impl Iterator<Item = &Member> + Clone {
        self.members.of_site(self.site()).filter(|it| Some(it.origin) != self.profile.primary)
    }

    /// Says whether any member of the site offers Sentinel.
    pub fn has_sentinels(&self) -> bool {
        let offers = |profile: &Profile| profile.contact.sentinel_port != 0;
        offers(&self.profile) || self.members.of_site(self.site()).any(|it| offers(&it.profile))
    }

    /// Says whether any client may have been sent to the primary. If not, a handover disturbs none.
    pub fn is_followed(&self) -> bool {
        self.profile.is_cluster_enabled || self.has_sentinels()
    }

    /// Returns the primary of which this member shows as a replica, if it does.
    pub fn shown_master(&self) -> Option<&Member> {
        self.primary().filter(|primary| !primary.is_own && self.is_followed())
    }

    pub(super) fn is_caught_up(&self) -> bool {
        self.catch_up.fitness() == Fitness::Current
    }

    pub(super) fn was_frozen(&self, settings: &Settings, now_ms: u64) -> bool {
        self.members.all().count() > 1 && self.catch_up.was_frozen(settings.mesh_timeout_ms, now_ms)
    }

    pub(super) fn holds_clients(&self) -> bool {
        self.handover.holds_clients() && self.is_followed()
    }
}
