//! Founding a group, or getting into one.
//!
//! Nodes that start together must end up in one group, as two groups never merge. Of the nodes on
//! one peer list, the one with the lowest name founds a group of one, and only when all have said
//! that they know of none. The others join it as any later member does.
//!
//! A seeking node is *fresh* if it knows of no group, *returning* if it was a member, and *invited*
//! if an operator has named an address. A returning node takes its state only from its own group,
//! and founds anew only when every address that it knows says that it is fresh.
//!
//! The transfer itself, and the returning node's own writes, are left to other modules.

use std::collections::BTreeSet;

use super::admission::HOW_TO_MERGE;
use crate::delivery::{MAX_MEMBERS, Roster, State};
use crate::error::Refusal;
use crate::format::frame::{Hello, Standing};
use crate::identity::Identity;
use crate::network::{Answer, HANDSHAKE_MS, Link, LinkId, Links, Network};

/// How long a returning member waits for the donor that it prefers.
const PREFERENCE_MS: u64 = 3000;
/// A member that is no donor may become one, which only a new hello would show.
const RETRY_MS: u64 = 1000;
/// A donor that was tried before may refuse again, so the others get this long to answer first.
const SECOND_TRY_MS: u64 = 500;
/// How often to say what the founding waits for.
const REMINDER_MS: u64 = 10_000;

#[derive(Default)]
pub struct Search {
    returning: Option<Returning>,
    invitation: Option<Invitation>,
    /// How the last invitation ended.
    outcome: Option<Result<(), Refusal>>,
    /// The addresses of the last donor's group, in case the donor dies.
    fallbacks: Vec<String>,
    /// The names of the members that this search has applied to.
    tried: BTreeSet<String>,
    /// No group is founded before this time, as one was seen a moment ago.
    found_after_ms: u64,
    reminded_at_ms: u64,
}

struct Returning {
    /// The member that is known to have what this one lacks.
    donor: Option<String>,
    /// A member that is in an earlier epoch may have been removed too.
    epoch: u64,
    since_ms: u64,
}

/// An operator's order to join the group at an address.
struct Invitation {
    address: String,
    deadline_ms: u64,
}

/// What a seeking node does next.
pub enum SearchStep {
    Wait,
    /// The node waits, and tells the operator this.
    Remind(String),
    ApplyTo(LinkId),
    Found,
    /// Every other member has lost its data, so this one founds a group with its own.
    FoundAgain,
}

/// What a member does on meeting a node of another group. Unless it goes over, it closes the link.
pub enum Meeting {
    GoOver,
    FailInvitation(String),
    /// The peer list names a group that this node's data cannot be merged into.
    Exit(String),
    Warn(String),
    Ignore,
}

impl Search {
    pub fn is_returning(&self) -> bool {
        self.returning.is_some()
    }

    /// The addresses to dial besides the seeds and the members.
    pub fn addresses(&self) -> impl Iterator<Item = &String> {
        self.invitation.iter().map(|invitation| &invitation.address).chain(&self.fallbacks)
    }

    pub fn begin_return(&mut self, donor: Option<String>, epoch: u64, now_ms: u64) {
        self.returning = Some(Returning { donor, epoch, since_ms: now_ms });
    }

    pub fn put_off_founding(&mut self, now_ms: u64) {
        self.found_after_ms = now_ms + HANDSHAKE_MS;
    }

    /// Ends the search, as this node stands alone.
    pub fn give_up(&mut self) {
        self.returning = None;
        self.fallbacks.clear();
        self.tried.clear();
    }

    /// Ends the search, as this node is in a group.
    pub fn succeed(&mut self) {
        self.give_up();
        if self.invitation.take().is_some() {
            self.outcome = Some(Ok(()));
        }
    }

