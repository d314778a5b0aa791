//! Works out which member leads, as this member sees it.

use causeway_replica::Replica;
use causeway_settings::CoordinateMode;
use causeway_trcb::OriginId;

/// A lead is given up once it has been out of reach for this long. A link that only flaps comes
/// back in this time, and the last decisions of a dead lead reach everyone.
const TAKEOVER_MS: u64 = 500;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Lead {
    Here,
    At(OriginId),
    /// The lead is out of reach, and has not yet been given up.
    #[default]
    Awaited,
    /// The lead has been given up, and `strict` mode allows no other.
    Lost,
}

impl Lead {
    pub(super) fn origin(self, replica: &Replica) -> Option<OriginId> {
        match self {
            Lead::Here => Some(replica.broadcast().origin()),
            Lead::At(origin) => Some(origin),
            Lead::Awaited | Lead::Lost => None,
        }
    }
}

#[derive(Default)]
pub(super) struct Succession {
    lead: Lead,
    /// The members that can be reached are listed with the most senior first.
    reachable: Vec<OriginId>,
    awaited_since_ms: Option<u64>,
}

impl Succession {
    pub fn lead(&self) -> Lead {
        self.lead
    }

    pub fn reaches(&self, origin: OriginId) -> bool {
        self.reachable.contains(&origin)
    }

    /// Chooses the lead anew. Returns whether the reachable members have changed.
    pub fn review(&mut self, replica: &Replica, mode: CoordinateMode, now_ms: u64) -> bool {
        let reachable = || {
            replica.broadcast().succession().filter(|(_, is_up)| *is_up).map(|(origin, _)| origin)
        };
        let has_changed = !reachable().eq(self.reachable.iter().copied());
        if has_changed {
            self.reachable = reachable().collect();
        }

        let is_senior_reachable =
            replica.broadcast().succession().next().is_some_and(|(_, is_up)| is_up);
        let is_lead_reachable =
            self.lead.origin(replica).is_some_and(|origin| self.reachable.contains(&origin));
        let first = match self.reachable.first() {
            Some(&origin) if origin != replica.broadcast().origin() => Lead::At(origin),
            _ => Lead::Here,
        };
        let since_ms = self.awaited_since_ms.unwrap_or(now_ms);
        self.lead = match mode {
            CoordinateMode::Off => Lead::Here,
            _ if is_senior_reachable => first,
            CoordinateMode::Failover if is_lead_reachable => first,
            _ if self.lead != Lead::Lost && now_ms.abs_diff(since_ms) < TAKEOVER_MS => {
                Lead::Awaited
            }
            CoordinateMode::Failover => first,
            CoordinateMode::Strict => Lead::Lost,
        };
        self.awaited_since_ms = (self.lead == Lead::Awaited).then_some(since_ms);
        has_changed
    }
}
