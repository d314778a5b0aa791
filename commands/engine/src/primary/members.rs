//! The members with their profiles, and the order in which they become primaries.

use causeway_trcb::{OriginId, Presence, View};

use super::profile::{Fitness, Profile};

/// A claim outlasts its member's links by this long, since a link that is only replaced or reset
/// comes back in this time.
const RELINK_MS: u64 = 300;
/// A member that had been silent for this long has timed out, and gets no more time.
const SILENCE_MS: u64 = 1200;

#[derive(Clone)]
pub struct Member {
    pub name: String,
    pub origin: OriginId,
    pub is_own: bool,
    pub is_reachable: bool,
    /// This is the default while the member is not [known](Self::is_known).
    pub profile: Profile,
    /// The profile was read from these bytes.
    encoded: Vec<u8>,
    has_profile: bool,
    /// When the member went out of reach, for as long as its claim still counts.
    lost_ms: Option<u64>,
    peer_host: String,
    since: u64,
}

impl Member {
    fn new(presence: Presence, own: OriginId) -> Self {
        Self {
            name: presence.name.to_owned(),
            origin: presence.origin,
            is_own: presence.origin == own,
            is_reachable: false,
            profile: Profile::default(),
            encoded: Vec::new(),
            has_profile: presence.origin == own,
            lost_ms: None,
            peer_host: host_in(presence.address),
            since: presence.since.0,
        }
    }

    /// Returns `None` if a name or the profile would break the lines of CLUSTER NODES.
    pub fn of_other_shard(
        name: String,
        origin: OriginId,
        address: &str,
        is_reachable: bool,
        profile: &[u8],
    ) -> Option<Self> {
        (!address.contains(|c: char| c.is_whitespace() || c.is_control())).then_some(Self {
            name,
            origin,
            is_own: false,
            is_reachable,
            profile: Profile::decode(profile)?,
            encoded: Vec::new(),
            has_profile: true,
            lost_ms: None,
            peer_host: host_in(address),
            since: 0,
        })
    }

    /// A member is unknown until it is heard of, and so is every build of feature level 1.
    pub fn is_known(&self) -> bool {
        self.has_profile
    }

    /// Returns the host and the port for a client. One that can use only the other kind of port is
    /// given that.
    pub fn address(&self, is_tls: bool) -> (&str, u16) {
        let contact = &self.profile.contact;
        let uses_tls = (is_tls && contact.tls_port != 0) || contact.port == 0;
        let host = contact.host.as_deref().unwrap_or(&self.peer_host);
        (host, if uses_tls { contact.tls_port } else { contact.port })
    }

    pub fn is_caught_up(&self) -> bool {
        self.is_reachable && self.profile.fitness == Fitness::Current
    }

    pub(super) fn claims(&self) -> bool {
        (self.is_reachable || self.lost_ms.is_some()) && self.profile.primary == Some(self.origin)
    }

    fn set_reachable(&mut self, is_reachable: bool, view: View, now_ms: u64) {
        if self.is_reachable && !is_reachable {
            let status = view.members().into_iter().find(|it| it.origin == self.origin);
            let silent_ms = status.and_then(|it| it.silent_ms);
            self.lost_ms = silent_ms.is_some_and(|ms| ms < SILENCE_MS).then_some(now_ms);
        }
        self.lost_ms.take_if(|at_ms| is_reachable || now_ms.abs_diff(*at_ms) >= RELINK_MS);
        self.is_reachable = is_reachable;
    }

    pub(super) fn rank(&self) -> u64 {
        self.since.max(self.profile.rank)
    }

    /// The lowest comes first. While `cluster-enabled` is being rolled out, the primary must be a
    /// member that can answer Cluster's clients.
    pub(super) fn seniority(&self) -> (bool, u64, OriginId) {
        (!self.profile.is_cluster_enabled, self.rank(), self.origin)
    }

    fn is_candidate(&self) -> bool {
        self.is_reachable && matches!(self.profile.fitness, Fitness::Current | Fitness::Behind)
    }
}