    /// The links to members that are no donors. They are closed, so that a new hello comes.
    pub fn links_to_retry(
        &self,
        own: &Identity,
        roster: &Roster,
        links: &Links,
        now_ms: u64,
    ) -> Vec<LinkId> {
        let is_member = |link: &Link| link.hello().is_some_and(|its| its.credentials().is_some());
        let mut old = links.select(|link| is_member(link) && link.age_ms(now_ms) >= RETRY_MS);
        old.retain(|&link| !self.is_donor(link, own, roster, links, now_ms));
        old
    }

    pub fn next_step(
        &mut self,
        own: &Identity,
        roster: &Roster,
        network: &Network,
        now_ms: u64,
    ) -> SearchStep {
        let links = network.links();
        let is_due = |link: &Link| {
            let was_tried = link.hello().is_some_and(|its| self.tried.contains(&its.name));
            link.has_greeted() && (!was_tried || link.age_ms(now_ms) >= SECOND_TRY_MS)
        };
        let mut greeted = links.select(is_due).into_iter();
        if let Some(donor) = greeted.find(|&link| self.is_donor(link, own, roster, links, now_ms)) {
            self.tried.extend(links.hello(donor).map(|its| its.name.clone()));
            let members = links.hello(donor).and_then(Hello::credentials).map(|its| &its.members);
            let others = members.into_iter().flatten().filter(|(name, _)| name != own.name());
            self.fallbacks = others.take(MAX_MEMBERS).map(|(_, address)| address.clone()).collect();
            SearchStep::ApplyTo(donor)
        } else if self.is_returning() && self.has_outlived_group(own, roster, network) {
            SearchStep::FoundAgain
        } else if !self.is_returning() && !self.is_invited() && now_ms >= self.found_after_ms {
            self.try_founding(own, network, now_ms)
        } else {
            SearchStep::Wait
        }
    }

    /// Two groups never merge. Only a lone master with no data goes over to another.
    pub fn meet_other_group(
        &self,
        link: LinkId,
        own: &Identity,
        state: &State,
        links: &Links,
        is_alone_and_empty: bool,
    ) -> Meeting {
        let Some(hello) = links.hello(link) else { return Meeting::Ignore };
        let Some(its) = hello.credentials() else { return Meeting::Ignore };
        let (roster, other) = (state.roster(), links.describe(link));
        let is_invited = self.is_invited_by(link, links);
        let is_unattached = roster.is_solitary() && !roster.has_left() && !its.has_left;
        let (is_listed, is_group) = (links.dialled(link).is_some(), its.members.len() > 1);
        let is_expected = is_group && (is_listed || its.has_member(own.name()));
        let must_yield = is_listed && (is_group || hello.process < own.process());
        let holds_data =
            || format!("this node holds other data than {other}; to merge them, {HOW_TO_MERGE}");
        if is_alone_and_empty && (is_invited || (is_unattached && is_expected)) {
            Meeting::GoOver
        } else if is_invited && state.is_alone() {
            Meeting::FailInvitation(holds_data())
        } else if is_invited {
            let text = format!("{other} is in another group: MESH LEAVE this one first");
            Meeting::FailInvitation(text)
        } else if is_unattached && !is_alone_and_empty && must_yield {
            Meeting::Exit(holds_data())
        } else if !its.has_left && !roster.has_left() {
            Meeting::Warn(format!("{other} is not of this group, and is ignored"))
        } else {
            Meeting::Ignore
        }
    }

    fn is_donor(
        &self,
        link: LinkId,
        own: &Identity,
        roster: &Roster,
        links: &Links,
        now_ms: u64,
    ) -> bool {
        let Some(hello) = links.hello(link) else { return false };
        let Some(its) = hello.credentials() else { return false };
        match &self.returning {
            _ if hello.name == own.name() => false,
            Some(returning) if its.group == roster.group() => {
                let is_preferred = returning.donor.as_ref().is_none_or(|name| *name == hello.name);
                its.epoch >= returning.epoch
                    && its.branch >= roster.branch()
                    && (is_preferred || now_ms >= returning.since_ms + PREFERENCE_MS)
            }
            Some(_) => false,
            None if self.is_invited_by(link, links) => true,
            None if its.has_left => false,
            None if self.is_invited() => {
                self.fallbacks.iter().any(|address| links.dialled(link) == Some(address))
            }
            None => links.dialled(link).is_some() || its.has_member(own.name()),
        }
    }

