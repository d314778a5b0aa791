//! Names one member of each site as its *primary*, for clients that follow Sentinel or Cluster.
//!
//! # The problem
//!
//! Every member takes writes, but a client that hops between members stops reading its own. So the
//! members of a site that reach each other must send clients to the same one, and change it rarely.
//!
//! # States
//!
//! There is no election. Each member's *profile* travels with its progress reports, and says whom
//! it names. A member that names itself *claims*. A member names the one that claims in its site,
//! and if none does, the most senior that has caught up, which then claims. A claim ends in two
//! ways: its member goes out of reach, or it hands over to a better one.
//!
//! # Invariants
//!
//! - A member that has not caught up since its start never claims.
//! - A successor has applied all that the primary's clients saw before they are sent to it.
//! - Two claims that meet after a cut become one as soon as either member has caught up.
//!
//! Nothing here is stored, and no merge depends on it: a wrong choice costs no write.

mod catch_up;
mod choice;
mod clients;
mod handover;
mod members;
mod profile;
pub(crate) mod role;
mod subscribers;

use std::sync::Arc;

use causeway_settings::Settings;
use serde::Serialize;

pub(crate) use self::choice::Choice;
pub(crate) use self::clients::pin_if_operator;
use self::clients::{HeldClients, followers};
pub(crate) use self::members::Member;
use self::subscribers::Subscribers;
pub(crate) use self::subscribers::{Subscriber, master_name};
use crate::client::{Client, ClientId};
use crate::data_access::DataAccess;
use crate::rows::Row;
use crate::session::Session;
use crate::shared::SharedState;

/// Where a member stands, as this one sees it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Placement {
    pub name: String,
    /// This is `None` for a member that is unheard of, or of feature level 1.
    pub site: Option<String>,
    /// The member is the primary of its site.
    pub is_primary: bool,
    pub is_caught_up: bool,
    /// What the member has shared of its settings, if its site is known.
    #[serde(skip)]
    pub shared_settings: Option<Vec<u8>>,
}

#[derive(Default)]
pub(crate) struct Primaries {
    pub choice: Choice,
    pub subscribers: Subscribers,
    held: HeldClients,
    /// Subscribers last knew this member as the primary.
    announced: Option<Member>,
    /// SHUTDOWN NOW has asked that no handover be waited for.
    stops_at_once: bool,
}

impl Primaries {
    /// Follows the group, at every tick. Returns the clients that must be closed.
    pub fn review(
        &mut self,
        data: &mut DataAccess,
        shared: &SharedState,
        now_ms: u64,
    ) -> Vec<Arc<Client>> {
        let is_loading = data.is_loading();
        let claimed_ms = self.choice.review(&mut data.replica, &data.settings, is_loading, now_ms);
        if let Some(new) = self.choice.primary() {
            let is_new = |old: &Member| {
                [false, true].into_iter().any(|is_tls| old.address(is_tls) != new.address(is_tls))
            };
            if self.announced.as_ref().is_none_or(is_new)
                && let Some(old) = self.announced.replace(new.clone())
            {
                self.subscribers.announce_switch(&old, new, &data.settings);
            }
        }
        self.subscribers.keep_active(now_ms);
        let sent_away = claimed_ms
            .filter(|_| self.choice.has_sentinels())
            .map(|claimed_ms| followers(&shared.clients, claimed_ms));
        self.held.set_holding(self.choice.holds_clients());
        sent_away.unwrap_or_default()
    }

    /// Says whether commands that use data must wait for the end of a handover.
    #[inline]
    pub fn is_holding(&self) -> bool {
        self.held.is_holding()
    }

    /// Makes the session wait if a handover covers this command. Returns whether it does.
    #[inline]
    pub fn puts_off(&mut self, session: &mut Session, row: &Row) -> bool {
        self.is_holding() && self.held.hold(session, row)
    }

    pub fn forget(&mut self, id: ClientId) {
        self.subscribers.forget(id);
    }

    pub fn prepare_to_stop(&mut self) -> bool {
        self.choice.prepare_to_stop() && self.choice.is_followed() && !self.stops_at_once
    }

    pub fn stop_at_once(&mut self) {
        self.stops_at_once = true;
    }

    pub fn cancel_stop(&mut self) {
        self.stops_at_once = false;
        self.choice.cancel_stop();
    }

    pub fn is_caught_up(&self) -> bool {
        self.choice.is_caught_up()
    }

    /// Says whether the process has just woken from a freeze that no tick has noticed yet.
    pub fn was_frozen(&self, settings: &Settings, now_ms: u64) -> bool {
        self.choice.was_frozen(settings, now_ms)
    }

    /// Tells the other members of the settings that should agree, in 2 KiB at most.
    pub fn share_settings(&mut self, encoded: Vec<u8>) {
        self.choice.share_settings(encoded);
    }

    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.choice.members.all()
    }

    pub fn placements(&self) -> Vec<Placement> {
        let Self { choice, .. } = self;
        let place = |member: &Member| {
            let primary = match member.profile.site() {
                site if site == choice.site() => choice.primary().map(|it| it.origin),
                site => choice.members.first(site, None).map(|it| it.origin),
            };
            let profile = member.is_known().then_some(&member.profile);
            Placement {
                name: member.name.clone(),
                site: profile.map(|profile| profile.site().to_owned()),
                is_primary: primary == Some(member.origin),
                is_caught_up: if member.is_own {
                    self.is_caught_up()
                } else {
                    member.is_caught_up()
                },
                shared_settings: profile.map(|profile| profile.shared_settings.clone()),
            }
        };
        let mut placements: Vec<_> = choice.members.all().map(place).collect();
        placements.sort_by(|one, other| one.name.cmp(&other.name));
        placements
    }
}
