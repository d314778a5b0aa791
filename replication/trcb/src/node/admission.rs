//! What to do about the other end's hello.
//!
//! Each end judges the other. A link carries messages only when both have admitted.

use super::seeking::HOW_TO_MERGE;
use super::{Application, HANDSHAKE_MS, Level, LinkId, Node, Phase};
use crate::frame::{Credentials, Frame, Hello, Reason, Standing};
use crate::peer::Peer;
use crate::{OriginId, Vector};

/// How long a stranger whose sponsor is gone may wait for another member to vouch for it.
const GRACE_MS: u64 = 3000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Verdict {
    Admit,
    /// One of the two is behind, and other links will show which.
    Wait,
    Removed,
}

/// Whether a connected process holds a name.
#[derive(PartialEq, Eq)]
pub enum Name {
    Free,
    Taken,
    /// Its holder has a link, but has not answered since the question came up.
    InDoubt,
}

impl<A: Application> Node<A> {
    pub(super) fn can_greet(&self) -> bool {
        self.phase != Phase::Recovering && self.log.knows_origin()
    }

    pub(super) fn greet(&mut self, link: LinkId) {
        if !self.can_greet() {
            return;
        }
        let standing = match self.phase {
            Phase::Member => Standing::Member(Box::new(self.credentials())),
            _ if self.is_fresh() => Standing::Fresh,
            _ => Standing::Joining,
        };
        let (name, process) = (self.config.name.clone(), self.process);
        let hello = Hello { name, process, link: link.0, standing, support: self.support() };
        self.queue(link, &Frame::Hello(hello));
        self.links.open.entry(link).and_modify(|link| link.has_greeted = true);
    }

    pub(super) fn receive_hello(&mut self, link: LinkId, hello: Hello) {
        let Some(open) = self.links.open.get_mut(&link).filter(|open| open.hello.is_none()) else {
            return;
        };
        if let Some(target) = open.dialled.as_ref().and_then(|to| self.links.targets.get_mut(to)) {
            (target.name, target.is_self) =
                (Some(hello.name.clone()), hello.process == self.process);
        }
        open.hello = Some(hello);
        self.judge_stranger(link);
    }

    pub(super) fn receive_refusal(&mut self, link: LinkId, reason: Reason) {
        let Some(hello) = self.hello_on(link) else { return self.close(link) };
        let is_of_group =
            hello.credentials().is_some_and(|its| its.group == self.state.roster.group);
        let judge = hello.name.clone();
        match reason {
            Reason::Duplicate => self.lose_name(link),
            Reason::Removed { epoch } if self.phase == Phase::Member && is_of_group => {
                self.accept_removal(judge, epoch);
            }
            Reason::Removed { .. } => {}
        }
        self.close(link);
    }

    pub(super) fn judge_strangers(&mut self) {
        for link in self.links_where(|link| link.hello.is_some()) {
            if !self.has_peer(link) && !self.transfers.uses(link) {
                self.judge_stranger(link);
            }
        }
    }

    /// Drops the peers that a change of the roster has left outside.
    pub(super) fn judge_peers(&mut self) {
        for link in self.peers.keys().copied().collect::<Vec<_>>() {
            let Some(its) = self.hello_on(link).and_then(Hello::credentials).cloned() else {
                continue;
            };
            match self.verdict(&its, false) {
                Verdict::Admit => {}
                Verdict::Wait => self.close(link),
                Verdict::Removed => self.send_away(link, &its),
            }
        }
    }

    /// A restarted member's old link may look alive, so its holder must prove that it is.
    pub(super) fn check_name(&mut self, link: LinkId) -> Name {
        let Some(Hello { name, process, .. }) = self.hello_on(link) else { return Name::InDoubt };
        let is_holder = |other: LinkId| {
            self.hello_on(other).is_some_and(|its| its.name == *name && its.process != *process)
        };
        let holder = self.peers.keys().copied().find(|&other| is_holder(other));
        let holder = holder.and_then(|holder| self.peers.get_mut(&holder));
        let (Some(holder), Some(open)) = (holder, self.links.open.get_mut(&link)) else {
            return Name::Free;
        };
        holder.is_pressing |= open.probe.is_none();
        let probe = *open.probe.get_or_insert(self.hearsay.serial);
        if holder.answered > probe { Name::Taken } else { Name::InDoubt }
    }

    pub(super) fn refuse_duplicate(&mut self, link: LinkId) {
        self.warn(format!("refused a second process named {}", self.describe(link)));
        self.refuse(link, Reason::Duplicate);
    }

    pub(super) fn refuse_old_build(&mut self, link: LinkId) {
        let (other, level) = (self.describe(link), self.level());
        self.warn(format!("refused {other}: its build is too old for feature level {level}"));
        self.close(link);
    }

