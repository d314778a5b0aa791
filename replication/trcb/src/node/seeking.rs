//! Founding a group, or getting into one.
//!
//! Of the nodes on one peer list, the one with the lowest name founds a group of one, and only when
//! all have said that they know of none. The others join it as any later member does.

use super::links::Link;
use super::{Application, HANDSHAKE_MS, Level, LinkId, Node, Phase, Refusal};
use crate::frame::{Credentials, Hello, Standing};
use crate::level::ExpectedFounders;
use crate::roster::{Control, MAX_MEMBERS};

/// How long a returning member waits for the donor that it prefers.
const PREFERENCE_MS: u64 = 3000;
/// A member that is no donor may become one, which only a new hello would show.
const RETRY_MS: u64 = 1000;
/// How often to say what the founding waits for.
const REMINDER_MS: u64 = 10_000;
pub const HOW_TO_MERGE: &str = "save its data with `causeway export`, \
    join with an empty directory, and load the data with `causeway import`";

#[derive(Default)]
pub struct Search {
    /// Set while a former member looks for its group.
    returning: Option<Returning>,
    invitation: Option<Invitation>,
    outcome: Option<Result<(), Refusal>>,
    /// The addresses of the last donor's group, in case it dies.
    pub leads: Vec<String>,
    /// No group is founded before this time, as one was seen a moment ago.
    found_after: u64,
    reminded_at: u64,
}

struct Returning {
    /// The member that is known to have what this one lacks.
    donor: Option<String>,
    /// A member that is in an earlier epoch may have been removed too.
    epoch: u64,
    since: u64,
}

/// An operator's order to join the group at an address.
struct Invitation {
    address: String,
    deadline: u64,
}

impl Search {
    pub fn invited_address(&self) -> Option<&String> {
        self.invitation.as_ref().map(|invitation| &invitation.address)
    }

    pub fn put_off_founding(&mut self, now: u64) {
        self.found_after = now + HANDSHAKE_MS;
    }

    pub fn succeed(&mut self) {
        self.returning = None;
        self.leads.clear();
        if self.invitation.take().is_some() {
            self.outcome = Some(Ok(()));
        }
    }
}

impl<A: Application> Node<A> {
    /// Starts to join the group at `address`. See [`join_outcome`](Self::join_outcome).
    pub fn join(&mut self, address: String) -> Result<(), Refusal> {
        if self.phase == Phase::Recovering || self.search.invitation.is_some() {
            return Err(Refusal("this node is loading or joining already".to_owned()));
        }
        if let Some(target) = self.links.targets.get_mut(&address) {
            (target.name, target.is_self) = (None, false);
        }
        self.search.invitation = Some(Invitation { address, deadline: self.now + HANDSHAKE_MS });
        self.search.outcome = None;
        self.links.redial_now();
        self.poke();
        Ok(())
    }

    /// `None` while the last join is under way.
    pub fn join_outcome(&self) -> Option<&Result<(), Refusal>> {
        self.search.outcome.as_ref()
    }

    pub(super) fn found(&mut self, has_left: bool) {
        self.begin_origin(|founder| Control::Found { founder, has_left });
    }

    /// Gives up this origin, to be sent the group's state and to issue again what the group lacks.
    pub(super) fn return_to_group(&mut self, cause: &str, donor: Option<String>, epoch: u64) {
        self.notify(Level::Warning, format!("{cause}; returning by state transfer"));
        self.search.returning = Some(Returning { donor, epoch, since: self.now });
        self.cancel_removals();
        self.enter(Phase::Seeking);
        self.begin_salvage();
    }

    pub(super) fn is_fresh(&self) -> bool {
        self.search.returning.is_none() && !self.transfers.is_receiving()
    }

    pub(super) fn seek(&mut self) {
        if self.transfers.is_receiving() || !self.salvage_slice() {
            return;
        }
        let is_member =
            |link: &Link| link.hello.as_ref().is_some_and(|its| its.credentials().is_some());
        for link in
            self.links_where(|link| is_member(link) && self.now >= link.opened_at + RETRY_MS)
        {
            if !self.is_donor(link) {
                self.close(link);
            }
        }
        let links = self.links_where(|link| link.has_greeted);
        if let Some(&donor) = links.iter().find(|&&link| self.is_donor(link)) {
            let members = self.hello_on(donor).and_then(Hello::credentials).map(|its| &its.members);
            let others =
                members.into_iter().flatten().filter(|(name, _)| *name != self.config.name);
            self.search.leads =
                others.take(MAX_MEMBERS).map(|(_, address)| address.clone()).collect();
            self.apply_to(donor);
        } else if self.is_fresh()
            && self.search.invitation.is_none()
            && self.now >= self.search.found_after
        {
            self.try_founding();
        } else if self.search.returning.is_some() && self.has_outlived_group() {
            let text = "every other member has lost its data; founded a group with this one's";
            self.notify(Level::Warning, text.to_owned());
            self.search.returning = None;
            self.salvage.reset(self.salvage.waiting());
            self.stand_alone();
        }
    }

    fn is_donor(&self, link: LinkId) -> bool {
        let Some(hello) = self.hello_on(link) else { return false };
        let Some(its) = hello.credentials() else { return false };
        match &self.search.returning {
            _ if hello.name == self.config.name => false,

            Some(returning) if its.group == self.state.roster.group => {
                let is_preferred = returning.donor.as_ref().is_none_or(|name| *name == hello.name);
                its.epoch >= returning.epoch
                    && its.branch >= self.state.roster.branch
                    && (is_preferred || self.now >= returning.since + PREFERENCE_MS)
            }
            Some(_) => false,
            None if self.is_invited_by(link) => true,
            None if its.has_left => false,
            None if self.search.invitation.is_some() => {
                self.search.leads.iter().any(|lead| self.dialled(link) == Some(lead))
            }
            None => self.dialled(link).is_some() || its.has_member(&self.config.name),
        }
    }