    fn try_founding(&mut self, own: &Identity, network: &Network, now_ms: u64) -> SearchStep {
        let seeds = network.dialler().seeds().iter().map(String::as_str);
        let awaited: Vec<&str> = seeds.filter(|seed| !knows_no_group(seed, network)).collect();
        let is_first = network.links().hellos().all(|hello| {
            !is_fresh(hello) || (own.name(), own.process()) <= (&hello.name, hello.process)
        });
        if network.dialler().are_seeds_complete() && awaited.is_empty() && is_first {
            return SearchStep::Found;
        }
        if now_ms < self.reminded_at_ms + REMINDER_MS {
            return SearchStep::Wait;
        }
        self.reminded_at_ms = now_ms;
        let awaited = if awaited.is_empty() { "the other peers" } else { &awaited.join(", ") };
        let text = format!("no group yet: one is founded when all answer; waiting for {awaited}");
        SearchStep::Remind(text)
    }

    /// Whether a returning member has nothing left to return to.
    fn has_outlived_group(&self, own: &Identity, roster: &Roster, network: &Network) -> bool {
        let others = roster.live().filter(|(_, its)| its.name != own.name());
        let (members, dialler) = (others.map(|(_, member)| &member.address), network.dialler());
        let mut addresses = members.chain(dialler.seeds()).chain(&self.fallbacks).peekable();
        dialler.are_seeds_complete()
            && addresses.peek().is_some()
            && addresses.all(|address| knows_no_group(address, network))
    }
}

/// Invitations.
impl Search {
    pub fn is_invited(&self) -> bool {
        self.invitation.is_some()
    }

    pub fn is_invited_by(&self, link: LinkId, links: &Links) -> bool {
        self.invitation.as_ref().is_some_and(|it| links.dialled(link) == Some(&it.address))
    }

    pub fn outcome(&self) -> Option<&Result<(), Refusal>> {
        self.outcome.as_ref()
    }

    pub fn invite(&mut self, address: String, now_ms: u64) {
        self.invitation = Some(Invitation { address, deadline_ms: now_ms + HANDSHAKE_MS });
        self.outcome = None;
    }

    /// Sees how an invitation stands. An error is the reason to fail it with.
    pub fn follow_invitation(
        &mut self,
        network: &Network,
        is_receiving_state: bool,
        now_ms: u64,
    ) -> Result<(), String> {
        let Some(Invitation { address, deadline_ms }) = &mut self.invitation else { return Ok(()) };
        let is_connected =
            |name: &str| network.peers().all().any(|it| it.is_connected() && it.name() == name);
        match network.dialler().answer(address) {
            _ if is_receiving_state => *deadline_ms = now_ms + HANDSHAKE_MS,
            Some(Answer::OwnProcess) => return Err(format!("{address} is this node")),
            Some(Answer::Other(name)) if is_connected(name) => self.succeed(),
            _ if now_ms < *deadline_ms => {}
            Some(_) => return Err(format!("{address} is in no group that admits this node")),
            None => return Err(format!("no Causeway server answers at {address}")),
        }
        Ok(())
    }

    pub fn fail_invitation(&mut self, reason: String) {
        self.invitation = None;
        self.outcome = Some(Err(Refusal::new(reason)));
    }
}

fn knows_no_group(address: &str, network: &Network) -> bool {
    let hello = network.dialler().link_to(address).and_then(|link| network.links().hello(link));
    matches!(network.dialler().answer(address), Some(Answer::OwnProcess))
        || hello.is_some_and(is_fresh)
}

fn is_fresh(hello: &Hello) -> bool {
    matches!(hello.standing, Standing::Fresh)
}
