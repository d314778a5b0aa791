//! Works out whether this member has caught up.
//!
//! A member is behind after it starts, after it has been frozen, and when it comes back from the
//! smaller side of a cut. The larger side lacks writes too, but does not count as behind: if every
//! member did, a load balancer would have none to use.

use causeway_replica::Replica;
use causeway_trcb::Vector;

use super::members::{Member, Members, Reach};
use super::profile::Fitness;

/// Reaching a target that is older than this says little, so a new one is taken.
const FRESH_MS: u64 = 1000;
/// Members that start together give the others this long to link, which covers a failed dial.
const LINKING_MS: u64 = 2000;

#[derive(Default)]
pub(super) struct CatchUp {
    fitness: Fitness,
    /// When the member began to listen for the others.
    started_ms: Option<u64>,
    has_reached_others: bool,
    /// What the others had applied, and when.
    target: Option<(Vector, u64)>,
    reviewed_ms: Option<u64>,
    /// When the member woke from a freeze, and the serial of its last report before that. What it
    /// reads first has waited in its sockets, and does not show how far the others are.
    woken: Option<(u64, u64)>,
}

impl CatchUp {
    pub fn fitness(&self) -> Fitness {
        self.fitness
    }

    /// Says whether the process has stood still for so long that its links may be dead.
    pub fn was_frozen(&self, timeout_ms: u64, now_ms: u64) -> bool {
        self.reviewed_ms.is_some_and(|at_ms| now_ms.abs_diff(at_ms) > timeout_ms / 2)
    }

    pub fn review(
        &mut self,
        replica: &Replica,
        members: &Members,
        reach: Reach,
        timeout_ms: u64,
        now_ms: u64,
    ) {
        let view = replica.broadcast();
        if self.was_frozen(timeout_ms, now_ms)
            && self.fitness != Fitness::Starting
            && view.has_peers()
        {
            (self.fitness, self.target) = (Fitness::Behind, None);
            self.woken = Some((now_ms, view.report_serial()));
        }
        self.reviewed_ms = Some(now_ms);
        self.woken.take_if(|&mut (at_ms, serial)| {
            view.is_answered_after(serial) || now_ms.abs_diff(at_ms) >= timeout_ms
        });
        if self.woken.is_some() {
            return;
        }
        if self.fitness == Fitness::Current {
            if reach != (Reach::Grown { had_majority: false }) {
                return;
            }
            self.fitness = Fitness::Behind;
        }
        let is_old = |(target, at_ms): &(Vector, u64)| {
            now_ms.abs_diff(*at_ms) > FRESH_MS && replica.has_applied(target)
        };
        if reach != Reach::Same || self.target.as_ref().is_none_or(is_old) {
            self.target = Some((self.applied_by_others(replica, members), now_ms));
        }
        let has_target = self.target.as_ref().is_some_and(|(it, _)| replica.has_applied(it));
        if self.has_listened(replica, members, timeout_ms, now_ms) && has_target {
            (self.fitness, self.target) = (Fitness::Current, None);
        }
    }

    /// Says whether a member that starts has heard of all the others that it can expect to.
    fn has_listened(
        &mut self,
        replica: &Replica,
        members: &Members,
        timeout_ms: u64,
        now_ms: u64,
    ) -> bool {
        let view = replica.broadcast();
        let waited_ms = now_ms.abs_diff(*self.started_ms.get_or_insert(now_ms));
        let is_overdue = waited_ms >= timeout_ms;
        // That a peer has no link to a member shows little if the peer has only just started too.
        let is_established =
            |it: &Member| it.is_reachable && it.profile.fitness != Fitness::Starting;
        let are_links_made = || {
            waited_ms >= LINKING_MS
                || members.all().all(|it| it.is_reachable)
                || members.all().any(is_established)
        };
        self.has_reached_others |= members.all().any(|it| it.is_reachable && !it.is_own);
        match self.fitness {
            Fitness::Starting if self.has_reached_others => {
                is_overdue || (are_links_made() && !view.expects_members())
            }
            // A peer that has restarted meanwhile counts as reachable only once that is delivered.
            Fitness::Starting => view.is_alone() || (is_overdue && !view.has_peers()),
            _ => true,
        }
    }

    /// A member that has stayed up is not behind one that has only just started.
    fn applied_by_others(&self, replica: &Replica, members: &Members) -> Vector {
        let mut applied = Vector::default();
        for (member, presence) in members.all().zip(replica.broadcast().presences()) {
            let is_starting = member.is_known() && member.profile.fitness == Fitness::Starting;
            if member.is_reachable && (!is_starting || self.fitness == Fitness::Starting) {
                presence.applied.into_iter().for_each(|its| applied.merge(its));
            }
        }
        applied
    }
}