    fn judge_stranger(&mut self, link: LinkId) {
        let Some(open) = self.links.open.get(&link).filter(|open| open.has_greeted) else { return };
        let Some(hello) = open.hello.clone() else { return };
        let waited_ms = self.now - open.opened_at;
        if hello.process == self.process || self.links.is_paused(&hello.name) {
            return self.close(link);
        }
        match (self.phase, hello.credentials()) {
            (Phase::Member, Some(its)) if its.group != self.state.roster.group => {
                self.meet_other_group(link, &hello, its);
            }
            (Phase::Member, _) if hello.support.build < self.level() => self.refuse_old_build(link),
            _ if hello.name == self.config.name => self.meet_namesake(link, &hello),
            (Phase::Member, Some(its))
                if its.branch != self.state.roster.branch && self.is_invited_by(link) =>
            {
                self.meet_other_group(link, &hello, its);
            }
            (Phase::Member, Some(its)) => match self.verdict(its, waited_ms >= GRACE_MS) {
                Verdict::Admit => self.admit_peer(link, &hello, its.origin),
                Verdict::Removed => self.send_away(link, its),
                Verdict::Wait if waited_ms >= HANDSHAKE_MS => self.close(link),
                Verdict::Wait => {}
            },
            // It will apply if it wants to join, and `seek` looks at every hello.
            _ => {}
        }
    }

    fn verdict(&self, its: &Credentials, is_grace_over: bool) -> Verdict {
        let (graph, roster) = (&self.state.graph, &self.state.roster);
        let is_known =
            |origin: &&OriginId| roster.get(**origin).is_some() || roster.has_ended(**origin);
        let verdict = match std::iter::once(&its.origin).chain(&its.ancestors).find(is_known) {
            Some(&known) if known == its.origin && roster.is_live(known) => Verdict::Admit,
            Some(&known) if known == its.origin => Verdict::Removed,
            // Its ancestor holds stability back until the message that introduces it is here.
            Some(&known) if roster.is_live(known) => {
                self.compare(its, graph.promise(known).unwrap_or(graph.stable()))
            }
            Some(_) if is_grace_over => Verdict::Removed,
            _ if self.compare(its, graph.stable()) == Verdict::Removed => Verdict::Removed,
            _ => Verdict::Wait,
        };
        let is_ahead = its.epoch > roster.epoch;
        if verdict == Verdict::Removed && is_ahead { Verdict::Wait } else { verdict }
    }

    /// Admits a node that has `needed`. One that is ahead may omit origins that it has forgotten.
    fn compare(&self, its: &Credentials, needed: &Vector) -> Verdict {
        let mut lacking = needed.clone();
        lacking
            .retain(|dot| !its.applied.contains(dot) && !self.state.roster.has_ended(dot.origin));
        let may_have_forgotten = its.stable_count > self.stable_count()
            && lacking.dots().all(|dot| its.applied.get(dot.origin) == 0);
        match (lacking.is_empty(), may_have_forgotten) {
            (true, _) => Verdict::Admit,
            (false, true) => Verdict::Wait,
            (false, false) => Verdict::Removed,
        }
    }

    fn admit_peer(&mut self, link: LinkId, hello: &Hello, origin: OriginId) {
        if !self.state.roster.is_live(origin) {
            match self.check_name(link) {
                Name::Free => {}
                Name::Taken => return self.refuse_duplicate(link),
                Name::InDoubt => return,
            }
        }
        let rival = self.peers.iter().find(|(_, peer)| peer.origin == origin).map(|(&id, _)| id);
        if rival.is_some_and(|rival| self.rank(rival) > self.rank(link)) {
            return self.close(link);
        }
        self.peers.insert(link, Peer::new(hello.name.clone(), origin));
        rival.into_iter().for_each(|rival| self.close(rival));
        self.choose_sources();
    }

    /// Both ends dial, and both keep the link that ranks highest.
    fn rank(&self, link: LinkId) -> Option<(u64, u64)> {
        let hello = self.hello_on(link)?;
        Some(match self.dialled(link) {
            Some(_) => (self.process.id, link.0),
            None => (hello.process.id, hello.link),
        })
    }

    fn send_away(&mut self, link: LinkId, its: &Credentials) {
        if its.branch == self.state.roster.branch {
            return self.refuse(link, Reason::Removed { epoch: self.state.roster.epoch });
        }
        self.warn(format!(
            "{} is in another group since a MESH FORGET FORCE, and is ignored; \
             to bring a node of one into the other, {HOW_TO_MERGE}",
            self.describe(link)
        ));
        self.close(link);
    }

    /// A member keeps its name against a joiner. Between equals, the earlier process does.
    fn meet_namesake(&mut self, link: LinkId, hello: &Hello) {
        let own_claim = (self.phase == Phase::Member, hello.process);
        if own_claim > (hello.credentials().is_some(), self.process) {
            self.refuse_duplicate(link);
        }
    }

    fn lose_name(&mut self, link: LinkId) {
        let text = format!(
            "the member name {:?} is in use, says {}: give this node another with --name",
            self.config.name,
            self.describe(link)
        );
        if !self.fail_invitation(&text) {
            self.notify(Level::Fatal, text);
        }
    }

    fn credentials(&self) -> Credentials {
        let roster = &self.state.roster;
        Credentials {
            group: roster.group,
            branch: roster.branch,
            epoch: roster.epoch,
            has_left: roster.has_left,
            members: roster
                .live()
                .map(|(_, its)| (its.name.clone(), its.address.clone()))
                .collect(),
            origin: self.origin(),
            ancestors: roster.ancestors(self.origin()),
            applied: self.delivered().clone(),
            stable_count: self.stable_count(),
        }
    }

    fn stable_count(&self) -> u64 {
        let count = self.stable().count_beyond(&Vector::default());
        count.saturating_add(self.state.roster.forgotten_count)
    }
}
