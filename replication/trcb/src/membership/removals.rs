//! The removals that an operator has asked for: of other members, and of this one.
//!
//! A member that leaves must not take writes with it. So it first refuses writes, and has *handed
//! over* once every peer has all that it had on disk. Only then does it propose its own removal.
//! When that has passed, it stays a moment to pass the decree on, and then *departs*.
//!
//! Every request has a deadline, and none is stored. Getting a decree passed is left to `voting`.

use std::collections::BTreeMap;

use super::quorum;
use crate::delivery::{Roster, State};
use crate::error::Refusal;
use crate::format::control::MembershipId;
use crate::network::{Network, Peers};
use crate::status::Phase;
use crate::tag::Vector;

/// How long an operator's request is pursued.
const REQUEST_MS: u64 = 20_000;
/// How long a leaver stays to pass on the decree that removes it.
const FAREWELL_MS: u64 = 2000;

#[derive(Default)]
pub struct Removals {
    /// The members to forget, each with the deadline of its request.
    to_forget: BTreeMap<MembershipId, u64>,
    leave: Option<Leave>,
    leave_outcome: Option<Result<(), Refusal>>,
}

struct Leave {
    /// What the others must have durably first.
    handover: Vector,
    is_handed_over: bool,
    deadline_ms: u64,
}

/// Whether a leaver should now go on as a lone master.
#[derive(PartialEq, Eq)]
pub enum Departure {
    Due,
    NotDue,
}

impl Removals {
    pub fn is_leaving(&self) -> bool {
        self.leave.is_some()
    }

    /// Whether this member is leaving, and may be removed without losing a write.
    pub fn has_handed_over(&self) -> bool {
        self.leave.as_ref().is_some_and(|leave| leave.is_handed_over)
    }

    pub fn leave_outcome(&self) -> Option<&Result<(), Refusal>> {
        self.leave_outcome.as_ref()
    }

    pub fn forget(&mut self, member: MembershipId, now_ms: u64) {
        self.to_forget.insert(member, now_ms + REQUEST_MS);
    }

    pub fn begin_leave(
        &mut self,
        phase: Phase,
        state: &State,
        peers: &Peers,
        has_undelivered_writes: bool,
        now_ms: u64,
    ) -> Result<(), Refusal> {
        let obstacle = if phase != Phase::Member || state.is_alone() {
            "this node is in no group"
        } else if has_undelivered_writes {
            "this member has writes from before its return still to issue"
        } else if peers.is_empty() || !quorum::is_linked(state, peers) {
            "leaving needs a link to a majority; see MESH STATUS"
        } else {
            let (handover, deadline_ms) = (state.delivered().clone(), now_ms + REQUEST_MS);
            self.leave.get_or_insert(Leave { handover, is_handed_over: false, deadline_ms });
            self.leave_outcome = None;
            return Ok(());
        };
        Err(Refusal::new(obstacle))
    }

    /// Notes how far a departure has got, and gives it up if it cannot succeed.
    pub fn follow_leave(&mut self, state: &State, network: &Network, now_ms: u64) -> Departure {
        let Some(leave) = &mut self.leave else { return Departure::NotDue };
        let is_late = now_ms >= leave.deadline_ms;
        if !state.is_live() && (is_late || network.peers().is_empty()) {
            return Departure::Due;
        }
        if state.is_alone() {
            self.fail_leave(
                "the other members went first; this node is the last, and a lone master",
            );
        } else if is_late {
            self.fail_leave("the group did not agree in time; this node is still a member");
        } else {
            leave.is_handed_over |= leave.is_held_by_peers(state.roster(), network);
        }
        Departure::NotDue
    }

    /// Drops the requests to forget that are late or done.
    pub fn expire(&mut self, roster: &Roster, now_ms: u64) {
        let is_seated = |id: &MembershipId| roster.live().any(|(_, its)| its.membership == *id);
        self.to_forget.retain(|member, until_ms| now_ms < *until_ms && is_seated(member));
    }

    /// The members whose removal should be proposed, besides those that are `overdue`.
    pub fn requested(
        &self,
        overdue: &[MembershipId],
        state: &State,
        network: &Network,
    ) -> Vec<MembershipId> {
        // A leaver goes by itself, after those that it removes, so its writes are with one that
        // stays.
        let is_ready =
            |it: &Leave| it.is_handed_over && it.is_held_by_peers(state.roster(), network);
        let is_going = self.to_forget.is_empty()
            && overdue.is_empty()
            && self.leave.as_ref().is_some_and(is_ready);
        let own = state.roster().get(state.own()).filter(|_| is_going).map(|own| own.membership);
        self.to_forget.keys().copied().chain(own).collect()
    }

    /// Has the leaver stay a moment longer, as the decree that removes it has just passed.
    pub fn begin_farewell(&mut self, now_ms: u64) {
        self.leave.iter_mut().for_each(|leave| leave.deadline_ms = now_ms + FAREWELL_MS);
    }

    pub fn note_departed(&mut self) {
        *self = Self { leave_outcome: Some(Ok(())), ..Self::default() };
    }

    /// Drops every request, as this member has lost its place.
    pub fn cancel(&mut self) {
        if std::mem::take(self).is_leaving() {
            self.fail_leave("this member was removed before it had handed over its writes");
        }
    }

    fn fail_leave(&mut self, reason: &str) {
        (self.leave, self.leave_outcome) = (None, Some(Err(Refusal::new(reason))));
    }
}

impl Leave {
    fn is_held_by_peers(&self, roster: &Roster, network: &Network) -> bool {
        let has_all = |origin| {
            let progress = network.progress().of(origin);
            progress.is_some_and(|its| roster.covers(its.durable(), &self.handover))
        };
        !network.peers().is_empty() && network.peers().all().all(|peer| has_all(peer.origin()))
    }
}