fn host_in(address: &str) -> String {
    address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']']).to_owned()
}

/// The members in the order of their admission. There are none until this one has a group.
#[derive(Default)]
pub struct Members(Vec<Member>);

/// How the set of reachable members has changed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    Same,
    Shrunk,
    /// Members have come into reach. Before that, this one reached a majority or did not.
    Grown {
        had_majority: bool,
    },
}

impl Members {
    /// Takes in what the broadcast knows. The own profile is the caller's to set.
    pub(super) fn refresh(&mut self, view: View, now_ms: u64) -> Reach {
        let reached = self.all().filter(|member| member.is_reachable).count();
        let had_majority = 2 * reached > self.0.len();
        if !view.presences().map(|it| it.origin).eq(self.all().map(|it| it.origin)) {
            let kept = |it: Presence| self.get(it.origin).cloned();
            let members =
                view.presences().map(|it| kept(it).unwrap_or(Member::new(it, view.origin())));
            self.0 = members.collect();
        }
        let (mut has_grown, mut still_reached) = (false, 0);
        for (member, presence) in self.0.iter_mut().zip(view.presences()) {
            has_grown |= presence.is_reachable && !member.is_reachable;
            still_reached += usize::from(presence.is_reachable && member.is_reachable);
            member.set_reachable(presence.is_reachable, view, now_ms);
            if !member.is_own && member.encoded != presence.profile {
                let profile = Profile::decode(presence.profile);
                (member.has_profile, member.profile) =
                    (profile.is_some(), profile.unwrap_or_default());
                member.encoded = presence.profile.to_vec();
            }
        }
        match has_grown {
            true => Reach::Grown { had_majority },
            false if still_reached < reached => Reach::Shrunk,
            false => Reach::Same,
        }
    }

    pub(super) fn set_own_profile(&mut self, profile: &Profile) {
        self.0.iter_mut().filter(|it| it.is_own).for_each(|own| own.profile.clone_from(profile));
    }

    pub fn all(&self) -> impl Iterator<Item = &Member> + Clone {
        self.0.iter()
    }

    pub fn get(&self, origin: OriginId) -> Option<&Member> {
        self.all().find(|member| member.origin == origin)
    }

    pub fn own(&self) -> Option<&Member> {
        self.all().find(|member| member.is_own)
    }

    pub fn of_site<'a>(&'a self, site: &'a str) -> impl Iterator<Item = &'a Member> + Clone {
        self.all().filter(move |member| member.is_known() && member.profile.site() == site)
    }

    /// Returns the member that a site names, or would name without `absent`. A claim comes first,
    /// so that a primary changes only when it hands over or goes out of reach.
    pub(super) fn first<'a>(
        &'a self,
        site: &'a str,
        absent: Option<OriginId>,
    ) -> Option<&'a Member> {
        let present = self.of_site(site).filter(|member| Some(member.origin) != absent);
        present
            .filter(|member| member.claims() || member.is_candidate())
            .min_by_key(|member| (!member.claims(), !member.is_caught_up(), member.seniority()))
    }

    pub(super) fn has_starting_senior(&self, member: &Member) -> bool {
        let is_starting = |it: &&Member| it.is_reachable && it.profile.fitness == Fitness::Starting;
        let mut starting = self.of_site(member.profile.site()).filter(is_starting);
        starting.any(|it| it.seniority() < member.seniority())
    }

    /// Returns the member to which a primary should hand over, if it should.
    pub(super) fn successor<'a>(&'a self, primary: &'a Member) -> Option<&'a Member> {
        let next = self.first(primary.profile.site(), Some(primary.origin))?;
        let is_senior = next.seniority() < primary.seniority();
        let is_better = match primary.profile.fitness {
            Fitness::Stopping | Fitness::Starting => next.is_candidate(),
            Fitness::Behind => next.is_caught_up() && (is_senior || next.claims()),
            Fitness::Current => next.is_caught_up() && is_senior,
        };
        is_better.then_some(next)
    }
}