    fn try_founding(&mut self) {
        let awaited = self.links.seeds.iter().filter(|address| !self.knows_no_group(address));
        let awaited: Vec<&str> = awaited.map(String::as_str).collect();
        let mut hellos = self.links.open.values().filter_map(|link| link.hello.as_ref());
        let is_first = hellos.all(|hello| {
            !is_fresh(hello) || (&self.config.name, self.process) <= (&hello.name, hello.process)
        });
        if self.links.seeds_are_complete && awaited.is_empty() && is_first {
            self.notify(Level::Info, "founded a group".to_owned());
            self.stand_alone();
        } else if self.now >= self.search.reminded_at + REMINDER_MS {
            let awaited = if awaited.is_empty() { "the other peers" } else { &awaited.join(", ") };
            let text =
                format!("no group yet: one is founded when all answer; waiting for {awaited}");
            self.search.reminded_at = self.now;
            self.notify(Level::Warning, text);
        }
    }

    /// Whether a returning member has nothing left to return to.
    fn has_outlived_group(&self) -> bool {
        let others = self.state.roster.live().filter(|(_, its)| its.name != self.config.name);
        let members = others.map(|(_, member)| &member.address);
        let mut addresses = members.chain(&self.links.seeds).chain(&self.search.leads).peekable();
        self.links.seeds_are_complete
            && addresses.peek().is_some()
            && addresses.all(|address| self.knows_no_group(address))
    }

    fn knows_no_group(&self, address: &str) -> bool {
        self.links.targets.get(address).is_some_and(|target| {
            target.is_self || target.link.and_then(|link| self.hello_on(link)).is_some_and(is_fresh)
        })
    }

    fn stand_alone(&mut self) {
        self.search.leads.clear();
        let hellos = self.links.open.values().filter_map(|link| link.hello.as_ref());
        let nodes = hellos.map(|hello| (hello.name.clone(), hello.support)).collect();
        self.expected_founders = ExpectedFounders::new(nodes, self.now);
        if !self.is_alone {
            self.found(false);
        }
        self.enter(Phase::Member);
        self.raise_level();
    }

    /// Two groups never merge. Only a lone master with no data goes over to another.
    pub(super) fn meet_other_group(&mut self, link: LinkId, hello: &Hello, its: &Credentials) {
        let (roster, other) = (&self.state.roster, self.describe(link));
        let is_empty = self.is_alone && self.application.is_empty();
        let is_unattached = roster.is_solitary && !roster.has_left && !its.has_left;
        let (is_listed, is_group) = (self.dialled(link).is_some(), its.members.len() > 1);
        let is_expected = is_group && (is_listed || its.has_member(&self.config.name));
        let holds_data =
            || format!("this node holds other data than {other}; to merge them, {HOW_TO_MERGE}");
        if is_empty && (self.is_invited_by(link) || (is_unattached && is_expected)) {
            self.search.put_off_founding(self.now);
            return self.enter(Phase::Seeking);
        } else if self.is_invited_by(link) && self.is_alone {
            self.fail_invitation(&holds_data());
        } else if self.is_invited_by(link) {
            self.fail_invitation(&format!(
                "{other} is in another group: MESH LEAVE this one first"
            ));
        } else if is_unattached
            && is_listed
            && !is_empty
            && (is_group || hello.process < self.process)
        {
            self.notify(Level::Fatal, holds_data());
        } else if !its.has_left && !roster.has_left {
            self.warn(format!("{other} is not of this group, and is ignored"));
        }
        self.close(link);
    }

    pub(super) fn follow_invitation(&mut self) {
        let Some(Invitation { address, deadline }) = &self.search.invitation else { return };
        let (address, is_late) = (address.clone(), self.now >= *deadline);
        let target = self.links.targets.get(&address);
        let name = target.and_then(|target| target.name.clone());
        if self.transfers.is_receiving() {
            let deadline = self.now + HANDSHAKE_MS;
            self.search.invitation = Some(Invitation { address, deadline });
        } else if target.is_some_and(|target| target.is_self) {
            self.fail_invitation(&format!("{address} is this node"));
        } else if self
            .peers
            .values()
            .any(|peer| peer.is_connected() && Some(&peer.name) == name.as_ref())
        {
            self.search.succeed();
        } else if is_late && name.is_some() {
            self.fail_invitation(&format!("{address} is in no group that admits this node"));
        } else if is_late {
            self.fail_invitation(&format!("no Causeway server answers at {address}"));
        }
    }

    /// Returns whether there was one.
    pub(super) fn fail_invitation(&mut self, text: &str) -> bool {
        if self.search.invitation.take().is_none() {
            return false;
        }
        self.search.outcome = Some(Err(Refusal(text.to_owned())));
        if self.phase == Phase::Seeking && self.is_alone && self.search.returning.is_none() {
            self.stand_alone();
        }
        true
    }

    pub(super) fn is_invited_by(&self, link: LinkId) -> bool {
        self.search.invited_address().is_some_and(|address| self.dialled(link) == Some(address))
    }
}

fn is_fresh(hello: &Hello) -> bool {
    matches!(hello.standing, Standing::Fresh)
}
